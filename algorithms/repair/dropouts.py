"""Dropouts: samples that fall to one stuck value, often in many columns side by side."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..detect.fill_values import ceiling
from ..on_demand import ndimage
from ..stats import robust
from .interpolation import between, closeness, places

_FALL = 6.0  # times the usual change from column to column
_FEWEST = 3  # samples that share a stuck value other than 0
_GAP = 0.25  # of the way from the stuck value to the band's median; few values may lie in it
_MEASURED = 1000  # samples of each row, about
_COMPANY = 0.6
_PARTIAL = 0.5  # of the way from the stuck value to the median; lower values are replaced too
_AREA = 17  # pixels; a square of stuck values as wide is a border or a gap in the recording
_BRIDGED = 9  # fewer columns than this, dead or replaced, do not divide such an area
_IMPOSSIBLE = 10.0  # spreads below a band's median, for a negative value to be a dropout


class Dropouts(NamedTuple):
    """What a sample of the scene tells: each row's `median`, `spread` and `roughness` from column
    to column, and the (row, column) elements that are `exempt`, being constant or ignored.
    At the `ceiling` the readings are clipped.
    """

    median: Array
    spread: Array
    roughness: Array
    exempt: Array
    ceiling: float

    @classmethod
    def of(cls, frames: Array, ignored: Array) -> Dropouts:
        """Measure (frame, row, column) readings."""
        exempt = ignored | ~(np.fmax.reduce(frames) > np.fmin.reduce(frames))
        some = np.where(exempt, np.nan, frames[:: len(frames) // 16 + 1]).transpose(1, 0, 2)
        every = some[0].size // _MEASURED * 2 + 1
        values = some.reshape(len(some), -1)[:, ::every]
        changes = np.abs(np.diff(some, axis=2, append=np.nan)).reshape(len(some), -1)[:, ::every]
        roughness = np.nan_to_num(robust.MAD_TO_SIGMA * robust.median(changes))
        return cls(
            robust.median(values), robust.sigma(values), roughness, exempt, ceiling(frames, exempt)
        )

    def _floor(self, row: int) -> float:
        """Calibration turns a stuck count into negative values that differ by element."""
        median = self.median[row]
        return (
            min(median - _IMPOSSIBLE * self.spread[row], -0.1 * median) if median > 0 else -np.inf
        )

    def find(self, frames: Array, replaced: Array | None = None) -> tuple[tuple[Array, ...], Array]:
        """Return the dropouts' (frame, row, column) index, and values from their surroundings.

        The (row, column) elements that were `replaced` no longer show a border's value.
        """
        replaced = self.exempt if replaced is None else replaced
        lowest = frames.min(0)
        if np.isnan(lowest).any():
            lowest = np.fmin.reduce(frames)
        lowest = np.where(self.exempt | np.isnan(lowest), np.inf, lowest)
        rows, low = np.arange(len(lowest)), lowest.min(1)
        in_one_column = (frames[:, rows, lowest.argmin(1)] == low).sum(0)
        repeated = (in_one_column >= _FEWEST) | ((lowest == low[:, None]).sum(1) > 1)
        suspect = (repeated | (low <= 0)) & (low < self.median - _FALL * self.roughness)
        found = [(np.zeros(0, np.intp),) * 3 + (np.zeros(0),)]
        for row in np.flatnonzero(suspect).tolist():
            image = np.where(self.exempt[row], np.nan, frames[:, row])
            frame, column, values = self._in_image(image, row, low[row], replaced[row])
            found.append((frame, np.full_like(frame, row), column, values))
        *index, values = (np.concatenate(each) for each in zip(*found))
        return tuple(index), values

    def _in_image(
        self, image: Array, row: int, lowest: float, replaced: Array
    ) -> tuple[Array, Array, Array]:
        stuck = image < self._floor(row)
        for value in {float(lowest), 0.0}:
            equal = image == value
            count, gap = np.count_nonzero(equal), _GAP * (self.median[row] - value)
            # Where a dark scene is clipped, the values just above the limit are common too.
            if count >= (_FEWEST if value else 1) and gap > 0:
                near = np.count_nonzero(np.abs(image - value) < gap) - count
                stuck |= equal & (near < 2 * count)
        unusable = stuck | np.isnan(image)
        if np.count_nonzero(unusable) >= _AREA and stuck.any():
            closed = unusable | replaced
            area = ndimage.minimum_filter(closed, _AREA, mode="nearest")
            area = ndimage.maximum_filter(area, _AREA)
            bridged = closed & ndimage.maximum_filter(stuck, (1, _BRIDGED))
            stuck &= ~ndimage.binary_propagation(area & stuck, mask=bridged)
        if stuck.any():
            sagging = (image < self.median[row] - _FALL * self.spread[row]) & ~unusable
            beside = sagging & ndimage.maximum_filter(stuck, 5)
            # Dark values that keep company with the dropouts are dropouts in part.
            if np.count_nonzero(beside) > _COMPANY * np.count_nonzero(sagging):
                unusable |= sagging
                stuck |= beside & (image < lowest + _PARTIAL * (self.median[row] - lowest))
        index = places(stuck)
        values = _from_surroundings(image, index, unusable)
        fell = values - image[index] > _FALL * self.roughness[row] / 2
        return index[0][fell], index[1][fell], values[fell]


def _from_surroundings(image: Array, index: tuple[Array, ...], unusable: Array) -> Array:
    """Interpolate along and across the track."""
    total = weights = np.zeros(len(index[0]))
    for axis in (0, 1):
        before, after, share = between(unusable, index, axis)
        first, second = (
            image[(end, index[1]) if axis == 0 else (index[0], end)] for end in (before, after)
        )
        weight = closeness(before, after, index[axis])
        total = total + weight * np.nan_to_num(first + (second - first) * share)
        weights = weights + weight
    return robust.divide(total, weights)
