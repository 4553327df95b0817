"""Samples that stand out of their own pixel's spectrum, whatever column they lie in.

`Screen` does without an element in all frames. After resampling, a fault passes through many
columns, so here each pixel does without its own outliers.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..codes import Array, Mapper
from ..kind import LEAST_BANDS
from ..on_demand import ndimage
from ..stats import robust
from ..stats.blas import matmul
from ..stats.cells import is_narrow
from ..stats.interpolation import places
from ..thresholds import Thresholds
from ..validity.resampling import copied_fraction
from . import gaussian
from .band_runs import BandRuns, longest_run, most_outliers
from .bands import BandPredictor, Learner
from .screen import MEAN_SIZE, MOST_HOLES

_CACHED = 1 << 19  # samples treated at a time
_ENLARGED = 0.25  # of the cells are copies; a band of half the resolution has twice as many
_LINES = 16  # which tell that
_PATCH = 3  # cells; what is as wide is ground, and would stay an outlier if it were never learnt
_TAIL = (0.9, 1.645)  # a quantile that few faults reach, and its sigmas in normal noise
_ROUNDS = 3  # of learning; with more, what is missed of a fault begins to hide the rest


class Outliers(NamedTuple):
    """The centred (column, band, frame) spectra of a `predictor`, `mended` of their outliers, and
    their `residuals`, which are NaN where they are not judged. A residual's sigma is its band's
    `sigma` times its pixel's `scale`.

    The bands `left_out` of a pixel predict no other. Those that are `outlying` miss their own
    prediction, and lie in no patch that does. In a `settled` pixel the other bands agree.
    """

    predictor: BandPredictor
    sigma: Array
    mended: Array
    residuals: Array
    left_out: Array
    outlying: Array
    scale: Array
    settled: Array

    def within(self, columns: slice, frames: slice) -> Outliers:
        """Return a part of the window."""
        return Outliers(*self[:2], *(each[columns, ..., frames] for each in self[2:]))

    def spectra(self, bands: slice | int) -> Array:
        """Return some bands of the centred spectra, with their outliers."""
        return np.asarray(
            self.mended[:, bands] + self.left_out[:, bands] * self.residuals[:, bands]
        )

    def without(self, run: slice, band: int) -> tuple[Array, Array]:
        """Return a `band`'s residuals and sigmas if all pixels leave out a `run` around it."""
        precision, own = self.predictor.precision, band - run.start
        covariance = gaussian.conditional(precision, np.arange(run.start, run.stop))[0]
        weights = (covariance[own] * np.diag(precision)[run]).astype(np.float32)
        image = weights @ np.where(self.left_out[:, run], np.float32(0), self.residuals[:, run])
        image += self.left_out[:, band] * self.residuals[:, band]
        return image, self.sigma[band] * np.sqrt(weights[own]) * self.scale

    def predictions(self, frames: Array, chosen: Array) -> tuple[tuple[Array, ...], Array]:
        """Return the index in the screened `frames` of some samples, and their predictions."""
        column, band, frame = at = places(chosen)
        index = frame, self.predictor.bands[band], column
        return index, frames[index] - self.residuals[at] / self.predictor.centring.gain[index[1:]]


