"""The candidates for flicker: elements that jump alone, stand out alone, or never change."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..block import Block
from ..codes import Array
from ..predict.psf import is_light
from ..predict.window import RIM, box_count, cut, opposite_means, spatial_noise, window_indices
from ..stats import robust
from ..thresholds import Thresholds

FEWEST_FRAMES = 12  # in fewer, an element that stands out may be anything

_MOST_SATURATED = 3  # in a 3x3 window; more make a saturated object and not a faulty element
_UNEVENNESS = 0.25  # of an impulse's neighbourhood, relative to its height
_EXCESS = 5.0  # times the energy of the jumps that a quarter of all elements make


def readings(block: Block, ignored: Array) -> Array:
    """Return float32 frames, NaN where unusable. Do not write to them.

    A saturated sample that stands alone may be a flicker to full scale, and keeps its value.
    """
    frames = block.with_saturated()
    if ignored.any():
        frames = np.where(ignored, np.float32(np.nan), frames)
    if block.flags.any() and (saturated := np.isinf(frames)).any():
        alone = np.stack([box_count(one) for one in saturated]) <= _MOST_SATURATED
        frames = frames.copy()
        frames[saturated] = np.where(alone[saturated], block.values[saturated], np.nan)
    return frames


def least_noise(frame: Array) -> float:
    """Return the least noise that a frame's rounded readings can be said to have."""
    return 0.4 * robust.quantum(frame[None])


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
        """Count `frames`, which follow the frame `last`. `least` is the least noise.

        Differences of frames are free of the fixed pattern and of all that stands still.
        """
        total, energy = np.zeros(last.shape, np.float32), np.zeros(last.shape)
        missing, changes, jumps = np.zeros((3, *last.shape), np.uint16)
        noises = []
        for frame in frames:
            holes = np.isnan(frame.min())
            total += np.nan_to_num(frame) if holes else frame
            if holes:
                missing += np.isnan(frame)
            change, last = frame - last, frame
            changes += change != 0
            noise = max(spatial_noise(change, 1000), least * 2**0.5)
            elements, heights = _impulses(change, limits.jump * noise)
            jumps.ravel()[elements] += 1
            energy.ravel()[elements] += heights.astype(np.float64) ** 2
            noises.append(noise / 2**0.5)
        return cls(total, missing, changes, jumps, energy, noises)

    def merged(self, other: Tally) -> Tally:
        """Return the tally of both runs."""
        return Tally(*(mine + theirs for mine, theirs in zip(self, other)))


class Screen:
    """Planes that say what a stretch of frames shows of each element.

    `candidates` are worth a close look, and `excluded` elements must not predict others.
    """

    def __init__(self, tally: Tally, listed: Array, least: float, limits: Thresholds) -> None:
        count = len(tally.noises)
        absent = tally.missing > count / 2
        self.mean = np.where(absent, np.nan, robust.divide(tally.total, count - tally.missing))
        self.noise, self.least = float(np.median(tally.noises)), least
        self.roughness = max(spatial_noise(self.mean), least)
        # Behind a camera's temporal filter all elements jump now and then.
        usual = _EXCESS * np.quantile(tally.energy.ravel()[:: absent.size // 4000 | 1], 0.75)
        jumping = tally.energy > max(usual, 2 * (limits.outlier * self.noise) ** 2)
        often = jumping & (tally.jumps >= np.clip(count // 10, 1, limits.switches))
        lively = box_count((tally.changes > 0.6 * count) & ~absent) >= 5
        self.stuck = (tally.changes == 0) & lively & (count >= FEWEST_FRAMES)
        # A sharp scene that moves can hide an element's jumps, but it leaves a smooth mean.
        elements, heights = _impulses(self.mean, limits.outlier * self.roughness)
        faint, plain = np.zeros((2, *absent.shape), bool)
        faint.ravel()[elements] = True
        plain.ravel()[elements] = heights > limits.outlier * self.noise
        # A longer run than a pair may be a wire or an edge in a scene that stands still.
        runs = box_count(plain & (box_count(plain & ~jumping) > 2)) > 0
        self.standing = plain & ~runs & (count >= FEWEST_FRAMES)
        self.excluded = often | self.standing | self.stuck | listed | absent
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


def _impulses(image: Array, least: float) -> tuple[Array, Array]:
    """Return the flat elements that stand alone in `image` by over `least`, and their heights."""
    padded = np.pad(image, 1, "reflect")
    bend = padded[1:-1, :-2] + padded[1:-1, 2:]
    bend *= 0.5
    bend -= image
    elements = np.flatnonzero(~(np.abs(bend, out=bend) <= least))
    elements = elements[~np.isnan(image.take(elements))]
    windows = cut(padded, elements, 1).reshape(-1, 9)
    # The middle two of the four means ignore a faulty partner.
    means = np.array(opposite_means(windows.T))
    if (holes := np.isnan(means)).any():
        means = np.where(holes, robust.median(means, 0), means)
    low, high = robust.middle_two(list(means))
    heights = np.abs(windows[:, 4] - (low + high) / 2)
    alone = (heights > least) & (high - low < _UNEVENNESS * heights)
    return elements[alone], heights[alone]
