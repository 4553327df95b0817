"""Faulty elements of a push-broom cube, from their residuals in a sample of the scene."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array, Defect, has
from ..evidence import RESPONSE, RESPONSE_ERROR, STUCK, UNREAD, Evidence, Measure, Outcome, judge
from ..predict.residuals import Series, is_real
from ..predict.screen import Residuals
from ..rts.blinks import FEWEST, baseline_level, levels_are_real, series_levels
from ..rts.levels import Levels
from ..stats import robust
from ..stats.regression import fit_gain
from ..stats.stack import FRAMES_FOR_BLINKS
from ..thresholds import Thresholds
from .profiles import AROUND, lines_on_ground, outliers

_UPPER_TENTH = 1.645  # sigma, which a tenth of normal values pass in size
_ENOUGH = 64  # frames

_OFFSET = Measure("offset from the prediction", "sigma")
_ERROR = Measure("mean error", "of the predicted signal")
_VARIANCE = Measure("scatter about the prediction", "sigma")
_NOISE = Measure("noise", "sigma")
_STEP = Measure("blink step", "level widths")


class Findings(NamedTuple):
    """(row, column) planes of what the residuals show, and the candidates' `series` and `levels`.

    `noise` is each element's scatter about its levels, over what its band predicts. `baseline` is
    its residual in its baseline state, in units of that scatter.
    """

    evidence: Evidence
    baseline: Array
    noise: Array
    series: Series
    levels: Levels


def scene_faults(residuals: Residuals, mean: Array, known: Array, limits: Thresholds) -> Findings:
    """Test each element's residuals for an offset, for excess variance and for several levels.

    `mean` is the plane of its mean reading, and `known` that of the known blinkers.
    """
    raw, count = residuals.screen.predictor.raw, len(residuals.frames)
    offset, deviation = residuals.moments()
    biased = _biased(offset, count, limits) & (not raw)
    local = np.fmax(robust.local_median(deviation, 1, AROUND), 1)
    noisy_from = local * least_noise(count, limits)
    whole = residuals.series((residuals.varying > 1) | biased | known)
    series, at = whole.without_shared(limits), (whole.rows, whole.columns)
    levels, typical = series_levels(series, known[at], limits)
    # A road may be of a material that no other column shows, and raw counts have offsets anyway.
    calibrated = ~lines_on_ground(mean, limits)[at[1]] & (not raw)
    tests, scatter = _fixed_faults(
        whole, residuals.frames, biased[at], calibrated, noisy_from[at], limits
    )
    fixed = tests.mask
    blinking = (levels.fractions[:, 1] * count > FEWEST + 0.5) & (count >= FRAMES_FOR_BLINKS)
    blinking &= levels.width < np.minimum(0.8 * scatter, noisy_from[at] * typical)
    blinking &= fixed != Defect.INVERTED
    step = _STEP.above(
        np.abs(levels.values[:, 1] - levels.values[:, 0]) / levels.width, limits.separation
    )
    evidence = judge((step & blinking & ~levels_are_real(series, levels, limits), Defect.BLINKING))
    evidence = (evidence + (tests & ((fixed != 0) & ~blinking))).placed(at, mean.shape)
    mask, middle = evidence.mask, robust.median(mean, keepdims=True)
    evidence = evidence.reclassed(
        np.where((mask == Defect.DEAD) & (mean > middle), Defect.HOT, mask)
    )
    if raw:  # the predictor took every offset for part of the pattern
        least = limits.gain_error * np.abs(middle)
        gross = outliers(np.where(np.isnan(offset), np.nan, mean), limits.spike, least)
        classes = np.where(gross.value > 0, Defect.HOT, Defect.OUTLIER)
        evidence = judge((gross & ~has(mask, Defect.NEVER_TRUST), classes)) + evidence
    mask = evidence.mask
    # A steady offset is no blink. In raw counts the commonest level is the baseline.
    blinks = has(mask[at], Defect.BLINKING) | known[at]
    offset[at] = np.where(blinks & (not raw), baseline_level(levels, typical), levels.values[:, 0])
    deviation[at] = np.where(
        blinks, levels.width / typical, robust.sigma(whole.residuals / whole.noise)
    )
    noise = np.clip(np.nan_to_num(deviation), 1, limits.noisy)
    return Findings(
        evidence, np.nan_to_num(offset) / noise, noise * residuals.screen.noise, series, levels
    )


def _biased(offset: Array, frames: int, limits: Thresholds) -> Array:
    """Tell which mean residuals stand out of their band and their column.

    A real band's offsets have heavy tails, so their sigma comes from the upper tenth.
    """
    shared = robust.local_median(offset, 1, AROUND)
    own = np.abs(offset - shared)
    tenths = (robust.quantile(own, 0.9, axis, keepdims=True) for axis in (0, 1))
    sigma = np.fmax(np.fmax(*tenths) / _UPPER_TENTH, frames**-0.5)
    return own > np.fmax(limits.outlier * sigma, np.abs(shared))


def _fixed_faults(
    series: Series,
    frames: Array,
    biased: Array,
    calibrated: Array,
    noisy_from: Array,
    limits: Thresholds,
) -> tuple[Evidence, Array]:
    """Test each series by a regression on its prediction. Also return the scatter in sigma.

    Only a `calibrated` one can be faulty for a small error of gain or offset.
    """
    readings = frames[:, series.rows, series.columns].T.astype(np.float64)
    predicted = readings - series.residuals * series.sigma[:, None]
    fit = fit_gain(readings, predicted, series.noise**-2)
    scores, scatter = series.residuals / series.noise, fit.scatter / np.abs(series.sigma)
    varying = _VARIANCE.above(robust.sigma(scores), noisy_from)
    gross = limits.gain_error * np.where(calibrated, 2, 3)
    error = robust.divide(robust.mean(readings - predicted), robust.mean(predicted), 0)
    large = _ERROR.beyond(error, gross)
    least = np.maximum(gross, limits.outlier * fit.gain_error)
    # Over steady ground the prediction varies only by noise, which no element follows.
    inverted, far = RESPONSE.below(fit.gain, -least), biased & large.failed
    skewed = RESPONSE_ERROR.beyond(fit.gain - 1, least)
    skewed &= far | (varying.value > noisy_from * limits.drift / limits.noisy)
    flat = RESPONSE.below(np.abs(fit.gain), np.maximum(limits.dead, 2 * fit.gain_error))
    shifted = _OFFSET.beyond(robust.median(scores), least_offset(len(frames), limits)) & biased
    noisy = _NOISE.above(scatter / robust.median(series.noise), noisy_from) & varying.failed
    mild = noisy.failed | (calibrated & (shifted.failed | varying.failed))
    mild &= ~is_real(series.residuals, series.beside, series.noise, limits).any(0)
    evidence = judge(
        (flat & skewed.failed, Defect.DEAD),
        (inverted, Defect.INVERTED),
        (skewed, np.where(fit.gain < 1, Defect.WEAK, Defect.OUTLIER)),
        (noisy, Defect.NOISY),
        (large, Defect.OUTLIER),
        (shifted, Defect.MISCALIBRATED),
        (varying, Defect.MISCALIBRATED),
    )
    return evidence & (mild | inverted.failed | skewed.failed | far), scatter


def least_offset(frames: int, limits: Thresholds) -> float:
    """Return the limit in sigma. In few frames, the ground's own detail does not average out."""
    return limits.offset * max(1, _ENOUGH / frames)


