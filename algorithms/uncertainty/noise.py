"""Each element's noise as a function of its signal, from the changes between adjacent frames."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..kind import LEAST_BANDS
from ..predict.band_noise import band_noise, pooled_noise
from ..predict.bands import BandPredictor
from ..predict.residuals import (
    clipped,
    clipped_variance,
    spatial_residuals,
    spectral_residuals,
)
from ..stats import robust

_FITTED = 8000  # changes of each row, about, from which its line is fitted
_REACH = 4  # columns on each side, whose mean is taken out of a uniform view
_SIGNIFICANT = 3.0  # standard errors, for a slope and for an element that is unlike the others
_FEWEST = 8  # changes, from which an element's own noise is measured
_OVERLAP = 3.0  # n times the relative variance of the mean of n squared successive differences


class Changes(NamedTuple):
    """(pair, row, column) `squares` of changes, scaled to the variance of one frame's residual,
    and the `signal` at which each was seen. `fraction` of that variance is the element's own noise.
    """

    squares: Array
    signal: Array
    fraction: Array | float

    @classmethod
    def of(
        cls, frames: Array, residuals: Array, numbers: Array, fraction: Array | float
    ) -> Changes:
        """Pair the frames whose `numbers` follow each other. A lone frame stands for itself."""
        first = np.flatnonzero(np.diff(numbers) == 1)
        if not first.size:
            return cls(np.square(residuals), frames - residuals, fraction)
        squares = np.square(residuals[first + 1] - residuals[first]) / 2
        return cls(squares, (frames[first] + frames[first + 1]) / 2, fraction)

    @classmethod
    def in_image(cls, frames: Array, numbers: Array, masked: Array, *, staring: bool) -> Changes:
        """Take out what the adjacent columns show too."""
        return cls.of(frames, _beside(frames, masked, 1, staring), numbers, 2 / 3)

    @classmethod
    def in_uniform_view(
        cls, frames: Array, numbers: Array, masked: Array, *, staring: bool
    ) -> Changes:
        """Take out what the nearby columns show too, and what the bands of a cube share.

        That is the drift of the source and the readout's banding.
        """
        own = robust.mean(np.square(np.diff(frames[:: len(frames) // _FEWEST**2 + 1], axis=0)), 0)
        masked = masked | (own > 2 * _REACH * robust.median(own, keepdims=True))  # or it would lead
        residuals, fraction = _beside(frames, masked, _REACH, staring), 1 / (1 + 0.5 / _REACH)
        if not staring and len(masked) >= LEAST_BANDS:
            good = np.where(masked, np.nan, residuals - robust.mean(residuals, 0))
            size = robust.sigma(good[:2].swapaxes(0, 1).reshape(len(masked), -1), keepdims=True)
            shared = robust.mean(robust.divide(good, size), 1, keepdims=True) * size
            residuals -= np.nan_to_num(shared)
            fraction /= 1 - 1 / max(int((size > 0).sum()), 2)
        return cls.of(frames, residuals, numbers, fraction)

    @classmethod
    def along_spectrum(
        cls, frames: Array, numbers: Array, masked: Array, predictor: BandPredictor
    ) -> Changes:
        """Take out what the other bands predict."""
        residuals = spectral_residuals(predictor, frames, masked)
        whole = pooled_noise(np.where(masked, np.float32(np.nan), residuals), 0, 1)
        fraction = robust.divide(band_noise(predictor, frames, masked), whole, 1)[:, None] ** 2
        return cls.of(frames, residuals, numbers, fraction)


def _beside(frames: Array, masked: Array, reach: int, staring: bool) -> Array:
    """A staring array's rows and columns have noise of their own, which a diagonal leaves in."""
    if not staring:
        return spatial_residuals(frames, masked, reach)
    rows, columns = np.indices(masked.shape)
    sheared = (rows + columns) % len(masked), columns
    residuals = np.empty(frames.shape, np.float32)
    residuals[:, sheared[0], columns] = spatial_residuals(
        frames[:, sheared[0], columns], masked[sheared], reach
    )
    return residuals


