"""Samples that stand out of their own pixel's spectrum in one band, whatever column they lie in.

`Screen` does without an element in all frames. After resampling, a fault passes through many
columns, so here each pixel does without its own outliers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array, Mapper
from ..kind import LEAST_BANDS
from ..on_demand import ndimage
from ..stats import robust
from ..stats.blas import matmul
from ..stats.interpolation import places
from ..thresholds import Thresholds
from ..validity.resampling import copied_fraction
from . import gaussian
from .bands import BandPredictor, Learner
from .screen import MEAN_SIZE, MOST_HOLES

_MOST = (0.1, 2)  # outliers in a pixel: the fraction of its bands, or so many if that is more
_CACHED = 1 << 19  # samples treated at a time
_ENLARGED = 0.25  # of the cells are copies; a band of half the resolution has twice as many
_LINES = 16  # which tell that
_ROUNDS = 4  # of learning


class Outliers(NamedTuple):
    """The centred (column, band, frame) spectra of a `predictor`, `mended` of their outliers, and
    their `residuals`, which are NaN where they are not judged. A residual's sigma is its band's
    `sigma` times its pixel's `scale`.

    An outlier is `lone` if the adjacent bands do not share it, as they do a material's feature.
    """

    predictor: BandPredictor
    sigma: Array
    mended: Array
    residuals: Array
    lone: Array
    scale: Array

    def predictions(self, frames: Array, chosen: Array) -> tuple[tuple[Array, ...], Array]:
        """Return the index in the screened `frames` of some samples, and their predictions."""
        column, band, frame = at = places(chosen)
        index = frame, self.predictor.bands[band], column
        return index, frames[index] - self.residuals[at] / self.predictor.centring.gain[index[1:]]


def find_outliers(
    predictor: BandPredictor,
    frames: Array,
    masked: Array,
    limits: Thresholds,
    noise: Array | float = 1.0,
) -> Outliers:
    """Screen (frame, row, column) readings. `noise` is each band's, over what is predicted."""
    rounding = robust.quantum(frames) / 2 * robust.median(predictor.centring.gain[predictor.bands])
    sigma = predictor.unit * noise / np.sqrt(np.diag(predictor.precision))
    sigma = np.fmax(sigma, rounding).astype(np.float32)
    spectra, unread = predictor.spectra(frames), masked[predictor.bands].T
    spectra[unread] = np.nan
    holes = np.isnan(spectra)
    holes &= ~holes.all(1, keepdims=True) & ~unread[..., None]
    residuals, lone = np.empty_like(spectra), np.empty_like(holes)
    scale = np.empty_like(spectra[:, :1])
    outputs = spectra, residuals, lone, scale  # the spectra are mended in place
    step = max(_CACHED // spectra[0].size, 1)
    for first in range(0, len(spectra), step):
        parts = [each[first : first + step].swapaxes(1, 2) for each in outputs]
        pixels = parts[0].reshape(-1, len(sigma))
        for part, values in zip(parts, _screened(pixels, predictor.precision, sigma, limits)):
            part[...] = values.reshape(part.shape)
    if holes.any():  # beside a clipped sample, nothing tells a fault from the edge of that ground
        lone &= ~ndimage.maximum_filter(holes, (3, 1, 3))
    lone[:, _coarser(frames[:: len(frames) // _LINES + 1, predictor.bands])] = False
    return Outliers(predictor, sigma, spectra, residuals, lone, scale[:, 0])


def _coarser(lines: Array) -> Array:
    """Tell which bands were enlarged to the others' grid, and so lack the ground's detail."""
    own = [copied_fraction(lines[:, [band]]) for band in range(lines.shape[1])]
    return np.array(own) > copied_fraction(lines) + _ENLARGED


def _screened(
    spectra: Array, precision: Array, sigma: Array, limits: Thresholds
) -> tuple[Array, Array, Array, Array]:
    """Leave out the worst band of each (pixel, band) spectrum, until the rest agree.

    Return what `Outliers` holds, from `mended` on.
    """
    bands, diagonal = len(sigma), np.diag(precision)
    weights = (precision / diagonal).astype(np.float32)
    mended, residuals = np.full((2, *spectra.shape), np.nan, np.float32)
    left_out, scale = np.isnan(spectra), np.ones((len(spectra), 1), np.float32)
    pixels = np.flatnonzero(left_out.mean(1) <= MOST_HOLES)
    for _ in range(max(round(_MOST[0] * bands), _MOST[1]) + 1):
        own = np.where(left_out[pixels], np.float32(np.nan), spectra[pixels])
        gaussian.complete(precision, own.T[None], np.zeros((1, bands), bool))
        rest = matmul(own, weights)
        mended[pixels], residuals[pixels] = own, spectra[pixels] - own + rest
        # As in `Screen`, a pixel's sigma grows with its misfit, and with its spectrum's distance.
        size = np.abs(rest) / sigma
        top, others = size.max(1), np.count_nonzero(~left_out[pixels], axis=1) - 1
        least = np.maximum(np.sqrt(np.square(own).mean(1)) / limits.unfamiliar, 1)
        scale[pixels, 0] = np.maximum((size.sum(1) - top) / (MEAN_SIZE * others), least)
        # A large misfit may be an outlier's own leak into the other bands.
        more = top > limits.outlying * np.minimum(scale[pixels, 0], limits.poor_fit * least)
        pixels = pixels[more]
        if not pixels.size:
            break
        left_out[pixels, (np.square(rest[more]) * diagonal).argmax(1)] = True
    scores = np.pad(np.abs(residuals) / (sigma * scale), ((0, 0), (1, 1)))
    own, adjacent = scores[:, 1:-1], np.maximum(scores[:, 2:], scores[:, :-2])
    lone = left_out & (own > limits.outlying)
    lone &= adjacent < np.maximum(limits.blur * own, limits.outlying)
    lone[pixels] = False  # which have too many outliers
    return mended, residuals, lone, scale


def learn_without_outliers(
    frames: Array, masked: Array, limits: Thresholds, each: Mapper
) -> tuple[Outliers, Array] | None:
    """Return the outliers of a sample, from a predictor that has not learnt the lone ones, and the
    sample with predictions for those.
    """
    mended = np.where(_spectral_spikes(frames, limits), np.float32(np.nan), frames)
    for _ in range(_ROUNDS):
        learner = Learner(mended, masked, each=each)
        if len(learner.bands) < LEAST_BANDS:
            return None
        found = find_outliers(learner.fit(masked, limits), frames, masked, limits)
        index, values = found.predictions(frames, found.lone)
        mended = frames.copy()
        mended[index] = values
    return found, mended


def _spectral_spikes(frames: Array, limits: Thresholds) -> Array:
    """Tell which samples lie far beyond both adjacent bands, before anything is learnt.

    A covariance that included two faults of one column would predict each from the other.
    """
    images = frames.swapaxes(0, 1).reshape(frames.shape[1], -1)
    low, high = robust.quantiles(images, (0.1, 0.9))
    images = robust.divide(images - low[:, None], (high - low)[:, None])
    steps = np.diff(np.pad(images, ((1, 1), (0, 0)), "reflect"), axis=0)
    steps -= robust.median(steps, keepdims=True)
    scores = robust.divide(steps, robust.sigma(steps, centre=0, keepdims=True))
    spikes = np.minimum(*(np.sign(scores[1:]) * each for each in (scores[1:], -scores[:-1])))
    return (spikes > limits.outlier).reshape(len(images), len(frames), -1).swapaxes(0, 1)
