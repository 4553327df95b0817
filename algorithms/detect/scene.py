"""Faulty elements of a push-broom cube, from their residuals in a sample of the scene.

A blinker between two faulty elements of its band may be marked noisy, and replaced in every line.
Constant columns at the swath's edge are a margin, and a constant band is left. A periodic pattern
that most bands share is left to the non-uniformity correction.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..calibration.stack import FRAMES_FOR_BLINKS
from ..codes import Array, Defect, has
from ..evidence import RESPONSE_ERROR, Evidence, Measure, Outcome, judge
from ..predict.bands import Profiles
from ..predict.screen import Residuals
from ..predict.series import BESIDE, Series
from ..rts.levels import Levels
from ..rts.states import wild_frames
from ..stats import robust
from ..stats.gain_offset import GainOffset
from ..stats.regression import fit_gain
from ..thresholds import Thresholds
from ..validity.profiles import AROUND, lines_on_ground, outliers
from .blinks import FEWEST, baseline_level, levels_are_real, series_levels
from .fixed import least_offset, noise_limit, regression_faults
from .known_blinks import KeptLevels
from .offsets import clusters

_COMMON = 0.1  # of the frames, for a level to be no accident
_NARROW = 0.8  # of the scatter about a gain and an offset, for levels to explain a series better
_SHORT = 32  # frames, which are too few to learn a winding shore
_CLUSTER = 9  # elements; the heavy tails of raw offsets do not gather so many in one place

_OFFSET = Measure("largest offset of its cluster from the prediction", "sigma")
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
    roads: Array  # for each column
    erratic: Array  # the elements whose residuals are no mere non-uniformity
    shared: Array  # those that vary together with an adjacent column, as under a plume

    @classmethod
    def none(cls, plane: tuple[int, ...]) -> Findings:
        """Return the findings where columns are no elements, and so show nothing."""
        index, values, clear = np.zeros(0, int), np.zeros((0, 2)), np.zeros(plane, bool)
        series = Series(index, index, values, values, np.zeros(0), np.zeros((len(BESIDE), 0, 2)))
        planes, levels = (np.zeros(plane), np.ones(plane)), Levels(values, values, np.zeros(0))
        return cls(Evidence(plane), *planes, series, levels, clear[0], clear, clear)

    def kept_levels(self, blinkers: Array, flat: GainOffset | None) -> KeptLevels | None:
        """Return the levels of some `blinkers`, in the units of their readings before `flat`."""
        chosen = blinkers[self.series.rows, self.series.columns] & (self.levels.number > 1)
        if not chosen.any():
            return None
        at = self.series.rows[chosen], self.series.columns[chosen]
        levels = self.levels.take(chosen)
        sigma = self.series.sigma[chosen] / (1 if flat is None else flat.gain[at])
        baseline = levels.at(levels.nearest((self.baseline * self.noise)[at][:, None]))
        number = np.full(blinkers.shape, -1, np.int32)
        number[at] = np.arange(len(sigma))
        values = (levels.values - baseline) * sigma[:, None]
        return KeptLevels(number, Levels(values, levels.fractions, levels.width * np.abs(sigma)))


def scene_faults(
    residuals: Residuals,
    numbers: Array,
    profiles: Profiles,
    offsets: Array,
    known: Array,
    *,
    wander: bool,
) -> Findings:
    """Test each element's residuals for an offset, for excess variance and for several levels.

    `numbers` are the frames' own. The planes are of the steady `offsets` in sigma, and of the
    `known` blinkers. An element that only drifts is no fault if such `wander` is to be corrected.
    """
    raw, limits = residuals.screen.predictor.raw, residuals.screen.limits
    offset, deviation = residuals.moments()
    whole = residuals.series((residuals.varying > 1) | (offsets != 0) | known)
    series, at = whole.without_shared(limits), (whole.rows, whole.columns)
    seen = np.count_nonzero(~np.isnan(whole.residuals), axis=1)
    local = np.fmax(robust.local_median(deviation, 1, AROUND), 1)[at]
    noisy_from = local * noise_limit(seen, limits)
    levels, typical = series_levels(series, known[at], limits)

    # Fixed faults. The ground is predicted poorly on a road, and beside clipping.
    roads = lines_on_ground(profiles.mean, limits)
    poor = (roads | residuals.near_holes)[at[1]]
    biased, calibrated = (offsets[at] != 0) & (not raw), ~poor & (not raw)
    suspect, contrast = residuals.screen.left_out | (residuals.varying > 1), _contrast(profiles)[at]
    tests, scatter, proven = regression_faults(
        whole, residuals.frames, suspect, contrast, biased, calibrated, noisy_from, limits
    )
    lasting = _lasting(offsets, whole, poor, limits, raw=raw) & proven
    tests += judge((lasting, Defect.MISCALIBRATED))

    # What fails for part of the track is left to the windows.
    scores = whole.residuals / whole.noise
    white = _frame_noise(scores, numbers)
    drifts = np.isin(tests.mask, (Defect.NOISY, Defect.MISCALIBRATED))
    drifts &= (white < limits.noisy * local) & _drifts(scores, scatter / typical, white, limits)
    wanders = drifts & (wander | (robust.mean(np.square(scores)) < limits.failed**2))
    partly = _partly_good(scores, limits) & (scatter > limits.noisy * local * typical)

    # Levels count where they are narrow, and explain a series better than anything else does.
    blinking = (levels.fractions[:, 1] * seen > FEWEST + 0.5) & (seen >= FRAMES_FOR_BLINKS)
    blinking &= levels.width < np.minimum(_NARROW * scatter, noisy_from * typical)
    blinking &= ~(lasting.failed & (scatter < limits.noisy * typical))
    blinking &= ~(wanders & (levels.width > limits.drift * white * typical))
    blinking &= tests.mask != Defect.INVERTED
    step = np.abs(levels.values[:, 1] - levels.values[:, 0]) / levels.width
    own = blinking & ~levels_are_real(series, levels, limits)
    evidence = judge((_STEP.above(step, limits.separation) & own, Defect.BLINKING))
    tests = tests.reclassed(np.where(drifts, Defect.DRIFTING, tests.mask))
    evidence += tests & ~(blinking | partly | wanders)

    # Where the ground is predicted poorly, a slight fault must be alone in having an excess.
    poor |= len(numbers) < _SHORT
    sure = ~poor | whole.is_alone(limits) | lasting.failed
    sure |= (tests.of(RESPONSE_ERROR).mask != 0) & ~residuals.near_holes[at[1]]
    # An element that clipping leaves unjudged for most of the track must be far off in the rest.
    in_view = (~np.isnan(residuals.frames).all(1)).sum(0)[at[1]]
    sure &= (2 * seen > in_view) | (robust.mean(np.square(scores)) > limits.censored**2)
    evidence = _classed((evidence & sure).placed(at, offset.shape), profiles, limits, raw=raw)

    # A steady offset is no blink. In raw counts the commonest level is the baseline.
    blinks = has(evidence.mask[at], Defect.BLINKING) | known[at]
    several = (levels.fractions[:, 1] > _COMMON) & (levels.width < scatter / limits.noisy)
    several = (blinks | several) & (not raw)
    offset[at] = np.where(several, baseline_level(levels, typical), levels.values[:, 0])
    offset[at] *= ~partly | blinks
    deviation[at] = np.where(blinks, levels.width / typical, np.where(partly, 1, white))
    noise = np.clip(np.nan_to_num(deviation), 1, limits.noisy)
    planes = np.nan_to_num(offset) / noise, noise * residuals.screen.noise
    erratic = _erratic(whole, residuals.frames, limits)
    return Findings(evidence, *planes, series, levels, roads, *erratic)


def _lasting(
    offsets: Array, series: Series, poor: Array, limits: Thresholds, *, raw: bool
) -> Outcome:
    """Test the steady `offsets` that the series bear out, each by the largest of its cluster.

    The residuals of `raw` counts hold no offset, and there only a whole cluster counts.
    """
    at, members = (series.rows, series.columns), offsets != 0
    if not raw:  # the two predictors' sigmas differ
        shown = robust.mean(series.residuals) * np.sign(offsets[at])
        members[at] &= shown > np.abs(offsets[at]) / 4
    largest, count = (plane[at] for plane in clusters(members, offsets))
    seen = np.count_nonzero(~np.isnan(series.residuals), axis=1)
    like_ground = poor | (count > 2)
    least = np.maximum(least_offset(seen, limits), limits.cluster_offset * like_ground)
    return _OFFSET.above(largest, least) & (count >= _CLUSTER * raw)


def _drifts(scores: Array, scatter: Array, white: Array, limits: Thresholds) -> Array:
    """Tell which series vary slowly, and neither with the signal nor about a far larger offset."""
    sigma = robust.sigma(scores)
    slow = np.fmin(sigma, scatter) > limits.drift * white
    return np.asarray(slow & (sigma > np.abs(robust.median(scores)) / 2))


def _classed(evidence: Evidence, profiles: Profiles, limits: Thresholds, *, raw: bool) -> Evidence:
    """Tell hot from dead, and add the gross offsets that a `raw` predictor took for its pattern."""
    mean, size, mask = profiles.mean, profiles.contrast, evidence.mask
    hot = (mask == Defect.DEAD) & (mean > robust.median(mean, keepdims=True))
    evidence = evidence.reclassed(np.where(hot, Defect.HOT, mask))
    if not raw:
        return evidence
    gross = outliers(mean, limits.raw_outlier, limits.raw_offset * size, size)
    classes = np.where(gross.value > 0, Defect.HOT, Defect.OUTLIER)
    return judge((gross & ~has(mask, Defect.NEVER_TRUST), classes)) + evidence


def _contrast(profiles: Profiles) -> Array:
    """Return the plane of each band's contrast, or of more in a column that sees unusual ground."""
    mean, _, contrast = profiles
    unusual = robust.median(robust.divide(np.abs(mean - robust.median(mean)[:, None]), contrast), 0)
    return np.asarray(contrast * np.fmax(unusual, 1))


