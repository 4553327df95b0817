"""Each band's noise and striping, as what the other bands of a scene cannot predict."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..stats import robust
from . import gaussian
from .bands import BandPredictor

_ROUNDS = 30  # of the unmixing; it has settled to a per cent by then


def band_noise(predictor: BandPredictor, frames: Array, masked: Array) -> Array:
    """Return each row's noise in (frame, row, column) readings, NaN if it is not modelled.

    Differences from frame to frame take out the elements' offsets.
    """
    return _own_sigma(predictor, predictor.spectra(frames), masked, axis=2)


def band_pattern(predictor: BandPredictor, means: Array, masked: Array) -> Array:
    """Return the sigma of each row's offsets from column to column, in a plane of mean readings."""
    bands = predictor.bands
    levels = np.where(masked, np.nan, means)[bands]
    centred = (levels - robust.median(levels, keepdims=True)) * _scale(predictor)[:, None]
    return _own_sigma(predictor, centred.T[..., None], masked, axis=0)


def pooled_noise(values: Array, axis: int, order: int) -> Array:
    """Return the robust sigma of each index of the middle axis, from differences along `axis`."""
    weights = np.diff(np.eye(order + 1), order)
    beyond = np.full(
        [order if index == axis else n for index, n in enumerate(values.shape)], np.nan
    )
    changes = np.diff(values, order, axis, append=beyond.astype(values.dtype)).swapaxes(0, 1)
    return robust.sigma(changes.reshape(len(changes), -1), centre=0) / np.linalg.norm(weights)


def _own_sigma(predictor: BandPredictor, spectra: Array, masked: Array, axis: int) -> Array:
    """A residual W x holds the other bands' noise too: its variance is W**2 times theirs.

    That is solved by multiplicative updates, which keep the variances positive.
    """
    precision, missing = predictor.precision, masked[predictor.bands].T
    unread = np.isnan(spectra) | missing[..., None]
    gaussian.complete(precision, spectra, missing)
    gaussian.fill(precision, spectra, missing)
    weights = precision / np.diag(precision)[:, None]
    residuals = gaussian.residuals(precision, spectra)
    residuals[unread] = np.nan
    measured = pooled_noise(residuals, axis, 1) ** 2
    own = np.nan_to_num(measured)
    for _ in range(_ROUNDS):
        own = own * np.sqrt(robust.divide(measured, weights**2 @ own, 0))
    sigma = np.full(len(masked), np.nan)
    sigma[predictor.bands] = np.where(np.isnan(measured), np.nan, np.sqrt(own) / _scale(predictor))
    return sigma


def _scale(predictor: BandPredictor) -> Array:
    return robust.median(predictor.centring.gain[predictor.bands]).astype(float)
