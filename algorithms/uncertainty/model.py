"""The error model: fitted once to a sample, and then applied to windows of a finished output."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..calibration.correction import Correction
from ..codes import Array, Flag, has
from ..predict.bands import BandPredictor
from ..repair.adaptive import AdaptiveFill
from ..repair.fill import Fill
from ..repair.interpolation import places
from ..stats import robust
from . import kept, replaced
from .noise import Noise
from .residuals import clipped_variance, spatial_residuals, spectral_leak, spectral_residuals

_WORK = 3e8  # multiplications, for the trials of the fill
_CHANCE = 3.0  # standard errors, beyond which a pixel or an element fits worse than the others
_LEAST_FRAMES = 8  # in which an element's residuals tell anything
_PREDICTED = Flag.REPLACED | Flag.PASSING_FAULT


class Window(NamedTuple):
    """Consecutive (frame, row, column) `values` after repair and `before` it, NaN where unusable.

    `flags` are this repair's own. `given` is the variance that the values had before, if known.
    """

    values: Array
    before: Array
    flags: Array
    given: Array | None = None


class _Misfit(NamedTuple):
    """A window's `residuals`, the variance `expected` of them, of which `leak` is the other
    samples' noise, and the (frame, 1, column) factor by which each `pixel` is predicted worse.
    """

    residuals: Array
    expected: Array
    leak: Array
    pixel: Array


@dataclass(frozen=True)
class ErrorModel:
    """`noise` is new in every frame, as is the (row, 1) variance `banding`. The errors of the
    `corrections` stay with an element. A spectrometer has a `predictor`, which relies on no
    `masked` element, and whose residuals have `misfit` times the variance that noise explains.
    `detail` is each row's squared residual from the next columns. `fill` is the best prediction of
    the fixed faults, and `excess` what its trials show beyond the noise.
    """

    noise: Noise
    banding: Array
    corrections: Sequence[Correction]
    staring: bool
    masked: Array
    predictor: BandPredictor | None
    detail: Array
    misfit: Array
    fill: Fill
    excess: Array

    @classmethod
    def of(
        cls,
        repair: AdaptiveFill,
        predictor: BandPredictor | None,
        noise: Noise,
        banding: Array,
        corrections: Sequence[Correction],
        *,
        staring: bool,
    ) -> ErrorModel:
        """Measure on the sample of `repair` how far the predictions err beyond the `noise`."""
        frames, masked = repair.model.frames, repair.masked
        variance = noise.variance(frames)
        errors, expected = repair.trials(_WORK, np.nan_to_num(robust.mean(variance, 0)))
        squares = np.square(errors).reshape(len(errors), errors.shape[1] * errors.shape[2])
        excess = np.maximum(clipped_variance(squares) - robust.mean(expected), 0)
        detail, ones = replaced.row_detail(frames, masked), np.ones((len(masked), 1), "f4")
        model = cls(
            noise, banding, corrections, staring, masked, predictor, detail, ones, repair.fill, excess
        )
        if predictor is None:
            return model
        found = model._misfit(predictor, frames, model._measured(frames, None), masked, masked)
        ratios = np.where(masked, np.nan, robust.divide(found.residuals**2, found.expected))
        misfit = clipped_variance(ratios.swapaxes(0, 1).reshape(len(masked), -1))
        return replace(model, misfit=np.fmax(misfit, 1e-3).astype("f4")[:, None])

    def variance(self, window: Window) -> Array:
        """Return the variance of each value, or NaN where nothing tells it."""
        values, before, flags, given = window
        variance = self._measured(values, given)
        predicted, happened = has(flags, _PREDICTED), np.bitwise_or.reduce(flags)
        masked = self.masked | has(happened, Flag.BLINK_REMOVED | Flag.RESCALED)
        if self.predictor is None:
            residuals = spatial_residuals(values, masked)
        else:
            found = self._misfit(self.predictor, values, variance, masked, masked | predicted)
            residuals = found.residuals
        residuals[predicted] = np.nan
        at = slice(None), has(happened, Flag.RESCALED)
        old, new = (np.where(predicted[at], np.nan, each[at]) for each in (before, values))
        variance[at] = kept.rescaled(variance[at], residuals[at], old, new)
        at = slice(None), has(happened, Flag.BLINK_REMOVED)
        steps = np.where(has(flags[at], Flag.BLINK_REMOVED), before[at] - values[at], 0)
        variance[at] = kept.without_blinks(variance[at], residuals[at], steps)
        if self.predictor is None:
            return self._with_replaced(window, variance, predicted, None)
        own = variance[:, masked]
        found.expected[:, masked] = (own + found.leak[:, masked]) * self._by_element(masked)
        variance += self._unexplained(found)
        return self._with_replaced(window, variance, predicted, found)

    def _by_element(self, elements: Array) -> Array:
        return self.misfit[np.nonzero(elements)[0], 0]

    def _measured(self, values: Array, given: Array | None) -> Array:
        """The variance of plain measurements. One that lacks a `given` variance gets none."""
        variance = self.noise.variance(values) if given is None else given + 0 * values
        variance += self.banding
        for correction in self.corrections:
            variance += correction.variance(values)
        return variance

    def _misfit(
        self,
        predictor: BandPredictor,
        values: Array,
        variance: Array,
        masked: Array,
        unknown: Array,
    ) -> _Misfit:
        residuals = spectral_residuals(predictor, values, masked)
        leak = spectral_leak(predictor, np.where(masked, 0, variance))
        expected = (variance + leak) * self.misfit
        ratios = np.where(unknown, np.nan, robust.divide(np.square(residuals), expected))
        count = np.count_nonzero(~np.isnan(ratios), axis=1)[:, None]
        # The mean size, which one band's fault moves less than the mean square.
        mean = np.pi / 2 * robust.mean(np.sqrt(ratios), 1, keepdims=True) ** 2
        pixel = np.fmax(mean - _CHANCE * np.sqrt(2 / np.maximum(count, 1)), 1)
        return _Misfit(residuals, expected, leak, pixel.astype("f4"))

    def _unexplained(self, found: _Misfit) -> Array:
        """What stays in an element's residuals beyond chance: a stripe, a drift, a missed fault."""
        weights = robust.divide(1, found.expected * found.pixel) + 0 * found.residuals
        count = np.count_nonzero(~np.isnan(weights), axis=0)
        excess = robust.mean(np.square(found.residuals) * weights, 0) - 1
        real = (count >= _LEAST_FRAMES) & (excess * np.sqrt(count / 2) > _CHANCE)
        return np.where(real, robust.divide(excess, robust.mean(weights, 0), 0), 0).astype("f4")

    def _with_replaced(
        self, window: Window, variance: Array, predicted: Array, found: _Misfit | None
    ) -> Array:
        """Write the replaced samples' variances over those that measurements would have had."""
        values, index = window.values, places(predicted)
        frame, row, column = index
        if not frame.size:
            return variance
        measured = np.where(predicted, np.nan, values)
        detail = replaced.local_detail(measured, index, self.detail, staring=self.staring)
        own = self.noise.variance(values)[index] / self.noise.factor[row, column]
        worse = np.ones(len(row)) if found is None else found.pixel[frame, 0, column]
        errors = np.full(len(row), np.nan)

        target = np.full(self.masked.size, -1)
        target[self.fill.targets] = np.arange(len(self.fill.targets))
        target = target[row * values.shape[2] + column]
        fixed = np.flatnonzero(target >= 0)
        if fixed.size:
            at = frame[fixed], target[fixed]
            donors = np.where(np.isnan(variance), 0, variance).reshape(len(values), -1)
            squares = self.fill.weights.power(2)
            leak = np.stack([squares @ each for each in donors])[at]
            relative = robust.divide(detail[fixed], self.detail[row[fixed]], 1)
            best = (leak + self.excess[at[1]] * relative + own[fixed]) * worse[fixed] - own[fixed]
            errors[fixed] = best + np.square(values[index][fixed] - self.fill.predict(values)[at])

        rest = np.flatnonzero(np.isnan(errors))
        some, unknown, own = tuple(axis[rest] for axis in index), np.isnan(measured), own[rest]
        growth = replaced.gap_growth(unknown, some, staring=self.staring)
        errors[rest] = np.fmax(robust.divide(detail[rest], 1 / growth) - own, own / 2)
        errors[rest[np.isinf(growth)]] = np.nan
        if found is not None and self.predictor is not None and rest.size:
            off, growth = replaced.from_spectrum(self.predictor, values, unknown | self.masked, some)
            leak = found.leak[some]
            best = (own + leak) * self.misfit[some[1], 0] * growth * worse[rest] - own
            errors[rest] = np.fmin(errors[rest], np.maximum(best, leak) + off**2)
        variance[index] = errors
        return variance