def _erratic(series: Series, frames: Array, limits: Thresholds) -> tuple[Array, Array]:
    """Tell which elements have a gain far from 1, or residuals that no slight parabola explains.

    Also tell which of them an adjacent column follows.
    """
    at, weights = (series.rows, series.columns), series.noise**-2
    residuals = series.residuals * series.sigma[:, None]
    predicted = frames[:, at[0], at[1]].T - residuals
    predicted -= robust.mean(predicted, keepdims=True)
    line, square = (fit_gain(each, predicted, weights) for each in (residuals, predicted**2))
    bend = predicted**2 - square.gain[:, None] * predicted
    parabola = fit_gain(residuals - line.gain[:, None] * predicted, bend, weights)
    # A parabola could also join the two levels of a fault.
    scatter = np.fmax(parabola.scatter, line.scatter / 2) / np.abs(series.sigma)
    erratic, shared = np.zeros((2, *frames.shape[1:]), bool)
    erratic[at] = scatter > limits.noisy * robust.median(series.noise)
    erratic[at] |= np.abs(line.gain) > np.maximum(
        limits.gain_error, limits.outlier * line.gain_error
    )
    own, around = (
        each - robust.mean(each, keepdims=True) for each in (series.residuals, series.around)
    )
    shared[at] = erratic[at] & series._replace(around=around).is_ground(own, limits)
    return erratic, shared


def _frame_noise(scores: Array, numbers: Array) -> Array:
    """Return the robust sigma from each frame to the next, where the sample holds both."""
    changes = np.where(np.diff(numbers) == 1, np.diff(scores), np.nan)
    return np.fmin(robust.sigma(changes, centre=0) / np.sqrt(2), robust.sigma(scores))


def _partly_good(scores: Array, limits: Thresholds) -> Array:
    """Tell which series are plain noise over one stretch, and wild over the rest."""
    wild = wild_frames(scores, limits, open_ends=True)
    good = np.where(wild, np.nan, scores)
    switches = np.count_nonzero(np.diff(wild), axis=1)
    quiet = robust.mean(np.square(good)) < limits.plain**2
    return wild.any(1) & quiet & (switches <= 2) & ((~np.isnan(good)).mean(1) > 0.05)
