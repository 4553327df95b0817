"""Every sample's departure from what the other bands of its pixel predict.

The scene and the atmosphere cancel in it, and what is left is noise and the detector's faults.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..repair.interpolation import nearest_good
from ..stats import robust
from . import gaussian
from .bands import LARGEST, SceneModel

LEAST_BANDS = 8  # with fewer, a fault in one band cannot be told from a change of the scene

_SHARED_FROM = 2.0  # sigma in the neighbours, from which a departure is the scene's
_SHARED_DOUBT = 0.3  # the share of such a feature that may differ from column to column
_COMPARABLE = 1.2  # the ratio of two columns' sigmas, up to which their bands tell them the same


class Series(NamedTuple):
    """Some elements' (element, frame) `residuals`, and the `noise` to expect in each.

    `beside` holds the residuals of the two adjacent columns. All are in units of `sigma`, which is
    in those of the readings.
    """

    rows: Array
    columns: Array
    residuals: Array
    noise: Array
    sigma: Array
    beside: tuple[Array, Array]

    def take(self, which: Array) -> Series:
        """Return the series of some of the elements."""
        rows, columns, residuals, noise, sigma = (part[which] for part in self[:5])
        left, right = (side[which] for side in self.beside)
        return Series(rows, columns, residuals, noise, sigma, (left, right))


class Departures(NamedTuple):
    """(column, frame, band) `scores`, in units of the (column, band) `sigma` of centred values.

    `scale` is (column, frame): how much worse than usual each pixel is predicted. Of the
    (column, band) elements, no prediction relies on the `suspects`, which include the `missing`.
    """

    model: SceneModel
    scores: Array
    sigma: Array
    scale: Array
    suspects: Array
    missing: Array
    frames: Array  # the (frame, row, column) readings

    def beside(self, column: Array, band: Array, other: Array) -> Array:
        """Return what the `other` columns show in place of these elements, or NaN for column -1.

        A gas that absorbs in two bands shows in neither where each predicts the other, and in both
        where one is suspect. There the other column is predicted anew, from the same bands.
        """
        sigma = self.sigma[column, band]
        size = np.where(other < 0, np.nan, self.sigma[other, band] / sigma)
        scores = self.scores[other, :, band] * size[:, None].astype(np.float32)
        unlike = np.flatnonzero((size > _COMPARABLE) | (size < 1 / _COMPARABLE))
        for some in np.array_split(unlike, len(unlike) // 64 + 1) if unlike.size else ():
            residuals = self._residuals(other[some], band[some], self.suspects[column[some]])
            scores[some] = np.where(
                np.isnan(residuals), scores[some], residuals / sigma[some, None]
            )
        return scores

    def _residuals(self, column: Array, band: Array, left_out: Array) -> Array:
        lacking = left_out | self.missing[column]
        lacking[np.arange(len(band)), band] = True
        weights = gaussian.residual_weights(self.model.precision, lacking, band)
        rows = self.model.bands[:, None]
        gain, offset = (plane[rows, column] for plane in self.model.scaling)
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.clip(self.frames[:, rows, column] * gain + offset, -LARGEST, LARGEST)
        values[:, weights.T == 0] = 0
        return np.einsum("fbe,eb->ef", values, weights)

    def series(self, column: Array, band: Array) -> Series:
        """Return these elements' scores without what the columns beside them show too.

        A gas plume or a rare mineral is wider than one column. A blink is not.
        """
        own = self.scores[column, :, band]
        around = [own]
        for step in (-1, 1):
            other = column
            for _ in range(2):
                found = nearest_good(self.missing, (np.maximum(other, 0), band), 0, step)
                other = np.where(other < 0, -1, found)
                around.append(self.beside(column, band, other))
        shared = _median_of_five(around)
        scale = self.scale[column]
        size = np.abs(shared)
        # Beside a far larger departure, the median is only the noise of two neighbours.
        least = _SHARED_FROM * scale
        shared[~((size > least) & (size > np.minimum(1.5 * least, 0.6 * np.abs(own))))] = 0
        rows = self.model.bands[band]
        sigma = self.sigma[column, band] / self.model.scaling.gain[rows, column]
        noise = np.hypot(scale, _SHARED_DOUBT * shared)
        beside = around[1] - shared, around[3] - shared
        return Series(rows, column, own - shared, noise, sigma, beside)


def _median_of_five(arrays: list[Array]) -> Array:
    """Return the median of five arrays, leaving out NaN."""
    result = np.clip(arrays[0], *robust.middle_two(arrays[1:]))
    gaps = np.isnan(result)
    result[gaps] = robust.median(np.stack([each[gaps] for each in arrays], -1))
    return result
