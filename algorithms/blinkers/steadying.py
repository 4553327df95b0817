"""What the whole array does together: its jumps and its slow or quick common movement."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..stats import robust

LEAST_ELEMENTS = 32  # fewer cannot tell the array's movement from an element's own

_JUMP_RATIO = 1.6  # of the usual change from frame to frame
_JUMP_SPREADS = 8.0
_ROW_COLUMNS = 96  # that stand for a row
_ROW_ERRORS = 4.0  # standard errors from which a row moves on its own


class Jump(NamedTuple):
    """`frame` is the first after the jump, from 0.

    `step` is the median change of the elements, and `scatter` how much their changes differ.
    """

    frame: int
    step: float
    scatter: float


def central_mean(frames: Array) -> Array:
    """Return the mean of the middle half of each element's readings: robust, and not rounded."""
    ordered = np.sort(frames, 0)
    count = np.count_nonzero(~np.isnan(ordered), axis=0)
    rank = np.arange(len(frames)).reshape(-1, *[1] * count.ndim)
    middle = (rank >= count // 4) & (rank < count - count // 4)
    return robust.divide(np.where(middle, ordered, 0).sum(0, np.float64), middle.sum(0))


def rounding_step(frames: Array) -> float:
    """Return the step to which readings are rounded, or the precision of unrounded ones."""
    changes = np.abs(np.diff(frames.reshape(len(frames), -1), axis=0))
    smallest = np.fmin.reduce(np.where(changes > 0, changes, np.nan), 0)
    moving = smallest[~np.isnan(smallest)]
    # Where next to nothing moves, what does is a fault and says nothing of the rounding.
    step = np.percentile(moving, 25) if len(moving) > 0.2 * len(smallest) else 0
    whole = np.all(np.isnan(changes) | (changes == np.rint(changes))) and len(moving)
    precision = 2e-7 * np.nan_to_num(robust.median(np.abs(frames[0]).ravel()))
    return float(max(step, precision, 1 if whole else 1e-30))


def frame_changes(readings: Array) -> Array:
    """Return the upper quartile of the sizes of the changes between (frame, element) readings."""
    sizes = np.abs(np.diff(readings, axis=0))
    upper = robust.median(np.where(sizes >= robust.median(sizes, keepdims=True), sizes, np.nan))
    return np.where(np.isnan(sizes).mean(1) < 0.9, upper, np.nan)


def jump_frames(changes: Array, step: float) -> list[int]:
    """Return the frames at which much of the array changed far more than usual, largest first."""
    usual = robust.median(changes)
    limit = np.fmax(_JUMP_RATIO * usual, usual + _JUMP_SPREADS * robust.sigma(changes))
    found = np.flatnonzero(changes > np.fmax(limit, usual + 1.5 * step))
    return (found[np.argsort(-changes[found], kind="stable")] + 1).tolist()


def jump_shift(before: Array, after: Array, noise: Array) -> Array:
    """Return what a jump did to each element, from the frames on either side of it.

    `noise` is a rough plane of each element's own. Blinks must not pass for part of the jump.
    """
    sides = before[::-1], after
    # A slow blinker is in one state on both sides, and a quick one mostly in its commoner state.
    quick = sum((np.abs(np.diff(side, axis=0)) > 4.5 * noise).sum(0) for side in sides) > 5
    levels = []
    for side in sides:
        anchor = np.where(quick, robust.median(side, 0), robust.median(side[:3], 0))
        levels.append(robust.mean(np.where(np.abs(side - anchor) <= 4 * noise, side, np.nan), 0))
    change = levels[1] - levels[0]
    shared = np.nan_to_num(robust.median(change, keepdims=True))
    error = noise * np.sqrt(1 / len(before) + 1 / len(after))
    if not robust.sigma(robust.divide(change - shared, error).ravel()) > 1.5:
        return np.broadcast_to(shared, change.shape)
    believable = np.abs(change - shared) <= 8 * robust.sigma(change, keepdims=True)
    return np.where(believable, change, shared)


class Steadying:
    """Turns frames into departures from each element's `level`, free of what the array shares.

    The array jumps by the planes `shifts` at the frames `edges`. `level` is that of the stretch
    between jumps whose number is `stretch`.
    """

    def __init__(
        self,
        level: Array,
        noise: Array,
        edges: Sequence[int],
        shifts: Sequence[Array],
        stretch: int,
    ) -> None:
        self.level, self._edges = level, np.array(edges, int)
        self._noise = np.nan_to_num(robust.median(noise))
        moved = np.cumsum([np.zeros(level.shape), *shifts], 0)
        self._levels = (level + moved - moved[stretch]).astype(np.float32)
        self.jumps = [
            Jump(edge, float(robust.median(shift.ravel())), float(robust.sigma(shift.ravel())))
            for edge, shift in zip(edges, shifts)
        ]

    def departures(self, frames: Array, numbers: Array) -> Array:
        """Treat (frame, row, column) readings, given their frames' numbers."""
        stretch = np.searchsorted(self._edges, numbers, "right")
        apart = frames - self._levels[stretch[0] if stretch[0] == stretch[-1] else stretch]
        some = apart[..., :: max(1, apart.shape[2] // _ROW_COLUMNS)]
        known = np.count_nonzero(~np.isnan(some), axis=2)
        if some.shape[2] < LEAST_ELEMENTS:
            common = robust.median(some.reshape(len(some), -1))
            apart -= np.where(known.sum(1) < LEAST_ELEMENTS, 0, common)[:, None, None]
            return apart
        rows = np.where(known < LEAST_ELEMENTS // 2, np.nan, robust.median(some))
        common = np.nan_to_num(central_mean(rows.T))[:, None]
        error = 1.25 * self._noise / np.sqrt(some.shape[2])
        shared = np.where(np.abs(rows - common) > _ROW_ERRORS * error, rows, common)
        apart -= shared[..., None].astype(np.float32)
        return apart
