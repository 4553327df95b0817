"""The candidates for flicker: elements that jump alone, stand out alone, or never change."""

from __future__ import annotations

import operator
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..block import Block
from ..codes import Array, Flag
from ..on_demand import ndimage
from ..predict.psf import is_light
from ..predict.window import RIM, box_count, opposite_means, spatial_noise, window_indices
from ..stats import robust
from ..thresholds import Thresholds

FEWEST_VIDEO_FRAMES = 12  # in fewer, an element that stands out may be anything

_MOST_SATURATED = 3  # in a 3x3 window; more make a saturated object and not a faulty element
_UNEVENNESS = 0.25  # of an impulse's neighbourhood, relative to its height
_NOISE_SAMPLES = 1000  # of a frame
_EXCESS = 5.0  # times the energy of the jumps that a quarter of all elements make


def readings(block: Block, ignored: Array) -> Array:
    """Return float32 frames, NaN where unusable. Do not write to them.

    A saturated sample alone above its neighbours may be a flicker to full scale, and is kept.
    """
    frames = block.with_saturated()
    if ignored.any():
        frames = np.where(ignored, np.float32(np.nan), frames)
    if block.holds(Flag.INVALID) and (saturated := np.isinf(frames)).any():
        alone = np.stack([box_count(one) for one in saturated]) <= _MOST_SATURATED
        others = np.where(saturated, -np.inf, np.nan_to_num(frames, nan=-np.inf))
        alone &= block.values > ndimage.maximum_filter(others, (1, 3, 3))
        frames = frames.copy()
        frames[saturated] = np.where(alone[saturated], block.values[saturated], np.nan)
    return frames


def rounding_noise(frame: Array) -> float:
    """Return the least noise that a frame's rounded readings can be said to have."""
    return 0.4 * robust.quantum(frame[None].astype(np.float32, copy=False))


class Tally(NamedTuple):
    """Planes of sums over frames, which add up over runs of frames. `noises` are by frame."""

    total: Array
    missing: Array
    changes: Array
    jumps: Array
    energy: Array  # of the jumps
    noises: list[float]

    @classmethod
    def of(cls, last: Array, frames: Iterable[Array], least: float, limits: Thresholds) -> Tally:
        """Count up to 255 `frames`, which follow the frame `last`. `least` is the least noise.

        Differences of frames are free of the fixed pattern and of all that stands still.
        """
        total, energy = np.zeros(last.shape, np.float32), np.zeros(last.shape)
        missing, jumps = np.zeros((2, *last.shape), np.uint16)
        changes = np.zeros(last.shape, np.uint8)
        last, noises = last.astype(np.float32), []
        for frame in frames:
            holes = frame.dtype.kind == "f" and np.isnan(frame.min())
            values = frame.astype(np.float32, copy=False)
            total += np.nan_to_num(values) if holes else values
            if holes:
                missing += np.isnan(values)
            change, last = values - last, values
            changes += (np.abs(change) > 0).view(np.uint8)
            elements, heights, noise = _impulses(change, limits.jump, least * 2**0.5)
            jumps.ravel()[elements] += 1
            energy.ravel()[elements] += heights.astype(np.float64) ** 2
            noises.append(noise / 2**0.5)
        return cls(total, missing, changes.astype(np.uint16), jumps, energy, noises)

    def merged(self, other: Tally) -> Tally:
        """Return the tally of both runs."""
        return Tally(*map(operator.add, self, other))


