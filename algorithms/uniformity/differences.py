"""What neighbouring columns differ by, measured apart in each half of the track.

The ground seldom changes from one column to the next, and a detector's pattern always does. Values
are (column, band, frame); a pair is a column and the next.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..codes import Array
from ..stats import robust
from ..stats.blas import matmul
from .spectra import covariance, few_frames, total

_SCENE = 4.0  # times the noise's variance: a weaker component is averaged with equal weights
_MOST_COMPONENTS = 8
_REWEIGHTINGS = 3
_OWN = 0.3  # the say of a pair's own residual in its activity, beside that of its surroundings
_FLAT = 30  # the percentile of activity below which all ground counts as flat
_REACH = 3.0  # standard deviations of the signal
_PAIRS_AT_ONCE = 1 << 17  # samples, which stay in the cache


class Halves(NamedTuple):
    """(half, pair, band) `values`, and their (pair, band) `weight`: 1 if typical, 0 if unknown."""

    values: Array
    weight: Array


class GroundStatistics(NamedTuple):
    """The bands' `covariance`, the matrix that leaves their `unpredicted` part, and their `noise`.

    A single band's noise includes the texture of its ground.
    """

    covariance: Array
    unpredicted: Array
    noise: Array


class NormalEquations(NamedTuple):
    """The normal equations of each pair's differences on 1, u and u^2, as (3, 4, half, pair, band)
    `sums`. u is the signal less `level`, over `deviation`; its square is held beyond `reach`.
    """

    level: Array
    deviation: Array
    reach: Array
    sums: Array

    def term(self, power: int, higher: Array | None = None) -> Halves:
        """Return the coefficient of u or u^2, free of lower powers, given the next `higher` one."""
        sums = self.sums[: power + 1].copy()
        if higher is not None:
            sums[:, 3] -= sums[:, power + 1] * higher
        for lower in range(power):
            factor = robust.divide(sums[lower + 1 :, lower], sums[lower, lower], 0)
            sums[lower + 1 :] -= factor[:, None] * sums[lower]
        leverage = np.maximum(sums[power, power], 0)
        return in_halves(robust.divide(sums[power, 3], leverage, 0), leverage)

    def mean(self, power: int) -> Array:
        """Return the (half, pair, band) mean of u or u^2."""
        return robust.divide(self.sums[0, power], self.sums[0, 0], 0)


class Differences:
    """The `scene` of `values`, and their differences' weighted `mean` where a spectrum is `known`.

    `known` is (column, 1, frame), and the other spectra hold any finite number.
    """

    def __init__(self, values: Array, known: Array) -> None:
        self._values, self._known = values, known
        bands, frames = values.shape[1:]
        self._halves = np.s_[..., : frames // 2], np.s_[..., frames // 2 :]
        paired = known[1:] & known[:-1]
        few, seen = few_frames(values), few_frames(known, bands)
        narrow = _centred_covariance(np.diff(few, axis=0), seen[1:] & seen[:-1])
        scale = np.diag(np.linalg.inv(narrow)) ** -0.5
        strengths, vectors = np.linalg.eigh(narrow / np.outer(scale, scale))
        strengths, vectors = strengths[::-1], vectors[:, ::-1]
        into, back = vectors.T / scale, vectors * scale[:, None]
        unpredicted = matmul(back / np.maximum(strengths, 1), into) if bands > 1 else np.eye(1)
        count = int(np.clip((strengths > _SCENE).sum(), 1, _MOST_COMPONENTS))
        into, back, strengths = into[:count], back[:, :count], strengths[:count, None]

        parts = matmul((into / np.sqrt(strengths)).astype(np.float32), values)
        floor = ((bands > 1) / strengths).astype(np.float32)
        weights, centres, activity = _on_flat_ground(parts, known, floor, self._halves)
        self._weights = (
            self._ordinary(unpredicted / scale[:, None], paired) if bands > 1 else weights
        )
        means = []
        for half, centre in zip(self._halves, centres):
            weight = self._weights[half]
            sums = total(values[1:][half], weight) - total(values[:-1][half], weight)
            plain = robust.divide(sums, weight.sum(2), 0).astype(np.float64)
            means.append(
                plain + matmul(centre * np.sqrt(strengths.T) - matmul(plain, into.T), back.T)
            )
        first = [weights[:, :1][half].astype(np.float64) for half in self._halves]
        information = [robust.divide(w.sum(2) ** 2, total(w, np.sqrt(w)), 0) for w in first]
        self.mean = in_halves(np.array(means), np.array(information))
        noise = scale * np.sqrt((1 if bands > 1 else np.clip(activity, 1e-6, 1)) / 2)
        # The weak components of the ground show better between distant pixels than in differences.
        self.scene = GroundStatistics(narrow + _centred_covariance(few, seen), unpredicted, noise)

    def _ordinary(self, whitening: Array, paired: Array) -> Array:
        """Weigh all spectra alike, except those that the bands' covariance does not describe."""
        rows = whitening[:: max(len(whitening) // 12, 1)].astype(np.float32)
        residuals = np.diff(matmul(rows, self._values), axis=0)
        residuals -= _mean(residuals, paired.astype(np.float32))[..., None]
        distance = np.einsum("pbt,pbt->pt", residuals, residuals)[:, None]
        excess = robust.divide(distance, 3 * _percentile(distance, paired, 50), 0)
        return paired / np.maximum(excess, 1).astype(np.float32)

    def moments(self) -> NormalEquations:
        """Return the sums from which the differences' dependence on the signal follows."""
        columns, bands, frames = self._values.shape
        seen = few_frames(self._values).transpose(1, 0, 2)[:, few_frames(self._known, bands)[:, 0]]
        seen = seen if seen.size else np.zeros((bands, 1))
        level = seen.mean(1, dtype=np.float64)
        deviation = np.maximum(seen.std(1), self.scene.noise)
        unpredicted = (self.scene.unpredicted * deviation / deviation[:, None]).astype(np.float32)
        sums = np.empty((3, 4, 2, columns - 1, bands))
        step = max(_PAIRS_AT_ONCE // (bands * frames), 1)
        for first in range(0, columns - 1, step):
            pairs = slice(first, first + step)
            signal = self._values[first : first + step + 1] - level.astype(np.float32)[:, None]
            signal *= (1 / deviation).astype(np.float32)[:, None]
            residuals = matmul(unpredicted, signal) if bands > 1 else signal
            if bands > 1:  # a signal with the element's own noise would pass it off as a gain
                signal -= residuals
            u = signal[1:] + signal[:-1]
            u *= 0.5
            # A fire must not be the lever of a whole column.
            weights = (
                self._weights[pairs] / np.maximum(np.abs(u[:, bands // 2, None]) / _REACH, 1) ** 4
            )
            square = np.minimum(np.square(u), _REACH**2)
            factors = np.ones_like(weights), u, square, np.diff(residuals, axis=0)
            for i, weighted in enumerate((weights, weights * u, weights * square)):
                for j in range(i, 4):
                    for side, half in enumerate(self._halves):
                        sums[i, j, side, pairs] = total(weighted[half], factors[j][half])
        for i, j in ((1, 0), (2, 0), (2, 1)):
            sums[i, j] = sums[j, i]
        sums[:, 3] *= deviation
        return NormalEquations(level, deviation, _REACH * deviation, sums)


def _on_flat_ground(
    parts: Array, known: Array, floor: Array, halves: tuple[Any, ...]
) -> tuple[Array, list[Array], float]:
    """Average the differences of the scene's components, which have unit variance, in each half.

    The weights fall with the ground's activity: the squared residuals of the pair and of its
    neighbours, and the changes along the track, which no pattern can touch. Return the weights,
    the means and the median activity. The halves share nothing, or they would agree too well.
    """
    steps, paired = np.diff(parts, axis=0), known[1:] & known[:-1]
    along = np.square(np.diff(parts, axis=2)).mean(1, keepdims=True)
    along = np.pad(
        np.where(known[..., 1:] & known[..., :-1], along, 1), ((0, 0), (0, 0), (1, 1)), "edge"
    )
    along = along[1:] + along[:-1]
    along = (along[..., 1:] + along[..., :-1]) / 4
    sizes = [paired[half].shape[2] for half in halves]
    some = np.s_[..., :: sizes[0] // (64 // len(floor) + 8) + 1]
    centres = [
        np.nan_to_num(robust.median(np.where(paired[half][some], steps[half][some], np.nan)))
        for half in halves
    ]
    for done in range(_REWEIGHTINGS):
        residuals = steps - np.repeat(np.stack(centres, -1), sizes, -1)
        own = np.where(paired, np.square(residuals).mean(1, keepdims=True), along)
        if not done:  # frames that lie far apart say little of the ground between two columns
            ratio = robust.divide(_percentile(own, paired, 50), _percentile(along, paired, 50), 1)
            along *= min(float(ratio), 1) ** 2
        wide = np.pad(own, ((1, 1), (0, 0), (0, 0)), "edge")
        activity = (_OWN * own + (wide[2:] + wide[:-2]) / 2 + along) / (2 + _OWN)
        weights = paired / np.square(
            activity + (_percentile(activity, paired, _FLAT) + 1e-6 + floor)
        )
        centres = [_mean(steps[half], weights[half]) for half in halves]
    return weights, centres, _percentile(activity, paired, 50)


def _centred_covariance(values: Array, known: Array) -> Array:
    """Return the bands' covariance about each column's own mean, which holds no fixed pattern."""
    centred = (values - _mean(values, known.astype(np.float32))[..., None]) * known
    return covariance(centred) / max(known.mean(), 1e-3)


def _percentile(values: Array, known: Array, percent: float) -> float:
    some = values[known]
    return float(np.percentile(some[:: len(some) // 10_000 | 1], percent)) if len(some) else 1.0


def _mean(values: Array, weights: Array) -> Array:
    return robust.divide(total(values, weights), weights.sum(-1), 0).astype(np.float32)


def in_halves(values: Array, information: Array) -> Halves:
    """Weigh (half, pair, series) `values` by the `information` that both halves hold."""
    weight = robust.divide(information[0] * information[1], information.sum(0), 0)
    typical = robust.median(np.where(weight > 0, weight, np.nan), 0)
    weight = robust.divide(weight, typical, 0)
    return Halves(values * (weight > 0), weight)
