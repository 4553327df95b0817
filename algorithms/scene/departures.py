"""Every sample's departure from what the other bands of its pixel predict.

The scene and the atmosphere cancel in it, and what is left is noise and the detector's faults.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import robust
from ..codes import Array
from ..repair.interpolation import nearest_good
from . import gaussian
from .model import SceneModel

LEAST_BANDS = 8  # with fewer, a fault in one band cannot be told from a change of the scene

_CHUNK_COLUMNS = 16
_TAIL = 2.5  # sigma; an element is suspect by the squares of what its samples exceed this by
_ROUNDS = 6
_MOST_SUSPECTS = 0.3  # share of a column, beyond the elements that are known to be faulty
_FAMILIAR = 5.0  # deviations from the mean spectrum, beyond which the model is trusted less
_SHARED_FROM = 2.0  # sigma in the neighbours, from which a departure is the scene's
_SHARED_DOUBT = 0.3  # the share of such a feature that may differ from column to column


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


class Departures(NamedTuple):
    """(column, band, frame) `scores`, in units of the (column, band) `sigma` of centred values.

    `scale` is (column, frame): how much worse than usual each pixel is predicted. Of the
    (column, band) elements, no prediction relies on the `suspects`, which include the `missing`.
    """

    model: SceneModel
    scores: Array
    sigma: Array
    scale: Array
    suspects: Array
    missing: Array

    def series(self, column: Array, band: Array) -> Series:
        """Return these elements' scores without what the columns beside them show too.

        A gas plume or a rare mineral is wider than one column. A blink is not.
        """
        own = self.scores[column, band]
        around = [own]
        for step in (-1, 1):
            other = column
            for _ in range(2):
                found = nearest_good(self.missing, (np.maximum(other, 0), band), 0, step)
                other = np.where(other < 0, -1, found)
                size = np.where(
                    other < 0, np.nan, self.sigma[other, band] / self.sigma[column, band]
                )
                around.append(self.scores[other, band] * size[:, None].astype(np.float32))
        shared = robust.median(np.stack(around, -1))
        scale = self.scale[column]
        shared[~(np.abs(shared) > _SHARED_FROM * scale)] = 0
        rows = self.model.bands[band]
        sigma = self.sigma[column, band] / self.model.scaling.gain[rows, column]
        noise = np.hypot(scale, _SHARED_DOUBT * shared)
        beside = around[1] - shared, around[3] - shared
        return Series(rows, column, own - shared, noise, sigma, beside)


def screen(model: SceneModel, frames: Array, untrusted: Array, doubted: Array) -> Departures:
    """Score (frame, row, column) readings without relying on the `untrusted` or `doubted` elements,
    nor on any that prove restless. So one band's blink does not leak into the others' scores.
    """
    missing = untrusted[model.bands].T
    suspects = missing | doubted[model.bands].T
    scores = np.empty((*missing.shape, len(frames)), np.float32)
    sigma, scale = np.empty(missing.shape), np.empty((len(missing), len(frames)), np.float32)
    judge = _Judge(model)
    for first in range(0, len(missing), _CHUNK_COLUMNS):
        part = slice(first, first + _CHUNK_COLUMNS)
        spectra = model.spectra(frames, part)
        spectra[missing[part]] = 0
        gaps = np.isnan(spectra) if np.isnan(spectra.max()) else None
        if gaps is not None:
            gaussian.complete(model.precision, spectra, suspects[part])
            np.nan_to_num(spectra, copy=False)
        for column, values in enumerate(spectra, first):
            sigma[column], scale[column] = judge(values, suspects[column], scores[column])
        if gaps is not None:
            scores[part][gaps] = np.nan
    return Departures(model, scores, sigma, scale, suspects, missing)


def restlessness(scores: Array, scale: Array) -> Array:
    """Return a measure of (band, frame) scores that passes 1 for about 1 good element in 500."""
    excess = np.abs(scores)
    excess /= scale
    excess -= _TAIL
    np.fmax(excess, 0, out=excess)
    return np.einsum("...i,...i->...", excess, excess) / (7 + 0.02 * scores.shape[-1])


class _Judge:
    """Scores one column at a time, whose values then stay in the processor's cache."""

    def __init__(self, model: SceneModel) -> None:
        self._precision, self._unit = model.precision, model.unit
        self._diagonal = np.diag(model.precision)
        self._whitening = model.precision.astype(np.float32)
        self._leak = model.precision**2 / np.outer(self._diagonal, self._diagonal)

    def __call__(self, values: Array, suspects: Array, scores: Array) -> tuple[Array, Array]:
        """Write (band, frame) `scores` and add to `suspects`. Return sigma and the scale."""
        room = int(_MOST_SUSPECTS * (~suspects).sum())
        for remaining in range(_ROUNDS, -1, -1):
            sigma, scale = self._score(values, np.flatnonzero(suspects), scores)
            restless = restlessness(scores, scale)
            found = np.flatnonzero((restless > 1) & ~suspects)
            if not (found.size and remaining and room):
                break
            found = found[np.argsort(-restless[found])]
            echo = np.triu(self._leak[np.ix_(found, found)] * restless[found, None], 1).max(0)
            found = found[restless[found] > 4 * echo][:room]
            found = found if found.size else np.argmax(restless * ~suspects)[None]
            suspects[found] = True
            room -= len(found)
        return sigma, scale

    def _score(self, values: Array, left_out: Array, scores: Array) -> tuple[Array, Array]:
        covariance, weights = gaussian.conditional(self._precision, left_out)
        readings = values[left_out]
        values[left_out] = 0
        predicted = -weights.astype(np.float32) @ values
        values[left_out] = predicted
        np.matmul(self._whitening, values, out=scores)
        strangeness = np.sqrt(np.einsum("ij,ij->j", values, values) / len(values))
        values[left_out] = readings
        scores[left_out] = readings - predicted

        remainder = self._diagonal - np.einsum("ij,ij->j", self._precision[left_out], weights)
        deviation = np.sqrt(np.maximum(remainder, 1e-9 * self._diagonal))
        sigma = 1 / deviation
        sigma[left_out] = deviation[left_out] = np.sqrt(np.diag(covariance))
        scores *= (1 / (deviation * self._unit)).astype(np.float32)[:, None]
        share = np.full(len(values), 1.15 / max(len(values) - len(left_out), 1), np.float32)
        share[left_out] = 0  # the mean size of pure noise, 0.8, stays a little under 1
        scale = np.maximum(share @ np.abs(scores), strangeness / _FAMILIAR)
        return sigma * self._unit, np.maximum(scale, 1)
