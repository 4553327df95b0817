"""What an element should read, given the 24 others of its 5x5 window.

The background is a Gaussian field whose covariance is learnt from the recording, so that clouds,
readout patterns and plain noise each get their best linear prediction. A point target is a blurred
spot on top of it, of unknown place, width and brightness.
"""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..predict.psf import PLANES, RIM, gaussian_spots
from .windows import CENTRE, EDGES, SIZE

_PRIOR_WINDOWS = 30  # the weight of white noise in the covariance
_DETAILED_SHARE = 0.12
_WIDTHS = (0.45, 0.55, 0.65, 0.77, 0.92, 1.15, 1.5)  # standard deviations, in pixels
_NEAR = (0.125, 0.25, 0.375, 0.5, 0.65, 0.8, 1.0, 1.25, 1.55, 1.9, 2.4)  # pixels off the centre
_TYPICAL_PEAK = 30.0  # sigma; the scale of a spot's Cauchy prior
_SHAPE_ERROR = 0.04  # of the predicted excess: no real spot is exactly Gaussian
_LARGEST = 1e12  # sigma; its square must fit float32
_CHUNK = 16  # samples fitted at a time, to stay in the cache


class Surroundings:
    """The covariance of a window, learnt from (window, 25) examples and a guess at their noise."""

    def __init__(self, examples: Array, noise: float, least_noise: float) -> None:
        examples = examples[np.isfinite(examples).all(1)].astype(np.float64)
        self.unit = noise
        examples = (examples - examples.mean(1, keepdims=True)) / noise
        covariance = np.eye(SIZE)
        for _ in range(3 if len(examples) else 0):
            # Windows that hold a target or an unknown fault are left out.
            distance = (examples @ np.linalg.inv(_free_of_planes(covariance)) * examples).sum(1)
            kept = examples[distance <= 3 * np.median(distance)]
            covariance = kept.T @ kept + _PRIOR_WINDOWS * np.eye(SIZE)
            covariance = (covariance + covariance[::-1, ::-1]) / (2 * (len(kept) + _PRIOR_WINDOWS))
        values, vectors = np.linalg.eigh(covariance)
        values = np.maximum(values, max((least_noise / noise) ** 2, 1e-7 * values[-1]))
        self._covariance = _free_of_planes(vectors * values @ vectors.T)

    @cached_property
    def edges_from_rim(self) -> Array:
        """The (16, 4) weights that predict the centre's nearest neighbours from the rim."""
        rim = self._covariance[RIM]
        return np.linalg.solve(rim[:, RIM], rim[:, EDGES])

    def ring(self, usable: Array) -> Ring:
        """Return the prediction from the places `usable`, indices into the window."""
        return Ring(self._covariance * self.unit**2, usable)


class Models(NamedTuple):
    """The surroundings of what changes, of the still image, and of its most detailed parts."""

    moving: Surroundings
    still: Surroundings
    detailed: Surroundings


def most_detailed(examples: Array) -> Array:
    """Return the (window, 25) examples that a plane fits worst."""
    examples = examples[np.isfinite(examples).all(1)]
    detail = (examples - examples @ PLANES @ np.linalg.pinv(PLANES)).std(1)
    return examples[np.argsort(-detail)[: int(_DETAILED_SHARE * len(detail))]]


class Ring:
    """Predicts a window's centre from some of its other places, whose mean must be 0.

    `weights` give the background, with the standard deviation `error`. `whiten` turns the
    readings into independent values of unit variance, `freedom` of which carry information.
    """

    def __init__(self, covariance: Array, usable: Array) -> None:
        values, vectors = np.linalg.eigh(covariance[np.ix_(usable, usable)])
        self.whiten, self.colour = vectors / np.sqrt(values), (vectors * np.sqrt(values)).T
        cross = covariance[CENTRE, usable] @ self.whiten
        self.weights = self.whiten @ cross
        self.error = float(np.sqrt(covariance[CENTRE, CENTRE] - cross @ cross))
        self.freedom = max(len(usable) - 3, 1)
        self._usable = usable

    def likeness(self, white: Array) -> Array:
        """Return, in sigma, how well (..., place) whitened readings match a spot near by."""
        samples = white.clip(-_LARGEST, _LARGEST).astype(np.float32).reshape(-1, white.shape[-1])
        matches = self._templates(fine=False)[0].T @ samples.T
        return np.abs(matches).max(0).reshape(white.shape[:-1])

    def spot(self, white: Array, usual: Array, chance: Array | float) -> tuple[Array, Array]:
        """Return what a spot adds to the prediction, and the variance of the sum.

        `white` is (sample, place), and `usual` its mean square without a spot. All spots, and
        none, are averaged by their posterior; `chance` is the prior odds of there being one.
        """
        chance, white = np.broadcast_to(chance, len(white)), white.clip(-_LARGEST, _LARGEST)
        parts = [
            self._fit(white[at : at + _CHUNK], usual[at : at + _CHUNK], chance[at : at + _CHUNK])
            for at in range(0, len(white), _CHUNK)
        ]
        return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])

    def _fit(self, white: Array, usual: Array, chance: Array) -> tuple[Array, Array]:
        shapes, lift, peak = self._fine
        match = white.astype(np.float32) @ shapes
        square = match * match
        best = square.max(1)
        misfit = np.maximum(((white**2).sum(1) - best) / max(self.freedom - 3, 1), usual)
        scale = (1 / misfit).astype(np.float32)[:, None]
        square *= scale
        top = best * scale[:, 0]
        weight = np.exp(np.maximum((square - top[:, None]) / 2, -50))
        weight *= peak / (1 + square * peak**2)
        none = np.exp(-np.minimum(top / 2, 50)) * len(peak) * np.sqrt(np.pi / 2) / chance
        total = weight.sum(1) + none
        mean = (weight * match) @ lift / (total * np.sqrt(misfit))
        scatter = np.maximum((weight * (square + 1)) @ lift**2 / total - mean**2, 0)
        variance = misfit * (1 + scatter + (_SHAPE_ERROR * mean) ** 2) * self.error**2
        return mean * np.sqrt(misfit) * self.error, variance

    @cached_property
    def _fine(self) -> tuple[Array, Array, Array]:
        return self._templates(fine=True)

    def _templates(self, *, fine: bool) -> tuple[Array, Array, Array]:
        """Return whitened unit spots, and for each its excess at the centre and its peak."""
        spots = _spots(fine)
        ring = spots[:, self._usable]
        white = ring @ self.whiten
        size = np.maximum(np.sqrt((white**2).sum(1)) * self.error, 0.05)
        lift = (spots[:, CENTRE] - ring @ self.weights) / size
        peak = 1 / (size * _TYPICAL_PEAK)
        shapes = white.T * (self.error / size)
        return shapes.astype(np.float32), lift.astype(np.float32), peak.astype(np.float32)


def _free_of_planes(covariance: Array) -> Array:
    """Let the level and the slopes be anything, so that every prediction follows them exactly."""
    return covariance + 1e3 * np.trace(covariance) * PLANES @ PLANES.T


@lru_cache(maxsize=2)
def _spots(fine: bool) -> Array:
    """Return (spot, 25) Gaussian spots whose brightest sample is 1."""
    near = np.array(_NEAR if fine else (0.7, 1.5))
    return gaussian_spots(_WIDTHS if fine else (0.7,), np.r_[-near, 0, near])
