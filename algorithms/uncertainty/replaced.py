"""The variance of replaced samples: the square of their error, as it is to be expected.

If the best prediction is m with the variance s^2, a value v errs by (v - m)^2 + s^2. So one
formula serves every method of repair. `index` is that of some samples in (frame, row, column).
"""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..predict import gaussian
from ..predict.bands import BandPredictor
from ..repair.interpolation import between
from ..stats import robust
from .residuals import clipped_variance, spatial_residuals

Index = tuple[Array, ...]

_WINDOW = (2, 3)  # half the lines and half the columns, over which the detail is averaged
_PRIOR = 4  # samples for which a row's mean detail counts in that average
_LEAST_KNOWN = 0.2  # fraction of a spectrum from which the rest is predicted


def row_detail(frames: Array, masked: Array) -> Array:
    """Return each row's mean squared residual from the columns beside it."""
    squares = np.square(spatial_residuals(np.where(masked, np.nan, frames), masked))
    return clipped_variance(squares.swapaxes(0, 1).reshape(len(masked), -1))


def local_detail(measured: Array, index: Index, typical: Array, *, staring: bool) -> Array:
    """Return the same around some samples, from the `measured` values, which are NaN elsewhere."""
    down, across = (np.arange(-half, half + 1) for half in _WINDOW)
    along, detail = int(staring), np.empty(len(index[0]))
    for first in range(0, len(detail), 1 << 16):
        part = slice(first, first + (1 << 16))
        at = [axis[part, None, None] for axis in index]
        at[along] = np.clip(at[along] + down[:, None], 0, measured.shape[along] - 1)
        columns = at[2] + np.r_[across[0] - 1, across, across[-1] + 1]
        window = measured[at[0], at[1], np.clip(columns, 0, measured.shape[2] - 1)]
        inside = (columns[..., :-2] >= 0) & (columns[..., 2:] < measured.shape[2])
        squares = np.square(np.diff(window, 2) / 2)
        known = inside & ~np.isnan(squares)
        total = np.where(known, squares, 0).sum((1, 2)) + _PRIOR * typical[index[1][part]]
        detail[part] = total / (known.sum((1, 2)) + _PRIOR)
    return detail


def gap_growth(unknown: Array, index: Index, *, staring: bool) -> Array:
    """Return how many times an interpolation's variance is that between adjacent samples.

    The image is taken for a random walk, and the interpolation goes by the shorter way.
    """
    growth = np.full(len(index[0]), np.inf)
    for axis in (int(staring), 2):
        before, after, _ = between(unknown, index, axis)
        near, far = np.abs(index[axis] - before), np.abs(after - index[axis])
        bridge = np.where(after > before, 2 * near * far / np.maximum(near + far, 1), 2 * near)
        growth = np.minimum(growth, np.where(before < 0, np.inf, bridge))
    return growth


def from_spectrum(
    predictor: BandPredictor, frames: Array, unknown: Array, index: Index
) -> tuple[Array, Array]:
    """Return some `unknown` samples' residuals from their pixel's other bands, and how many times
    their variance is that of a band which is missing alone. NaN where too few bands are left.
    """
    frame, row, column = index
    bands, (gain, offset) = predictor.bands, predictor.centring
    pixels, pixel = np.unique(frame * frames.shape[2] + column, return_inverse=True)
    at = pixels[:, None] // frames.shape[2], bands, pixels[:, None] % frames.shape[2]
    spectra, missing = np.nan_to_num(frames[at] * gain[at[1:]] + offset[at[1:]]), unknown[at]
    missing[missing.mean(1) > 1 - _LEAST_KNOWN] = False
    residuals, growth = np.full((2, len(pixels), len(gain)), np.nan, np.float32)
    for some, lacking in gaussian.alike(missing):
        covariance, weights = gaussian.conditional(predictor.precision, lacking)
        own = some[:, None], bands[lacking]
        residuals[own] = np.einsum("gkb,gb->gk", weights, spectra[some])
        growth[own] = np.einsum("gkk->gk", covariance) * np.diag(predictor.precision)[lacking]
    return robust.divide(residuals[pixel, row], gain[row, column]), growth[pixel, row]
