"""Fixed faults of a staring array, from frames of any scene.

Optics blur whatever is in the scene, so a fault is what stands out sharply: in its level, in how
much it moves, or in how much it moves apart from its neighbours.

A single frame cannot tell flicker from a fixed fault. Faint faults on steep edges or beside strong
contrast are missed, and beside clipped ground only stuck elements are marked.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array, Defect
from ..evidence import LEVEL, NOISE, STUCK, Evidence, Measure, Outcome, judge
from ..on_demand import ndimage
from ..predict.window import opposite_means, shifted
from ..stats import robust
from ..thresholds import Thresholds
from .flicker_screen import FEWEST_VIDEO_FRAMES
from .spots import sharp_spots

_MOVEMENT_FRACTION = 0.7  # of the threshold; these planes hold next to no scene detail
_LEAST_GAIN = np.log(1.25)
_LEAST_NOISE = np.log(2.2)
_KEPT = 0.85  # fraction of the frames that count; moving targets and spikes lie in the rest
_CHUNK_SAMPLES = 1 << 20

_MOVEMENT = Measure("movement", "times that of the neighbours")


class Candidates(NamedTuple):
    """(row, column) planes: the classes, and what the frames have yet to confirm.

    `offset` is the error in level. `excess` and `low_gain` mark those that move too much and too
    little. `level` is an element's median, and `noise` the robust scatter about its neighbours.
    """

    codes: Array
    certain: Array
    offset: Array
    excess: Array
    low_gain: Array
    level: Array
    noise: Array
    evidence: Evidence

    @property
    def unconfirmed(self) -> Array:
        """Where the fault may be a flicker."""
        return (self.codes != 0) & ~self.certain


def find_candidates(frames: Array, limits: Thresholds) -> Candidates:
    """Judge (frame, row, column) float32 readings, NaN where unusable."""
    level, movement, scatter = _planes(frames)
    known = level[~np.isnan(level)]
    low, high = np.percentile(known, (2, 98)) if known.size else (0, 0)
    step = robust.quantum(frames)
    noise = np.fmax(1.5 * robust.local_median(scatter, 5, 5), step / 2)  # from trimmed to sigma
    least = max(limits.plain_spot * (high - low), limits.outlier * float(np.median(noise)))
    offset, least = sharp_spots(level, limits.sharp, step / 2, least, limits)
    gain = excess = np.zeros(level.shape)
    # An element that is often clipped shows only one side of its movement.
    whole = np.isnan(frames).mean(0) <= 1 - _KEPT
    stuck = _stuck(frames, level, limits) & whole
    if len(frames) >= FEWEST_VIDEO_FRAMES:
        threshold, error = _MOVEMENT_FRACTION * limits.sharp, 0.1 / np.sqrt(len(frames))
        gain, excess = (
            sharp_spots(logs, threshold, error, lowest, limits, light=False)[0]
            for plane, lowest in ((movement, _LEAST_GAIN), (scatter, _LEAST_NOISE))
            for logs in [np.where(stuck | ~whole, np.nan, np.log(np.hypot(plane, step / 3)))]
        )
    still = _MOVEMENT.below(np.exp(gain), limits.dead)
    flat = stuck | still.failed
    around = robust.local_median(np.where(offset != 0, np.nan, level), 7, 7)
    # Beside a fault the calmest direction may be spoilt, so more is asked of an element there.
    beside = ndimage.maximum_filter(np.where(flat | (offset != 0), np.inf, excess), 3) > excess
    moving = _MOVEMENT.above(np.exp(gain), np.exp(_LEAST_NOISE))
    scattered = NOISE.above(np.exp(excess), np.exp(_LEAST_NOISE * np.where(beside, 1.5, 1)))
    # A cluster's peak must pass the limit, and its other elements half of that.
    needed = np.where((offset != 0) & (np.abs(offset) <= least), least / 2, least)
    spot = Outcome(LEVEL, offset, np.copysign(needed, offset), offset != 0)
    hot = (level > around) & ((offset > 0) | (level > high))
    evidence = judge(
        (Outcome(STUCK, 0, 1, stuck), np.where(hot, Defect.HOT, Defect.DEAD)),
        (still, np.where(hot, Defect.HOT, Defect.DEAD)),
        (spot & (offset < 0) & (np.abs(level) < limits.dead * around), Defect.DEAD),
        (Outcome(_MOVEMENT, np.exp(gain), np.exp(-_LEAST_GAIN), gain < 0), Defect.WEAK),
        (spot, np.where(offset > 0, Defect.HOT, Defect.WEAK)),
        (moving, Defect.NOISY),
        (scattered, Defect.NOISY),
    )
    noisy = moving.failed | scattered.failed
    return Candidates(evidence.mask, stuck, offset, noisy, gain < 0, level, noise, evidence)


def _stuck(frames: Array, level: Array, limits: Thresholds) -> Array:
    """Tell which elements never change, while those around change too often for that to be chance.

    A camera's filter may hold a reading for many frames, so the least lively of them set the rate.
    """
    stuck = robust.is_constant(frames) & ~np.isnan(level)
    changes = np.count_nonzero(np.abs(np.diff(frames, axis=0)) > 0, axis=0)
    changes = np.where(stuck | np.isnan(frames).any(0), np.nan, changes)
    rate = np.fmin(robust.local_median(changes, 9, 9), robust.quantile(changes.ravel(), 0.1))
    return stuck & (-(len(frames) - 1) * np.log1p(-rate / len(frames)) > limits.stillness)


def _planes(frames: Array) -> tuple[Array, Array, Array]:
    """Return each element's median, its movement about it, and the part its neighbours lack."""
    count, rows, columns = frames.shape
    level, movement, scatter = np.empty((3, rows, columns), np.float32)
    step = max(8, _CHUNK_SAMPLES // (count * columns))
    for first in range(0, rows, step):
        top = max(first - 1, 0)
        part, inner = slice(first, first + step), slice(first - top, first - top + step)
        some = frames[:, top : first + step + 1]
        middle = robust.median(some, 0)
        residuals = some - middle
        level[part], movement[part] = middle[inner], _trimmed_size(residuals)[inner]
        scatter[part] = _own_scatter(residuals)[inner]
    return level, movement, scatter


def _own_scatter(frames: Array) -> Array:
    """Return the scatter about the mean of two opposite neighbours, in the calmest direction.

    Slopes in the scene cancel, and a faulty neighbour spoils only one direction. An element
    on the border has no choice of direction, and gets NaN.
    """
    residuals = (frames - mean for mean in opposite_means(shifted(frames)))
    sizes = [_trimmed_size(own - robust.median(own, 0)) for own in residuals]
    return np.where(np.isnan(sizes).sum(0) < 3, np.fmin.reduce(sizes), np.nan)


def _trimmed_size(frames: Array) -> Array:
    sizes = np.sort(np.abs(frames), 0)
    kept = np.ceil(_KEPT * np.count_nonzero(~np.isnan(sizes), axis=0))
    return robust.divide(
        np.where(np.arange(len(sizes))[:, None, None] < kept, sizes, 0).sum(0), kept
    )