class Noise(NamedTuple):
    """The variance `factor` * max(`intercept` + `slope` * signal, `least`).

    `factor` is a (row, column) plane, and the others are (row, 1). They are NaN where unknown.
    """

    factor: Array
    intercept: Array
    slope: Array
    least: Array

    def variance(self, values: Array) -> Array:
        """Return the variance of (..., row, column) values, as a new float32 array."""
        variance = values * self.slope
        variance += self.intercept
        np.maximum(variance, self.least, out=variance)
        variance *= self.factor
        return variance

    def of_good(self, values: Array, rows: Array) -> Array:
        """Return the variance that a typical element of each of some `rows` has at its value."""
        intercept, slope, least = (each[rows, 0] for each in self[1:])
        return np.maximum(intercept + slope * values, least)


def fit_noise(changes: Changes, faulty: Array, dead: Array, *, staring: bool) -> Noise:
    """Fit a line to each band, or to a whole staring array, and then each element's factor.

    The lines rest on no `faulty` element, and a `dead` one gets the factor 1.
    """
    squares, signal, fraction = changes
    groups = 1 if staring else len(faulty)
    step = squares.size // (groups * _FITTED) | 1

    def pooled(values: Array) -> Array:
        rows = np.where(faulty, np.nan, values).swapaxes(0, 1).reshape(groups, -1)
        return rows[:, ::step].astype(np.float64)

    line = (np.broadcast_to(each, (len(faulty), 1)) for each in _line(*map(pooled, changes[:2])))
    measured = Noise(np.ones(faulty.shape, "f4"), *(each.astype("f4") for each in line))
    ratios = robust.divide(squares, measured.variance(signal))
    ratio = clipped_variance(ratios, 0)
    # Outliers have been clipped element by element, which is fair to the noisier ones.
    good = np.where(faulty, np.nan, ratio).reshape(groups, -1)
    typical = clipped_variance(good)[:, None]
    typical = np.where(typical > 0, typical, 1)
    ratio = _shrunk(ratio / typical, np.count_nonzero(~np.isnan(ratios), axis=0), faulty)
    factor = np.where(dead, 1, np.maximum(1 + (ratio - 1) / fraction, ratio / 2))
    return Noise(
        factor.astype("f4"), *((each * fraction * typical).astype("f4") for each in measured[1:])
    )


def _line(squares: Array, signal: Array) -> tuple[Array, Array, Array]:
    """Regress (row, sample) `squares` on `signal`, each weighted by its inverse variance.

    The signal's extremes, such as fires, are left out. A slope must be significant and positive.
    """
    signal = np.where(np.isnan(squares), np.nan, signal)
    low, high = (robust.quantile(signal, each, keepdims=True) for each in (0.01, 0.99))
    signal[(signal < low) | (signal > high)] = np.nan
    squares = np.where(np.isnan(signal), np.nan, squares)
    variance = start = clipped_variance(squares)[:, None]
    for _ in range(4):
        weights = robust.divide(start, variance, 1) ** 2 + 0 * signal
        total, y = robust.mean(weights, keepdims=True), clipped(squares, variance)
        centre, level = (robust.mean(weights * each, keepdims=True) / total for each in (signal, y))
        x = signal - centre
        power = np.nansum(weights * x**2, 1, keepdims=True)
        slope = robust.divide(np.nansum(weights * x * y, 1, keepdims=True), power, 0)
        slope *= slope * np.sqrt(power / _OVERLAP) > _SIGNIFICANT * start
        least = np.maximum(level + slope * (low - centre), level / 8) / 2
        variance = np.maximum(level + slope * x, least)
    return level - slope * centre, slope, least


def _shrunk(ratio: Array, count: Array, faulty: Array) -> Array:
    """Draw the elements' variance ratios towards 1, as far as chance explains their scatter."""
    error = _OVERLAP / np.maximum(count, 1)
    logs = np.log(np.maximum(ratio, 1e-6)) + error / 2
    good = np.where(faulty, np.nan, logs).ravel()
    centre, chance = np.nan_to_num(robust.median(good)), robust.median(error.ravel())
    real = np.fmax(robust.sigma(good) ** 2 - chance, 0)
    logs -= np.minimum((logs - centre) * error / (real + error), _SIGNIFICANT * np.sqrt(error))
    shrunk = np.exp(np.nan_to_num(np.where(count < _FEWEST, centre, logs)))
    return shrunk / np.nan_to_num(clipped_variance(np.where(faulty, np.nan, shrunk).ravel()), nan=1)
