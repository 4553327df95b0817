"""Blinks in series of residuals. Their steps are subtracted, which keeps the measurement.

In a column whose mean stands out in many bands, as under a road or a fire, wander stays. So do
blinks under `spike` that neither the references nor the sample show. Under a plume that absorbs 30
%, some blinks of 30 sigma are missed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..block import Block
from ..codes import Array, Defect, Flag, has
from ..evidence import Evidence, Measure, judge
from ..on_demand import special
from ..predict.series import Series, is_real
from ..rts.baseline import baseline_state
from ..rts.levels import Levels, fit_levels
from ..rts.states import decode, is_abrupt, wild_frames
from ..rts.wander import fit_wander
from ..stats import robust
from ..stats.interpolation import places
from ..thresholds import Thresholds

FEWEST = 2  # samples, from which a step is measured
LASTING = 16  # samples; a fire is gone sooner
_TOGETHER = 0.8  # of the frames in which either of two elements is off
_UNSEEN = 0.03  # the odds of a baseline state that fills none of the frames at hand
_BLINKS = Measure("blinks in a window", "samples off the baseline")
_SPIKES = Measure("spikes in a window", "samples off the baseline")


class Blinks(NamedTuple):
    """(element, frame) amounts to subtract, in sigma, and the flag that each sample gets.

    `slow` is the part of each residual that is wander.
    """

    series: Series
    amounts: Array
    flags: Array
    slow: Array

    def spikes(self) -> tuple[Array, Array, Array, Array]:
        """Return the frame, row, column and sign of each sample that is replaced on its own."""
        wild = np.pad(self.flags == Flag.PASSING_FAULT, ((0, 0), (1, 1)))
        element, frame = places(wild[:, 1:-1] & ~wild[:, :-2] & ~wild[:, 2:])
        sign = np.sign(self.amounts[element, frame] * self.series.sigma[element])
        return frame, self.series.rows[element], self.series.columns[element], sign

    def remove_wander(self, block: Block, elements: Array) -> None:
        """Subtract in place the wander of some `elements`, where they are plain measurements."""
        series, (element, frame) = (
            self.series,
            places((self.slow != 0) & ~np.isnan(self.series.residuals) & elements[:, None]),
        )
        index = frame, series.rows[element], series.columns[element]
        values = block.values[index] - self.slow[element, frame] * series.sigma[element]
        free = ~has(block.flags[index], Flag.UNUSABLE | Flag.REPAIRED) & np.isfinite(values)
        block.adjust(tuple(axis[free] for axis in index), values[free], Flag.UNIFORMITY)

    def remove(self, block: Block) -> Evidence:
        """Repair `block` in place, except for samples that are unusable or were replaced before.

        Return the evidence on the elements that left their baseline again and again.
        """
        series = self.series
        for flag in (Flag.BLINK_REMOVED, Flag.PASSING_FAULT):
            element, frame = places(self.flags == flag)
            index = frame, series.rows[element], series.columns[element]
            values = block.values[index] - self.amounts[element, frame] * series.sigma[element]
            free = ~has(block.flags[index], Flag.UNUSABLE | Flag.REPLACED | Flag.PASSING_FAULT)
            free &= np.isfinite(values)
            block.put(tuple(axis[free] for axis in index), values[free], flag)
        steps, count = (self.flags == Flag.BLINK_REMOVED).sum(1), np.count_nonzero(self.flags, 1)
        # A cosmic ray may strike anywhere, so a spike counts for half a step.
        least = 2 * FEWEST - 1 - np.minimum(steps, FEWEST)
        return judge(
            (_BLINKS.above(count, least) & (steps > 0), Defect.BLINKING),
            (_SPIKES.above(count, least) & (steps == 0), Defect.BLINKING),
        ).placed((series.rows, series.columns), block.values.shape[1:])


def series_levels(series: Series, known: Array, limits: Thresholds) -> tuple[Levels, Array]:
    """Fit each series' levels, which `known` blinkers get more readily, and its typical noise."""
    values, typical = well_predicted(series, limits)
    penalty = np.where(known, limits.known_level, limits.new_level)
    return fit_levels(values, typical, limits, penalty=penalty), typical


