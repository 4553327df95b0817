"""Dropouts: samples that fall to one stuck value, often in many columns side by side."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..detect.fill_values import ceiling
from ..on_demand import ndimage
from ..stats import robust
from ..thresholds import DEFAULTS, Thresholds
from .interpolation import between, closeness, interpolate, places

_FEWEST = 3  # samples that share a stuck value other than 0
_MEASURED = 1000  # samples of each row, about
_AREA = 17  # pixels; a square of stuck values as wide is a border or a gap in the recording
_BRIDGED = 9  # fewer columns than this, dead or replaced, do not divide such an area


class Dropouts(NamedTuple):
    """What a sample of the scene tells about each row.

    Only readings below `dark` can be dropouts, and all below `floor` are. `detail` is the robust
    sigma from column to column. The (row, column) elements that are `exempt` are constant or
    ignored, and at the `ceiling` the readings are clipped.
    """

    dark: Array
    floor: Array
    detail: Array
    exempt: Array
    ceiling: float
    limits: Thresholds

    @classmethod
    def of(cls, frames: Array, ignored: Array, limits: Thresholds = DEFAULTS) -> Dropouts:
        """Measure (frame, row, column) readings."""
        exempt = ignored | ~(np.fmax.reduce(frames) > np.fmin.reduce(frames))
        some = np.where(exempt, np.nan, frames[:: len(frames) // 16 + 1]).swapaxes(0, 1)
        values, steps = (
            each.reshape(len(some), -1)[:, :: some[0].size // _MEASURED * 2 + 1]
            for each in (some, np.diff(some, append=np.float32(np.nan)))
        )
        median, detail = robust.median(values), np.nan_to_num(robust.sigma(steps, centre=0))
        # Calibration turns a stuck count into negative values that differ by element.
        floor = np.minimum(median - limits.spike * robust.sigma(values), -limits.dead * median)
        floor, dark = np.where(median > 0, floor, -np.inf), median - limits.outlier * detail
        return cls(dark, floor, detail, exempt, ceiling(frames, exempt), limits)

    def find(self, frames: Array, replaced: Array | None = None) -> tuple[tuple[Array, ...], Array]:
        """Return the dropouts' (frame, row, column) index, and values from their surroundings.

        The (row, column) elements that were `replaced` are not searched.
        """
        skipped = self.exempt if replaced is None else self.exempt | replaced
        lowest = np.fmin(np.where(skipped, np.inf, np.fmin.reduce(frames)), np.inf)
        rows, low = np.arange(len(lowest)), lowest.min(1)
        repeats = (frames[:, rows, lowest.argmin(1)] == low).sum(0) + (low == lowest.T).sum(0) - 1
        candidates = (low < self.dark) & ((repeats >= _FEWEST) | (low <= 0))
        found = [(np.zeros(0, np.intp),) * 3 + (np.zeros(0),)]
        for row in np.flatnonzero(candidates).tolist():
            image = np.where(skipped[row], np.nan, frames[:, row])
            fallen = self._fallen(image, row, low[row])
            index = places(fallen & ~_areas(fallen, np.isnan(image)))
            values = _from_surroundings(image, index, fallen | np.isnan(image))
            frame, column, values = (each[~np.isnan(values)] for each in (*index, values))
            found.append((frame, np.full_like(frame, row), column, values))
        *where, values = (np.concatenate(each) for each in zip(*found))
        return tuple(where), values

    def _fallen(self, image: Array, row: int, lowest: float) -> Array:
        """A dropout falls abruptly. Around clipped dark ground the readings are nearly as low."""
        fallen = image < self.floor[row]
        for value in {lowest, 0.0}:
            equal = image == value
            if value < self.dark[row] and np.count_nonzero(equal) >= (_FEWEST if value else 1):
                around = image[ndimage.binary_dilation(equal) & ~equal]
                near = around < value + self.limits.outlier / 2 * self.detail[row]
                fallen |= equal & (np.count_nonzero(near) < len(near) / 4)
        return fallen


def _areas(fallen: Array, missing: Array) -> Array:
    """Tell which samples belong to an area too large to interpolate."""
    if not fallen.any():
        return fallen
    closed = fallen | missing
    area = ndimage.maximum_filter(ndimage.minimum_filter(closed, _AREA, mode="nearest"), _AREA)
    bridged = closed & ndimage.maximum_filter(fallen, (1, _BRIDGED))
    return np.asarray(ndimage.binary_propagation(area & fallen, mask=bridged))


def _from_surroundings(image: Array, index: tuple[Array, ...], unusable: Array) -> Array:
    """Interpolate along and across the track."""
    weights = [closeness(*between(unusable, index, axis)[:2], index[axis]) for axis in (0, 1)]
    values = [np.nan_to_num(interpolate(image, index, unusable, axis)) for axis in (0, 1)]
    return robust.divide(np.multiply(weights, values).sum(0), np.sum(weights, 0))