class FlickerScreen:
    """Planes that say what a stretch of frames shows of each element.

    `candidates` are worth a close look, and `excluded` elements must not predict others. Among
    those are the `spoilt`, whose jumps are large enough to move their mean.
    """

    def __init__(self, tally: Tally, listed: Array, least: float, limits: Thresholds) -> None:
        count = len(tally.noises)
        absent = tally.missing > count / 2
        self.mean = np.where(absent, np.nan, robust.divide(tally.total, count - tally.missing))
        self.noise, self.least = float(np.median(tally.noises)), least
        self.roughness = max(spatial_noise(self.mean), least)
        # Behind a camera's temporal filter all elements jump now and then.
        excess = _EXCESS * np.quantile(tally.energy.ravel()[:: absent.size // 4000 | 1], 0.75)
        jumping = tally.energy > max(excess, 2 * (limits.outlier * self.noise) ** 2)
        often = jumping & (tally.jumps >= np.clip(count // 10, 1, limits.switches))
        lively = box_count((tally.changes > 0.6 * count) & ~absent) >= 5
        self.stuck = (
            (tally.changes == 0) & (tally.missing == 0) & lively & (count >= FEWEST_VIDEO_FRAMES)
        )
        # A sharp scene that moves can hide an element's jumps, but it leaves a smooth mean.
        elements, heights, _ = _impulses(self.mean, limits.outlier, self.roughness)
        faint, plain = np.zeros((2, *absent.shape), bool)
        faint.ravel()[elements] = True
        plain.ravel()[elements] = heights > limits.outlier * self.noise
        # A longer run than a pair may be a wire or an edge in a scene that stands still.
        runs = box_count(plain & (box_count(plain & ~jumping) > 2)) > 0
        self.standing = (
            plain & ~runs & (box_count(tally.missing > 0) == 0) & (count >= FEWEST_VIDEO_FRAMES)
        )
        self.spoilt = tally.energy > 2 * (limits.outlier * self.noise * count) ** 2
        self.excluded = often | self.spoilt | self.standing | self.stuck | listed | absent
        self.candidates = (self.excluded | jumping | (faint & ~plain)) & ~absent

    def is_light(self, elements: Array) -> Array:
        """Tell which flat `elements` lie on or beside the peak of a spot in the mean image."""
        indices, _ = window_indices(self.mean.shape, elements)
        heights = self.mean.take(indices)
        heights = np.abs(heights - robust.median(heights, keepdims=True))
        heights[:, RIM] = 0
        peaks = indices[np.arange(len(indices)), np.nan_to_num(heights).argmax(1)]
        indices, inside = window_indices(self.mean.shape, peaks)
        windows = np.where(inside, self.mean.take(indices), np.nan)
        return is_light(windows, self.standing.take(indices), self.roughness)


def _impulses(image: Array, threshold: float, least: float) -> tuple[Array, Array, float]:
    """Return the flat elements that stand alone in `image`, their heights, and its robust sigma.

    The heights exceed `threshold` times that sigma, which is at least `least`.
    """
    # Rows are taken end to end, which is quickest. A false bend at a join only costs a closer look.
    bend = np.diff(image.ravel(), 2)
    some = np.append(bend[:: image.size // _NOISE_SAMPLES | 1], np.float32(np.nan))
    noise = float(np.fmax(robust.sigma(some, centre=0) / 6**0.5, least))
    bent = np.ones(image.size, bool)
    bent[1:-1] = ~(np.abs(bend, out=bend) <= 2 * threshold * noise)
    elements = np.flatnonzero(bent)
    elements = elements[~np.isnan(image.take(elements))]
    rows, columns = (
        size - 1 - np.abs(size - 1 - np.abs(at + np.arange(-1, 2)[:, None]))
        for at, size in zip(np.divmod(elements, image.shape[1]), image.shape)
    )
    windows = image.take((rows * image.shape[1])[:, None] + columns, mode="clip").reshape(9, -1)
    # The middle two of the four means ignore a faulty partner.
    means = np.array(opposite_means(windows))
    if (holes := np.isnan(means)).any():
        means = np.where(holes, robust.median(means, 0), means)
    low, high = robust.middle_two(list(means))
    heights = np.abs(windows[4] - (low + high) / 2)
    alone = (heights > threshold * noise) & (high - low < _UNEVENNESS * heights)
    return elements[alone], heights[alone], noise