def find_outliers(
    predictor: BandPredictor, frames: Array, masked: Array, limits: Thresholds
) -> Outliers:
    """Screen (frame, row, column) readings."""
    rounding = robust.quantum(frames) / 2 * robust.median(predictor.centring.gain[predictor.bands])
    sigma = predictor.unit / np.sqrt(np.diag(predictor.precision))
    sigma = np.fmax(sigma, rounding).astype(np.float32)
    spectra = predictor.spectra(frames)
    spectra[masked[predictor.bands].T] = np.nan
    residuals, scale = np.empty_like(spectra), np.empty_like(spectra[:, :1])
    left_out, outlying, settled = (np.empty(each.shape, bool) for each in (spectra, spectra, scale))
    outputs = spectra, residuals, left_out, outlying, scale, settled  # `spectra` is mended in place
    precision, runs = predictor.precision, BandRuns.of(predictor.precision)
    step = max(_CACHED // spectra[0].size, 1)
    for first in range(0, len(spectra), step):
        parts = [each[first : first + step].swapaxes(1, 2) for each in outputs]
        pixels = parts[0].reshape(-1, len(sigma))
        for part, values in zip(parts, _screened(pixels, precision, runs, sigma, limits)):
            part[...] = values.reshape(part.shape)
    outlying[:, _coarser(frames[:: len(frames) // _LINES + 1, predictor.bands])] = False
    for band in np.flatnonzero(outlying.any((0, 2))):
        at = np.nonzero(outlying[:, band])
        outlying[:, band][at] = is_narrow(residuals[:, band], at, _PATCH)
    return Outliers(predictor, sigma, *outputs[:4], scale[:, 0], settled[:, 0])


def _coarser(lines: Array) -> Array:
    """Tell which bands were enlarged to the others' grid, and so lack the ground's detail."""
    own = [copied_fraction(lines[:, [band]]) for band in range(lines.shape[1])]
    return np.array(own) > copied_fraction(lines) + _ENLARGED


def _screened(
    spectra: Array, precision: Array, runs: BandRuns, sigma: Array, limits: Thresholds
) -> tuple[Array, ...]:
    """Leave out the worst run of bands of each (pixel, band) spectrum, until the rest agree.

    Return what `Outliers` holds, from `mended` on.
    """
    bands, diagonal = len(sigma), np.diag(precision).astype(np.float32)
    weights = (precision / diagonal).astype(np.float32)
    mended, residuals = np.full((2, *spectra.shape), np.nan, np.float32)
    left_out, scale = np.isnan(spectra), np.ones((len(spectra), 1), np.float32)
    pixels = np.flatnonzero(left_out.mean(1) <= MOST_HOLES)
    spare = np.full(len(spectra), most_outliers(bands))
    while pixels.size:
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
        noise = np.square(sigma * np.minimum(scale[pixels], limits.poor_fit * least[:, None]))
        gradients = rest * diagonal
        total = np.einsum("ij,ij->i", own, gradients)
        worst = runs.worst(gradients, total, noise * diagonal, limits.outlying) & ~left_out[pixels]
        spare[pixels] -= worst.sum(1)
        more = worst.any(1) & (spare[pixels] >= 0)
        pixels = pixels[more]
        left_out[pixels] |= worst[more]
    outlying = left_out & (np.abs(residuals) > limits.outlying * sigma * scale)
    return mended, residuals, left_out, outlying, scale, (spare >= 0)[:, None]


def learn_without_outliers(
    frames: Array, masked: Array, limits: Thresholds, each: Mapper
) -> tuple[BandPredictor, Outliers, Array] | None:
    """Return a predictor that has not learnt the outliers of a sample, those outliers, and the
    sample with predictions for them. It lacks the pixels in which those may be wrong.
    """
    mended = np.where(_between_steps(frames, limits), np.float32(np.nan), frames)
    learner = Learner(mended, masked, each=each)
    for _ in range(_ROUNDS):
        if len(learner.bands) < LEAST_BANDS:
            return None
        found = find_outliers(learner.fit(masked, limits), frames, masked, limits)
        index, values = found.predictions(frames, found.outlying)
        mended = frames.copy()
        mended[index] = values
        mended.swapaxes(1, 2)[~found.settled.T] = np.nan
        learner = Learner(mended, masked, each=each)
    predictor = learner.fit(masked, limits)
    return replace(predictor, unit=predictor.unit * _tails(found)[predictor.bands]), found, mended


def _tails(found: Outliers) -> Array:
    """Return the factor by which each row's sigma would explain its larger residuals, as those of
    ground that clipped bands predict poorly.
    """
    sizes = np.where(found.left_out, np.nan, np.abs(found.residuals) / found.scale[:, None])
    larger = robust.quantile(sizes.swapaxes(0, 1).reshape(len(found.sigma), -1), _TAIL[0])
    return found.predictor.plane(np.fmax(larger / (_TAIL[1] * found.sigma), 1)[None], 1)[:, 0]


def _between_steps(frames: Array, limits: Thresholds) -> Array:
    """Tell which samples lie between a step of their spectrum and one back, or its end.

    That needs nothing learnt. A covariance that included two faults of one column would predict
    each from the other. A rare material has steps in most bands, and must be learnt.
    """
    images = frames.swapaxes(0, 1).reshape(frames.shape[1], -1)
    low, high = robust.quantiles(images, (0.1, 0.9))
    images = robust.divide(images - low[:, None], (high - low)[:, None])
    steps = np.diff(images, axis=0)
    steps -= robust.median(steps, keepdims=True)
    size = robust.divide(np.abs(steps), robust.sigma(steps, centre=0, keepdims=True))
    large = size > limits.outlier * np.fmax(robust.sigma(size, 0, centre=0), 1)
    longest, ends = longest_run(len(images)), ((1, 1), (0, 0))
    up, down = (np.pad(large & way, ends, constant_values=True) for way in (steps > 0, steps < 0))
    between = np.zeros(images.shape, bool)
    for first, last in (up, down), (down, up):
        after = ndimage.maximum_filter1d(first[:-1], longest, 0, origin=(longest - 1) // 2)
        between |= after & ndimage.maximum_filter1d(last[1:], longest, 0, origin=-(longest // 2))
    return between.reshape(len(images), len(frames), -1).swapaxes(0, 1)
