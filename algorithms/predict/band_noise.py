"""Each band's noise and striping, as what the other bands of a scene cannot predict."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..kind import LEAST_BANDS
from ..stats import robust
from . import gaussian
from .bands import BandPredictor

_ROUNDS = 30  # of the unmixing; it has settled to a per cent by then
_SPECTRA = 32  # whose gaps stand for those of all
# Over those at the spacing before. Jasper Ridge's noise grows by 1.02 times, and where its bands
# are too few to predict the ground, the white fraction falls to 0.75 times or less.
_MORE, _AS_WHITE = 1.2, 0.85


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
    """Resampled or smoothed bands share their noise, and so predict it. Each band is therefore
    predicted from every n-th one, where n grows for as long as that uncovers more white noise.
    """
    covariance, missing = np.linalg.inv(predictor.precision), masked[predictor.bands].T

    def at_spacing(n: int) -> Array:
        found = np.empty((2, len(covariance)))
        for some in (np.s_[first::n] for first in range(n)):
            precision = np.linalg.inv(covariance[some, some])
            found[:, some] = _unmixed(precision, spectra[:, some].copy(), missing[:, some], axis)
        return found

    best = at_spacing(1)
    for spacing in range(2, len(covariance) // LEAST_BANDS + 1):
        growth, whiter = robust.median(robust.divide(wider := at_spacing(spacing), best))
        if not (growth > _MORE and whiter > _AS_WHITE):
            break
        best = wider
    sigma = np.full(len(masked), np.nan)
    sigma[predictor.bands] = np.sqrt(best[0]) / _scale(predictor)
    return sigma


def _unmixed(precision: Array, spectra: Array, missing: Array, axis: int) -> tuple[Array, Array]:
    """Return each band's own variance, and the fraction of its residuals' variance that is white.

    A residual W x holds the other bands' noise too: its variance is W**2 times theirs. That is
    solved by multiplicative updates, which keep the variances positive.
    """
    unread = np.isnan(spectra) | missing[..., None]
    gaussian.complete(precision, spectra, missing)
    gaussian.fill(precision, spectra, missing)
    residuals = gaussian.residuals(precision, spectra)
    residuals[unread] = np.nan
    residuals -= robust.mean(residuals, axis, keepdims=True)
    measured, whole = (pooled_noise(residuals, axis, order) ** 2 for order in (1, 0))
    own, squares = np.nan_to_num(measured), _squared_weights(precision, unread)
    for _ in range(_ROUNDS):
        own = own * np.sqrt(robust.divide(measured, squares @ own, 0))
    return np.where(np.isnan(measured), np.nan, own), robust.divide(measured, whole)


def _squared_weights(precision: Array, unread: Array) -> Array:
    """Return the mean of W**2 over some spectra. Gaps filled by prediction make it smaller."""
    gaps = unread.swapaxes(1, 2).reshape(-1, len(precision))
    gaps = gaps[gaps.mean(1) <= 1 - gaussian.LEAST_KNOWN]
    gaps = gaps[:: len(gaps) // _SPECTRA | 1]
    total = precision**2 * (1 + np.count_nonzero(~gaps.any(1)))
    for bands in (np.flatnonzero(each) for each in gaps if each.any()):
        total += (precision - precision[bands].T @ gaussian.conditional(precision, bands)[1]) ** 2
    return np.asarray(total / ((1 + (~gaps).sum(0)) * np.diag(precision) ** 2)[:, None])


def _scale(predictor: BandPredictor) -> Array:
    return robust.median(predictor.centring.gain[predictor.bands]).astype(float)
