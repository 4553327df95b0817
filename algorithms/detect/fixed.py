"""The tests of a cube's elements by a regression of their readings on their predictions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array, Defect
from ..evidence import RESPONSE, RESPONSE_ERROR, Evidence, Measure, judge
from ..predict.series import Series
from ..stats import robust
from ..stats.interpolation import nearest_good
from ..stats.regression import fit_gain
from ..thresholds import Thresholds
from .column_steps import stretch_means

_UPPER_FIFTH = 1.282  # sigma, which a fifth of normal values pass in size
_ENOUGH = 64  # frames
_SWAYED = 3.0  # times the readings' standard deviation, which no prediction of them reaches
_MILD = 0.75  # of the limit of noise, which is enough to back a wrong gain

_ERROR = Measure("mean error", "standard deviations of the band")
_VARIANCE = Measure("scatter about the prediction", "sigma")
_NOISE = Measure("noise", "sigma")


class Regression(NamedTuple):
    """The `evidence` on some series, and their `scatter` in sigma about a gain and an offset.

    An error is `proven` if the ground cannot have made it: it keeps to that gain and offset all
    along the track, or the columns beside it lack it.
    """

    evidence: Evidence
    scatter: Array
    proven: Array


def regression_faults(
    series: Series,
    frames: Array,
    suspect: Array,
    contrast: Array,
    biased: Array,
    calibrated: Array,
    noisy_from: Array,
    limits: Thresholds,
) -> Regression:
    """Test each series, given its band's `contrast` and whether its mean residual is `biased`.

    Only a `calibrated` one can be faulty for a small error of gain or offset. The plane `suspect`
    marks the elements whose readings tell nothing of the ground.
    """
    readings = frames[:, series.rows, series.columns].T.astype(np.float64)
    predicted = readings - series.residuals * series.sigma[:, None]
    fit = fit_gain(readings, predicted, series.noise**-2)
    swayed = _is_swayed(predicted, series, frames, suspect)
    scores, scatter = series.residuals / series.noise, fit.scatter / np.abs(series.sigma)
    seen, typical = np.count_nonzero(~np.isnan(scores), axis=1), robust.median(series.noise)
    # The median deviation would not see a second state, and the RMS would see every spike.
    deviations = np.abs(scores - robust.median(scores, keepdims=True))
    varying = _VARIANCE.above(robust.quantile(deviations, 0.8) / _UPPER_FIFTH, noisy_from)
    noisy = _NOISE.above(scatter / typical, noisy_from) & varying.failed
    error = robust.divide(robust.mean(readings - predicted), contrast, 0)
    large = _ERROR.beyond(error, limits.gross)
    ground = series.is_ground(series.residuals, limits)
    fitted = (fit.gain[:, None] - 1) * predicted + fit.offset[:, None]
    steady = _is_steady(scores, fitted / (series.sigma[:, None] * series.noise), limits)
    proven = ~ground | (steady & (noisy.value < noisy_from))
    far = biased & proven & large.failed
    gross = np.where(calibrated, limits.gross_gain, limits.gross_raw_gain)
    least = np.maximum(gross, limits.outlier * fit.gain_error)
    # Over steady ground the prediction varies only by noise, which no element follows.
    inverted = RESPONSE.below(fit.gain, -least)
    miscalibrated = RESPONSE_ERROR.beyond(fit.gain - 1, least)
    miscalibrated &= far | (varying.value > noisy_from * _MILD)
    flat = RESPONSE.below(np.abs(fit.gain), np.maximum(limits.dead, 2 * fit.gain_error))
    evidence = judge(
        (flat & miscalibrated.failed, Defect.DEAD),
        (inverted, Defect.INVERTED),
        (miscalibrated, np.where(fit.gain < 1, Defect.WEAK, Defect.OUTLIER)),
        (noisy, Defect.NOISY),
        (large, Defect.OUTLIER),
        (varying, Defect.MISCALIBRATED),
    )
    mild = (noisy.failed | (calibrated & varying.failed)) & ~ground
    # Faults come in clusters, so the next column may share what a gain and an offset explain.
    shared = ground * limits.explained * np.fmax(scatter / typical, 1)
    evident = np.sqrt(robust.mean(np.square(scores))) > np.fmax(least_misfit(seen, limits), shared)
    # Ground does not keep up both a wrong gain and a gross offset for long.
    evident |= miscalibrated.failed & far & (seen >= _ENOUGH) & ~ground
    faulty = (mild | inverted.failed | miscalibrated.failed) & ~swayed
    faulty = (faulty | far) & evident
    return Regression(evidence & faulty, scatter, proven)


def _is_swayed(predicted: Array, series: Series, frames: Array, suspect: Array) -> Array:
    """Tell which predictions move far more than their element and the good ones beside it do.

    They follow something else, such as a band that is clipped now and then.
    """
    at = series.rows, series.columns
    sides = np.array([nearest_good(suspect, at, 1, step) for step in (-1, 1)])
    readings = [robust.variance(frames[:, at[0], column].T) for column in (at[1], *sides)]
    moves_more = robust.variance(predicted) > _SWAYED**2 * np.max(readings, 0)
    return np.asarray(moves_more & (sides >= 0).all(0))


def _is_steady(scores: Array, fitted: Array, limits: Thresholds) -> Array:
    """Tell which series keep to their `fitted` error in every stretch of the track."""
    misfit, lines = stretch_means(scores - fitted)
    size = np.sqrt(robust.mean(np.square(fitted)))
    allowed = limits.steady * size + limits.outlier / np.sqrt(lines)
    return ~(np.abs(misfit) > allowed[:, None]).any(1)


def least_misfit(frames: Array | int, limits: Thresholds) -> Array:
    """Return the RMS residual in sigma that any fault must pass, which falls as the frames add up.

    A patch of unusual ground is only some lines long, but may fill all of a short recording.
    """
    return np.asarray(limits.patch / np.maximum(frames, 1))


def least_offset(frames: Array | int, limits: Thresholds) -> Array:
    """Return the limit in sigma. In few frames, the ground's own detail does not average out."""
    return np.asarray(limits.offset * np.maximum(1, _ENOUGH / np.maximum(frames, 1)))


def noise_limit(frames: Array | int, limits: Thresholds) -> Array:
    """Return the limit in sigma. The fewer the frames, the further chance carries the noise."""
    return np.asarray(limits.noisy + limits.noise_chance / np.sqrt(np.maximum(frames, 1)))
