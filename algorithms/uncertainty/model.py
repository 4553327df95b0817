"""The error model: fitted once to a sample, and then applied to windows of a finished output."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..codes import Array, Flag, has
from ..predict.bands import BandPredictor
from ..predict.residuals import (
    clipped_variance,
    spatial_residuals,
    spectral_leak,
    spectral_residuals,
)
from ..predict.screen import Residuals, Screen
from ..repair.adaptive import AdaptiveFill
from ..repair.fill import Fill
from ..stats import robust
from ..stats.interpolation import places
from ..stats.regression import fit_gain
from ..thresholds import DEFAULTS
from ..uniformity.correction import CACHED_SAMPLES, Correction
from . import kept
from .misfit import Misfit
from .noise import Noise
from .replaced import Index, Measured, from_spectrum, gap_error, local_detail

_WORK = 3e8  # multiplications, for the trials of the fill
_WORST_TRIAL = 2.0  # times the median variance of the trials of one element
_ALL_DONORS = 0.99  # of a fill's weight; the loss of the rest hardly adds to its error
_MEASURED = 8000  # samples of each row, about
_GLANCE = 16  # frames, which tell an element's usual variance
_FEW_LOST = 0.02  # of a pixel's bands, without which a fill is as good as ever
_PREDICTED = Flag.REPLACED | Flag.PASSING_FAULT


class Window(NamedTuple):
    """Consecutive (frame, row, column) `values` after repair, NaN where unusable.

    `before` gives the (frame, element) values that a plane's elements had before it. `flags` are
    this repair's own, and `given` is the variance that the values had before, if known. A repair
    `by_fill` used the error model's own. It may have `found` the residuals already, in readings
    that `gain` takes to values.
    """

    values: Array
    before: Callable[[Array], Array]
    flags: Array
    given: Array | None = None
    by_fill: bool = False
    found: Residuals | None = None
    gain: Array | float = 1.0


class _Near(NamedTuple):
    """For some replaced samples: a good element's `noise` variance there, the mean squared `detail`
    around them, and the factor by which their pixel or its surroundings are predicted `worse`.
    """

    noise: Array
    detail: Array
    worse: Array


@dataclass(frozen=True)
class ErrorModel:
    """`noise` is new in every frame, as is the (row, 1) variance `banding`. The errors of the
    `corrections` stay with an element. The banding, and the (row, 1) variance of the `stripes` that
    a correction left, look like a spectrum and so pass whole into a prediction.

    A spectrometer has a `predictor`, which relies on no `masked` element, and whose residuals have
    `misfit` times the variance that noise explains. `detail` is each row's squared residual from
    the next columns. `fill` is the best prediction of the fixed faults, and `excess` the variance
    that its trials show beyond the noise.
    """

    noise: Noise
    banding: Array
    stripes: Array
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
        left: tuple[Array, Array],
        corrections: Sequence[Correction],
        *,
        staring: bool,
    ) -> ErrorModel:
        """Measure on the sample of `repair` how far the predictions err beyond the `noise`.

        `left` are the `banding` and the `stripes`.
        """
        frames, masked = repair.scene.frames, repair.masked
        variance = noise.variance(frames)
        excess = _excess(repair, np.nan_to_num(robust.mean(variance, 0)))
        detail = _by_row(spatial_residuals(np.where(masked, np.nan, frames), masked) ** 2)
        ones = np.ones((len(masked), 1), "f4")
        model = cls(
            noise, *left, corrections, staring, masked, predictor, detail, ones, repair.fill, excess
        )
        if predictor is None:
            return model
        frames = frames[:: frames[:, 0].size // _MEASURED + 1]
        variance = np.where(masked, np.nan, model._measured(frames, None))
        squares = np.square(spectral_residuals(predictor, frames, masked))
        ratios = robust.divide(squares, variance + spectral_leak(predictor, variance))
        return replace(model, misfit=np.fmax(_by_row(ratios), 1e-3).astype("f4")[:, None])

    def variance(self, window: Window) -> Array:
        """Return the variance of each value, or NaN where nothing tells it."""
        values, before, flags = window[:3]
        variance = self._measured(values, window.given)
        predicted, happened = has(flags, _PREDICTED), np.bitwise_or.reduce(flags)
        rescaled, blinked = has(happened, Flag.RESCALED), has(happened, Flag.BLINK_REMOVED)
        masked, replaced = self.masked | rescaled | blinked, has(happened, _PREDICTED)
        misfit = self._misfit(window, variance, happened, predicted, masked)
        if misfit is None:
            residuals = np.where(predicted, np.nan, spatial_residuals(values, masked))
            of_rescaled, of_blinked = residuals[:, rescaled], residuals[:, blinked]
            offsets = robust.mean(residuals, 0)
        else:
            of_rescaled, of_blinked = misfit.series(rescaled), misfit.series(blinked)
            offsets = misfit.offsets

        # The measurements that a repair has kept.
        old, new = before(rescaled), values[:, rescaled]
        old[predicted[:, rescaled]] = new[predicted[:, rescaled]] = np.nan
        variance[:, rescaled] = kept.rescaled(variance[:, rescaled], of_rescaled, old, new)
        steps = before(blinked) - values[:, blinked]
        steps[~has(flags[:, blinked], Flag.BLINK_REMOVED)] = 0
        pattern = robust.sigma(np.where(masked, np.nan, offsets))[np.nonzero(blinked)[0]] ** 2
        variance[:, blinked] = kept.without_blinks(variance[:, blinked], of_blinked, steps, pattern)

        # What the residuals show beyond that, and then the samples that were replaced.
        worse = np.ones((len(values), np.count_nonzero(replaced)), "f4")
        if misfit is not None:
            unexplained, worse = misfit.judge(variance, replaced)
            variance += unexplained
        frame, element = places(predicted[:, replaced])
        if len(frame):
            index = frame, *(axis[element] for axis in np.nonzero(replaced))
            variance[index] = self._replaced(window, variance, index, worse[frame, element], misfit)
        return variance

    def _measured(self, values: Array, given: Array | None) -> Array:
        """The variance of plain measurements. One that lacks a `given` variance gets none."""
        whole, step = np.empty(values.shape, "f4"), max(CACHED_SAMPLES // self.masked.size, 1)
        for part in (slice(first, first + step) for first in range(0, len(values), step)):
            own = values[part]
            variance = self.noise.variance(own) if given is None else given[part] + 0 * own
            for correction in self.corrections:
                variance += correction.variance(own)
            np.add(variance, self.banding, out=whole[part])
        return whole

    def _misfit(
        self, window: Window, variance: Array, happened: Array, predicted: Array, masked: Array
    ) -> Misfit | None:
        """Take the residuals that the repair has found, or else screen the repaired values."""
        if self.predictor is None:
            return None
        found, gain, none = window.found, window.gain, np.zeros_like(self.masked)
        if found is None:
            screen = Screen(self.predictor, none, masked, DEFAULTS, 1.0)
            found, gain, changed = screen.first_look(_donors(window)), 1.0, none
        else:  # only a candidate can have had a blink or a drift taken out since
            changed = has(happened, Flag.BLINK_REMOVED | Flag.UNIFORMITY)
            changed &= found.screen.predictor.plane(found.left_out)
        mean_variance = _mean_variance(variance)
        of_donors = np.where(masked, 0, mean_variance).astype("f4")
        leak = spectral_leak(self.predictor, of_donors[None])[0]
        some = np.s_[:: len(mean_variance) // _GLANCE + 1]
        return Misfit(
            found,
            np.broadcast_to(np.float32(1) * gain, masked.shape),
            changed,
            _since_screening(window, changed),
            predicted,
            leak,
            self.misfit,
            np.nan_to_num(
                robust.mean(robust.divide(variance[:, some], mean_variance[some]), 1), nan=1
            ),
        )

    def _replaced(
        self, window: Window, variance: Array, index: Index, worse: Array, misfit: Misfit | None
    ) -> Array:
        """Return the variances of the samples at `index`, which are predictions.

        If the best prediction is m with the variance s^2, a value v errs by (v - m)^2 + s^2 in the
        mean square. So this serves every method of repair.
        """
        (_, row, column), unknown = index, np.isnan(window.values)
        unknown[index] = True
        measured = Measured(window.values, unknown)
        target = np.full(self.masked.shape, -1)
        target.flat[self.fill.targets] = np.arange(len(self.fill.targets))
        target, errors = target[row, column], np.full(len(row), np.nan)
        off, whole = self._from_fill(window, unknown, index, target)
        # Where its own spectrum is lacking, a prediction errs with the detail of the image.
        spatial = (self.predictor is None) | (self.masked.mean(0) > 0.5)[column]
        detail, some = self.detail[row], spatial | ~whole
        detail[some] = local_detail(
            measured, _some(index, some), detail[some], staring=self.staring
        )
        near = _Near(self.noise.of_good(window.values[index], row), detail, worse)
        if (target >= 0).any():
            mean_variance = _mean_variance(variance)
            leak = (self.fill.weights.power(2) @ np.fmax(mean_variance, 0).ravel())[target]
            # The donors' noise follows the sample's signal.
            leak *= robust.divide(variance[index], mean_variance[row, column], 1)
            relative = np.where(spatial, robust.divide(detail, self.detail[row], 1), 1)
            noise = np.nan_to_num(near.noise)  # a band without a good element shows none
            errors = (leak + self.excess[target] * relative + noise) * worse - noise + off**2
        if (rest := ~whole | np.isnan(errors)).any():
            near = _Near(*_some(near, rest))
            amid = self._amid_gaps(measured, _some(index, rest), near, misfit)
            errors[rest] = np.fmax(errors[rest], amid)
        return errors + (self.banding + self.stripes)[row, 0]

    def _from_fill(
        self, window: Window, unknown: Array, index: Index, target: Array
    ) -> tuple[Array, Array]:
        """Return how far the samples lie from `fill`, or NaN, and which have all their donors."""
        off, whole = np.where(target < 0, np.nan, 0), target >= 0
        lacking = np.ones(len(unknown), bool)
        if window.by_fill and self.predictor is not None:  # most frames need no second prediction
            lost = np.add.reduce((unknown & ~self.masked).view(np.uint8), 1, np.uint16).max(1)
            lacking = lost > _FEW_LOST * len(self.masked)
        if (some := whole & lacking[index[0]]).any():
            donors = _donors(
                window._replace(values=window.values[lacking], flags=window.flags[lacking])
            )
            at = (np.cumsum(lacking) - 1)[index[0][some]], target[some]
            mean, usable = np.broadcast_arrays(*self.fill.prediction(donors))
            off[some] = window.values[_some(index, some)] - mean[at]
            whole[some] = ~np.isnan(off[some]) & (usable[at] > _ALL_DONORS)
        return off, whole

    def _amid_gaps(
        self, measured: Measured, index: Index, near: _Near, misfit: Misfit | None
    ) -> Array:
        """The variance by the pixel's other bands, or else by an interpolation in the image."""
        spatial = gap_error(measured, index, near.detail, self.staring)
        spatial = np.maximum(spatial - near.noise, near.noise / 2)
        if misfit is None or self.predictor is None:
            return spatial
        off, growth = from_spectrum(self.predictor, measured, self.masked, index)
        leak = misfit.leak[index[1:]] * misfit.brighter[index[0], index[2]]
        best = (near.noise + leak) * self.misfit[index[1], 0] * growth * near.worse - near.noise
        return np.where(np.isnan(off), spatial, np.maximum(best, leak) + off**2)