def least_noise(frames: int, limits: Thresholds) -> float:
    """Return the limit in sigma. The fewer the frames, the further chance carries the noise."""
    return float(limits.noisy + (limits.outlier - 2) / np.sqrt(frames))


def stuck_elements(frames: Array, ignored: Array) -> Evidence:
    """Find the elements that never change or are never readable, unlike those around.

    It needs no spectrum, so it finds a wholly dead column too. A margin is left alone.
    """
    low, high = np.fmin.reduce(frames), np.fmax.reduce(frames)
    still = ~(high > low) & ~ignored
    if len(frames) < 4:
        still &= np.isnan(low)
    changing = robust.mean(np.where(np.isnan(frames[1:]), np.nan, frames[1:] != frames[:-1]), 0)
    lively = np.nan_to_num(changing) > 0.5
    inside = np.maximum.accumulate(lively, 1) & np.maximum.accumulate(lively[:, ::-1], 1)[:, ::-1]
    # At an edge, only a few bands of a column are faults: all of them are a margin.
    stuck = still & (inside | (still.mean(0) < 0.25))
    stuck &= robust.local_median(np.where(still, np.nan, lively), 1, 31) > 0.5
    bright = low > robust.median(robust.mean(frames, 0), keepdims=True)
    return judge(
        (Outcome(UNREAD, 0, 1, stuck & np.isnan(low)), Defect.DEAD),
        (Outcome(STUCK, 0, 1, stuck & ~np.isnan(low)), np.where(bright, Defect.HOT, Defect.DEAD)),
    )
