"""The adaptive fill for push-broom data: a pixel's other bands, then its neighbours' residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..codes import Array
from ..kind import LEAST_BANDS
from ..on_demand import ndimage, sparse
from ..predict import gaussian
from ..predict.bands import BandPredictor
from ..stats import robust
from ..stats.gain_offset import GainOffset
from ..stats.interpolation import between
from .classic import line_fill
from .fill import Fill
from .spectral_axis import SpectralAxis

_LEAST_BORROWED = 0.1  # a smaller fraction of the neighbours' residual is not worth its cost
_LAG_SPECTRA = 6000


def lag_covariances(predictor: BandPredictor, frames: Array, masked: Array) -> Array:
    """Return the (3, band, band) covariances of spectra that lie 0, 1 and 2 columns apart."""
    spectra = predictor.spectra(frames[:: frames[:, 0].size // _LAG_SPECTRA + 1])
    missing = masked[predictor.bands].T
    gaussian.fill(predictor.precision, spectra, missing)
    usable = ~np.isnan(spectra).any(1) & (missing.mean(1) < 0.5)[:, None]
    spectra.swapaxes(1, 2)[~usable] = np.nan
    result = np.zeros((3, *predictor.precision.shape))
    result[0] = gaussian.outer_sum(spectra) / max(usable.sum(), 1)
    for lag in (1, 2):
        # Through differences, so that the few unpaired spectra cannot outweigh the noise.
        if pairs := np.count_nonzero(usable[lag:] & usable[:-lag]):
            changes = gaussian.outer_sum(spectra[lag:] - spectra[:-lag])
            result[lag] = result[0] - changes / (2 * pairs)
    return result


def learnt_fill(
    predictor: BandPredictor, lags: Array, wanted: Array, masked: Array, axis: SpectralAxis
) -> Fill:
    """Return the fill of `wanted`, which relies on none of `masked`, a superset of it."""
    modelled = np.zeros(wanted.shape, bool)
    modelled[predictor.bands] = wanted[predictor.bands]
    band, column = np.nonzero(wanted[predictor.bands])
    weights = _centred_weights(predictor, lags, band, column, masked[predictor.bands])
    weights, bias = _unscaled(weights, predictor.centring, modelled.ravel())
    alone = np.diff(weights.indptr) == 0
    modelled[predictor.bands[band[alone]], column[alone]] = False

    rest = wanted & ~modelled
    whole_row = masked.all(1, keepdims=True)
    # Beyond the last good band nothing tells the level of one, so it gets no value.
    good = ~whole_row[axis.order]
    inner = np.empty_like(good)
    inner[axis.order] = np.maximum.accumulate(good) & np.maximum.accumulate(good[::-1])[::-1]
    along = axis.interpolation(rest & whole_row & inner, masked)
    across = line_fill(rest & ~(whole_row & inner), masked, axis=1)
    physical = axis.physical or GainOffset.of(1, np.zeros(wanted.shape))
    spectral, shift = _unscaled(along.weights, physical, along.targets)
    targets = np.concatenate([np.flatnonzero(modelled), along.targets, across.targets])
    weights = sparse.vstack([weights[~alone], spectral, across.weights], "csr")
    bias = np.concatenate([bias[~alone], shift, np.zeros(len(across.targets))])
    order = np.argsort(targets)
    complete = Completion(predictor, masked)
    return Fill(targets[order], weights[order].astype(np.float32), None, complete, bias[order])


def _unscaled(
    weights: sparse.csr_matrix, scale: GainOffset, at: Array
) -> tuple[sparse.csr_matrix, Array]:
    """Return the weights and the bias that do on readings what `weights` do on scaled values.

    `at` indexes the targets in the flat plane.
    """
    gain, offset = (plane.ravel()[at].astype(np.float64) for plane in scale)
    bias = (weights @ scale.offset.ravel() - offset) / gain
    entries = weights.data * scale.gain.take(weights.indices)
    entries = entries / np.repeat(gain, np.diff(weights.indptr))
    return sparse.csr_matrix((entries, weights.indices, weights.indptr), weights.shape), bias


@dataclass(frozen=True)
class Completion:
    """Writes predictions over unusable donors, without relying on the elements `masked`."""

    predictor: BandPredictor
    masked: Array

    def __call__(self, frames: Array) -> None:
        """An empty pixel gets the mean spectrum, which has no residual to lend.

        That does not serve beside a column that has too few bands of its own to be predicted from.
        """
        predictor, masked = self.predictor, self.masked
        predictor.complete(frames, masked)
        poor = (~masked[predictor.bands]).sum(0) < LEAST_BANDS
        empty = np.isnan(frames).all(1) & ~ndimage.maximum_filter(poor, 3)
        frame, column = np.nonzero(empty)
        mean = -predictor.centring.offset / predictor.centring.gain
        frames[frame[:, None], predictor.bands, column[:, None]] = mean[predictor.bands].T[column]


def _centred_weights(
    predictor: BandPredictor, lags: Array, band: Array, column: Array, missing: Array
) -> sparse.csr_matrix:
    """Return (target, element) weights on centred values."""
    residual = gaussian.residual_weights(predictor.precision, missing[:, column].T, band)
    own = -residual
    own[missing[:, column].T] = 0
    parts = [(np.arange(len(band)), column, own)]

    # Kriging of what the other bands cannot tell: a gas plume, or all of a one-band image.
    variance, near, far = (np.einsum("ij,ij->i", residual @ lag, residual) for lag in lags)
    before, after, weight = between(missing, (band, column), 1)
    fraction = np.where(
        after > before, robust.divide(2 * near, variance + far, 0), robust.divide(near, variance, 0)
    )
    distance = np.minimum(np.abs(column - before), np.abs(after - column))
    fraction = np.clip(fraction, 0, 1) ** distance * (before >= 0)
    fraction[missing[:, column].all(0) & (before >= 0)] = 1
    for side, part in ((before, fraction * (1 - weight)), (after, fraction * weight)):
        chosen = np.flatnonzero((fraction > _LEAST_BORROWED) & (part > 0))
        lacking = (missing[:, column[chosen]] | missing[:, side[chosen]]).T
        theirs = gaussian.residual_weights(predictor.precision, lacking, band[chosen])
        parts.append((chosen, side[chosen], theirs * part[chosen, None]))

    targets, columns, values = (np.concatenate(each) for each in zip(*parts))
    rows, width = predictor.centring.gain.shape
    entry, place = np.nonzero(values)
    donors = predictor.bands[place] * width + columns[entry]
    return sparse.csr_matrix(
        (values[entry, place], (targets[entry], donors)), (len(band), rows * width)
    )