def _since_screening(window: Window, elements: Array) -> Array:
    """Return what was added to some elements after their screening, which follows any rescaling."""
    flags, before, after = (
        window.flags[:, elements],
        window.before(elements),
        window.values[:, elements],
    )
    rescaled = has(flags, Flag.RESCALED).any(0)
    plain = (flags[:, rescaled] & Flag.REPAIRED == Flag.RESCALED).T
    line = fit_gain(np.where(plain, after[:, rescaled].T, np.nan), before[:, rescaled].T)
    before[:, rescaled] = before[:, rescaled] * line.gain + line.offset
    return np.asarray(after - before)


def _donors(window: Window) -> Array:
    return np.where(has(window.flags, Flag.PASSING_FAULT), np.float32(np.nan), window.values)


def _mean_variance(variance: Array) -> Array:
    return robust.mean(variance[:: len(variance) // _GLANCE + 1], 0)


def _some(arrays: Sequence[Array], which: Array) -> Index:
    return tuple(each[which] for each in arrays)


def _excess(repair: AdaptiveFill, noise: Array) -> Array:
    """Return each target's variance beyond what the plane `noise` gives it.

    One trial on a fault cannot move it. As far as chance allows, it is the same multiple of its
    donors' noise as that of the other targets. But the trials of a wholly masked band are other
    bands, whose differences are no faults, so all of them count.
    """
    trials, leak = repair.trials(_WORK, noise), repair.fill.weights.power(2) @ noise.ravel()
    variance = clipped_variance(np.square(trials.errors))
    variance = np.minimum(variance, _WORST_TRIAL * robust.median(variance, keepdims=True))
    excess = robust.mean(variance - trials.noise)
    chance = 2 * robust.sigma(variance - trials.noise) / np.sqrt(variance.shape[1])
    typical = leak * robust.median(np.r_[robust.divide(excess, leak), np.nan])
    excess -= np.clip(np.nan_to_num(excess - typical), -chance, chance)
    whole = repair.masked.all(1)[repair.fill.targets // repair.masked.shape[1]]
    return np.maximum(np.where(whole, trials.mean_squares - robust.mean(trials.noise), excess), 0)


def _by_row(squares: Array) -> Array:
    rows = squares.swapaxes(0, 1).reshape(squares.shape[1], -1)
    return clipped_variance(rows[:, :: rows.shape[1] // _MEASURED | 1])