def well_predicted(series: Series, limits: Thresholds) -> tuple[Array, Array]:
    """Return the residuals with NaN in badly predicted pixels, and each series' typical noise."""
    typical = np.nan_to_num(robust.median(series.noise[:, ::4]), nan=1)
    poor = series.noise > limits.poor_fit * typical[:, None]
    return np.where(poor, np.nan, series.residuals), typical


def levels_are_real(series: Series, fit: Levels, limits: Thresholds) -> Array:
    """Tell where an adjacent column follows a series between its levels, as on a shore line."""
    pattern = fit.at(fit.nearest(series.residuals))
    several = (fit.number > 1)[:, None]
    pattern, around = (
        each - robust.mean(each, keepdims=True) * several for each in (pattern, series.around)
    )
    return series._replace(around=around).is_ground(pattern, limits)


def baseline_level(fit: Levels, error: Array) -> Array:
    """Return the level that is common, and near 0 by its standard `error`; or else 0 itself.

    None is near 0 if one blink lasts throughout, or the calibration fell between two states.
    """
    values, fractions = (
        np.pad(fit.values, ((0, 0), (0, 1))),
        np.pad(fit.fractions, ((0, 0), (0, 1)), constant_values=_UNSEEN),
    )
    return values[np.arange(len(values)), baseline_state(fractions, values / error[:, None])]


def find_blinks(
    series: Series,
    known: Array,
    limits: Thresholds,
    *,
    on_road: Array | bool = False,
    excess: Array | float = 1.0,
) -> Blinks:
    """Explain series whose baseline is about 0: by levels, or else by wander. Replace the rest.

    A road's material may be one that the predictor has hardly seen, so there a new blinker must
    show a large step, and wander stays. `excess` is each element's noise over its band's.
    """
    residuals, road = series.residuals, np.reshape(on_road, (-1, 1))
    fit, typical = series_levels(series, known, limits)
    relative = np.maximum(series.noise / typical[:, None], 1)
    state = decode(residuals, relative, fit)
    slow, noise = _wander(series, fit, state, known, limits)
    wanders = slow.any(1)
    level, baseline = fit.at(state), baseline_level(fit, typical / excess)[:, None]
    width = np.fmax(fit.width, 0.8 * typical)[:, None]
    count = np.take_along_axis(fit.fractions, state, 1) * (~np.isnan(residuals)).sum(1)[:, None]
    measured = count > FEWEST - 0.5
    # Noise can put two samples close together in its tail, so a new blinker needs a third.
    plausible = (count > FEWEST + 0.5) & ~road
    least = np.where(known[:, None] | plausible, limits.least_step, limits.spike)
    off = np.abs(level - baseline) > least * width
    # An element that has failed scatters about any levels that are fitted to it.
    misfit = np.minimum(np.abs(residuals - level) / relative, limits.candidate * typical[:, None])
    misfit = robust.mean(np.where(off & measured, misfit**2, np.nan)) ** 0.5
    clean = (np.fmax(misfit, fit.width) < limits.level_width * typical) & ~wanders
    credible = _credible(series, fit, known, limits) & (known | ~_in_step(series.columns, off))
    credible &= known | (fit.number > 1) | ~road[:, 0]
    blink = off & (measured | known[:, None]) & (clean & credible)[:, None]
    expected = np.where(clean[:, None], np.where(measured, level, baseline), slow)
    noise = np.where(clean, width[:, 0], np.where(wanders, noise, typical))
    scores = (residuals - expected) / (noise[:, None] * relative)
    replace = wild_frames(scores, limits) & ~np.isnan(scores)
    some = np.flatnonzero(replace.any(1))
    replace[some] &= ~_wild_is_real(series.take(some), replace[some], known[some], limits)[:, None]
    replace |= between_levels(level, scores, limits) & blink.any(1, keepdims=True)
    replace |= blink & ~measured & (np.abs(scores) > limits.separation)
    # Levels that drift or scatter cannot be subtracted.
    replace |= off & (known & ~clean & ~wanders)[:, None] & ~np.isnan(scores)
    subtract = blink & measured & ~replace
    flags = (subtract * Flag.BLINK_REMOVED + replace * Flag.PASSING_FAULT).astype(np.uint8)
    amounts = np.where(subtract, level, residuals) - baseline * clean[:, None]
    return Blinks(series, amounts, flags, slow * ~road)


