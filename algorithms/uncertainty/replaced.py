"""What the surroundings of replaced samples tell of their prediction's error.

`index` is that of some samples in (frame, row, column).
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..predict import gaussian
from ..predict.bands import BandPredictor
from ..predict.residuals import spatial_residuals
from ..stats import robust
from ..stats.interpolation import between

Index = tuple[Array, ...]

_WINDOW = (2, 3)  # half the lines and half the columns around a sample
_ASIDE = (-4, -2, 0, 2, 4)  # pixels along a gap, at which its interpolation is tried
_STUDENT = 1.5  # the variance of t for the six or so independent trials that a smooth image gives
_PRIOR = 4  # samples, for which the typical value counts in a local mean
_BATCH = 1 << 15  # samples


class Measured(NamedTuple):
    """A window's `values`, and which of them are `unknown`, since they are gaps or predictions."""

    values: Array
    unknown: Array

    def take(self, at: list[Array]) -> Array:
        """Return the values at an index, which is clipped to the window, with NaN if unknown."""
        flat = np.ravel_multi_index(at, self.values.shape, mode="clip")
        return np.where(self.unknown.take(flat), np.float32(np.nan), self.values.take(flat))


def local_detail(measured: Measured, index: Index, typical: Array, *, staring: bool) -> Array:
    """Return the mean squared residual from the next columns in the image around each sample, of
    what is known and of `typical`.
    """
    down, across = (np.arange(-half, half + 1) for half in (_WINDOW[0], _WINDOW[1] + 1))
    along, (total, count) = int(staring), np.empty((2, len(index[0])))
    for first in range(0, len(total), _BATCH):
        part = slice(first, first + _BATCH)
        at = [axis[part, None, None] for axis in index]
        at[along], at[2] = at[along] + down[:, None], at[2] + across
        window = measured.take(at)
        outside = (at[2] < 0) | (at[2] >= measured.values.shape[2])
        residuals = spatial_residuals(np.where(outside, np.nan, window), np.zeros((1, 1), bool))
        squares = np.square(residuals[..., 1:-1])
        total[part], count[part] = np.nansum(squares, (1, 2)), (~np.isnan(squares)).sum((1, 2))
    return (total + _PRIOR * typical) / (count + _PRIOR)


def gap_error(measured: Measured, index: Index, detail: Array, staring: bool) -> Array:
    """Return the mean squared error of an interpolation across the shorter way of a gap.

    The same interpolation is tried on the samples around. Where there are few, the image is taken
    for a random walk, with the squared residual `detail` between adjacent samples.
    """
    unknown, (least, error) = measured.unknown, np.full((2, len(detail)), np.nan)
    for axis, other in ((int(staring), 2), (2, int(staring))):
        before, after, weight = between(unknown, index, axis)
        near, far = np.abs(index[axis] - before), np.abs(after - index[axis])
        growth = np.where(after > before, 2 * near * far / np.maximum(near + far, 1), 2 * near)
        some = np.flatnonzero((before >= 0) & ~(growth >= least))
        total, count = _PRIOR * (detail * growth)[some], np.full(len(some), _PRIOR)
        places = np.array([each[some] for each in (index[axis], before, after)])
        for along, aside in product((-2, -1, 1, 2), _ASIDE):
            at = [each[some] for each in index]
            at[axis], at[other] = places + along * (np.ptp(places, axis=0) + 1), at[other] + aside
            own, first, last = measured.take(at)
            squares = np.square(own - first - (last - first) * weight[some])
            inside = ((at[axis] >= 0) & (at[axis] < unknown.shape[axis])).all(0)
            tried = inside & ~np.isnan(squares)
            total, count = total + np.where(tried, squares, 0), count + tried
        least[some], error[some] = growth[some], total / count
    return _STUDENT * error


def from_spectrum(
    predictor: BandPredictor, measured: Measured, masked: Array, index: Index
) -> tuple[Array, Array]:
    """Return some samples' residuals from the `measured` and unmasked bands of their pixel, and
    how many times their variance is that of a band which is missing alone, or NaN.
    """
    (frame, row, column), frames = index, measured.values
    bands, (gain, offset) = predictor.bands, predictor.centring
    pixels, pixel = np.unique(frame * frames.shape[2] + column, return_inverse=True)
    at = pixels[:, None] // frames.shape[2], bands, pixels[:, None] % frames.shape[2]
    spectra = np.nan_to_num(frames[at] * gain[at[1:]] + offset[at[1:]])
    missing = measured.unknown[at] | masked[at[1:]]
    missing[missing.mean(1) > 1 - gaussian.LEAST_KNOWN] = False
    residuals, growth = np.full((2, len(pixels), len(gain)), np.nan, np.float32)
    for some, lacking in gaussian.alike(missing):
        covariance, weights = gaussian.conditional(predictor.precision, lacking)
        own = some[:, None], bands[lacking]
        residuals[own] = np.einsum("gkb,gb->gk", weights, spectra[some])
        growth[own] = np.einsum("gkk->gk", covariance) * np.diag(predictor.precision)[lacking]
    return robust.divide(residuals[pixel, row], gain[row, column]), growth[pixel, row]
