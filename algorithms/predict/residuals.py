"""What a sample reads beyond its prediction from its spectrum, or from the columns beside it."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..on_demand import ndimage
from ..stats import robust
from ..stats.blas import matmul
from ..thresholds import DEFAULTS
from .bands import BandPredictor
from .screen import Screen

_CLIP = 9.0  # squared standard deviations
_CLIPPED_MEAN = 0.9950  # of the squares of normal noise, when they are clipped there


def spectral_residuals(predictor: BandPredictor, frames: Array, masked: Array) -> Array:
    """Return each of (frame, row, column) values less what its unmasked other bands predict."""
    return Screen(predictor, np.zeros_like(masked), masked, DEFAULTS, 1.0).residuals(frames)


def spectral_leak(predictor: BandPredictor, variance: Array) -> Array:
    """Return the variance that the other bands' (frame, row, column) `variance` gives to those."""
    squares = predictor.centring.gain[predictor.bands] ** 2
    weights = predictor.precision / np.diag(predictor.precision)[:, None]
    others = (weights**2 - np.eye(len(squares))).astype(np.float32)
    leak = matmul(others, np.fmax(variance.take(predictor.bands, 1), 0) * squares)
    return _in_rows(predictor, np.divide(leak, squares, out=leak))


def spatial_residuals(frames: Array, masked: Array, reach: int = 1) -> Array:
    """Return each value less the mean of the unmasked ones within `reach` columns of it.

    With white noise they have 1 + 1 / (2 `reach`) times its variance, also at an edge or a gap.
    """
    known = ~np.isnan(frames) & ~masked
    ring = np.r_[np.ones(reach), 0, np.ones(reach)]
    total, count = (
        ndimage.correlate1d(each, ring, output=np.float32, mode="constant")
        for each in (np.where(known, frames, 0), known.view(np.uint8))
    )
    count[count == 0] = np.nan
    return (frames - total / count) * np.sqrt((1 + 0.5 / reach) / (1 + 1 / count))


def clipped_variance(squares: Array, axis: int = -1) -> Array:
    """Return the mean of `squares`, in which none counts for more than three sigma."""
    variance, median = (each(squares, axis, keepdims=True) for each in (robust.mean, robust.median))
    variance = np.where(median > 0, np.fmin(variance, _CLIP * median), variance)
    for _ in range(4):
        variance = robust.mean(clipped(squares, variance), axis, keepdims=True)
    return variance.squeeze(axis)


def clipped(squares: Array, variance: Array) -> Array:
    """Limit `squares` to three sigma, and keep the mean that they have for normal noise."""
    return np.minimum(squares, (_CLIP * variance).astype(squares.dtype)) / _CLIPPED_MEAN


def _in_rows(predictor: BandPredictor, values: Array) -> Array:
    rows = len(predictor.centring.gain)
    if rows == values.shape[1]:
        return values
    whole = np.full((len(values), rows, values.shape[2]), np.nan, np.float32)
    whole[:, predictor.bands] = values
    return whole