def between_levels(level: Array, scores: Array, limits: Thresholds) -> Array:
    """Tell which samples lie between their `level` and that of the frame before or after.

    The element has then switched during the exposure.
    """
    padded = np.pad(level, ((0, 0), (1, 1)), "edge")
    before, after = (np.sign(other - level) for other in (padded[:, :-2], padded[:, 2:]))
    return np.asarray(np.maximum(before * scores, after * scores) > limits.between_levels)


def _credible(series: Series, fit: Levels, known: Array, limits: Thresholds) -> Array:
    """An element that is not known to blink must switch abruptly, or be far off throughout, and
    must do so alone.
    """
    credible, new = known.copy(), np.flatnonzero(~known)
    series, fit = series.take(new), fit.take(new)
    lasting = (fit.number == 1) & (np.abs(fit.values[:, 0]) > limits.offset * np.fmax(fit.width, 1))
    credible[new] = lasting | is_abrupt(series.residuals, fit, limits)
    credible[new] &= ~levels_are_real(series, fit, limits)
    return credible


def _in_step(columns: Array, off: Array) -> Array:
    """Tell which series are `off` in much the same frames as another band of their column.

    Elements blink independently, while a material on the ground shows in several bands.
    """
    first, second = np.nonzero((columns[:, None] == columns) & ~np.eye(len(columns), dtype=bool))
    both, either = (off[first] & off[second]).sum(1), (off[first] | off[second]).sum(1)
    return np.bincount(first, both > _TOGETHER * either, len(columns)) > 0


def _wander(
    series: Series, fit: Levels, state: Array, known: Array, limits: Thresholds
) -> tuple[Array, Array]:
    """Return the wander, where that is likelier than the levels and else 0, and the noise on it."""
    values, typical = well_predicted(series, limits)
    covered = robust.mean(robust.divide(np.diff(values), np.diff(fit.at(state))))
    # A known blinker that switches abruptly between narrow levels needs no other explanation.
    ambiguous = ~(known & ~(covered <= limits.abrupt) & (fit.width < limits.plain * typical))
    slow, noise = np.zeros_like(values), typical.copy()
    parts = series.take(ambiguous), values[ambiguous], typical[ambiguous], fit.take(ambiguous)
    slow[ambiguous], noise[ambiguous] = _likelier_wander(*parts, state[ambiguous], limits)
    return slow, noise


def _likelier_wander(
    series: Series, values: Array, typical: Array, fit: Levels, state: Array, limits: Thresholds
) -> tuple[Array, Array]:
    slow, noise, cost = fit_wander(values)
    frames, switches = state.shape[1], np.count_nonzero(np.diff(state), axis=1)
    misfit = np.sqrt(robust.mean(np.square(values - fit.at(state))) + 1e-12)
    # Each switch must say when it comes, and each level where it lies.
    rival = frames * (
        np.log(misfit) + special.entr(switches / frames) + special.entr(1 - switches / frames)
    )
    rival += np.minimum(fit.number - 1, switches) * np.log(frames)
    wanders = (cost < rival - limits.known_level) & (noise < limits.noisy * typical)
    wanders &= np.sqrt(np.square(slow).mean(1)) < limits.most_wander * typical
    some = np.flatnonzero(wanders)
    wanders[some] = ~is_real(slow[some], series.beside[:, some], series.noise[some], limits).any(0)
    return slow * wanders[:, None], np.fmax(noise, typical)


def _wild_is_real(series: Series, wild: Array, known: Array, limits: Thresholds) -> Array:
    """A cosmic ray may spill into one neighbour, but only for a frame. Optics reach both."""
    pattern = np.where(wild, series.residuals, np.nan)
    sides = is_real(pattern, series.beside, series.noise, limits)
    real = np.where((wild[:, 1:] & wild[:, :-1]).any(1), sides.any(0), sides.all(0))
    return np.where(known | (wild.sum(1) >= LASTING), series.is_ground(pattern, limits), real)
