"""Blinks in series of residuals. Their steps are subtracted, which keeps the measurement."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..block import Block
from ..codes import Array, Defect, Flag, has
from ..evidence import Evidence, Measure, judge
from ..predict.residuals import Series, is_real
from ..repair.interpolation import places
from ..stats import robust
from ..thresholds import Thresholds
from .baseline import baseline_state
from .levels import Levels, fit_levels
from .states import decode, is_abrupt

FEWEST = 2  # samples, from which a step is measured
_UNSEEN = 0.03  # the odds of a baseline state that fills none of the frames at hand
_BLINKS = Measure("blinks in a window", "samples off the baseline")
_SPIKES = Measure("spikes in a window", "samples off the baseline")


class Blinks(NamedTuple):
    """(element, frame) amounts to subtract, in sigma, and the flag that each sample gets."""

    series: Series
    amounts: Array
    flags: Array

    def remove(self, block: Block) -> Evidence:
        """Repair `block` in place, except for samples that are unusable or were replaced before.

        Return the evidence on the elements that left their baseline more than once.
        """
        series = self.series
        for flag in (Flag.BLINK_REMOVED, Flag.PASSING_FAULT):
            element, frame = places(self.flags == flag)
            index = frame, series.rows[element], series.columns[element]
            values = block.values[index] - self.amounts[element, frame] * series.sigma[element]
            free = ~has(block.flags[index], Flag.UNUSABLE | Flag.REPLACED | Flag.PASSING_FAULT)
            free &= np.isfinite(values)
            block.put(tuple(axis[free] for axis in index), values[free], flag)
        count, steps = (
            np.count_nonzero(self.flags, axis=1),
            (self.flags == Flag.BLINK_REMOVED).any(1),
        )
        return judge(
            (_BLINKS.above(count, FEWEST - 1) & steps, Defect.BLINKING),
            (_SPIKES.above(count, FEWEST - 1) & ~steps, Defect.BLINKING),
        ).placed((series.rows, series.columns), block.values.shape[1:])


def series_levels(series: Series, known: Array, limits: Thresholds) -> tuple[Levels, Array]:
    """Fit each series' levels, which `known` blinkers get more readily. Also return its typical
    noise. Samples in pixels that are badly predicted do not count.
    """
    typical = np.nan_to_num(robust.median(series.noise[:, ::4]), nan=1)
    values = np.where(series.noise > limits.noisy * typical[:, None], np.nan, series.residuals)
    penalty = np.where(known, limits.known_level, limits.new_level)
    return fit_levels(values, typical, limits, penalty=penalty), typical


def levels_are_real(series: Series, fit: Levels, limits: Thresholds) -> Array:
    """Tell where an adjacent column follows a series between its levels, as on a shore line."""
    pattern = fit.at(fit.nearest(series.residuals))
    pattern = pattern - pattern.mean(1, keepdims=True) * (fit.number > 1)[:, None]
    return is_real(pattern, series.beside, series.noise, limits).any(0)


def baseline_level(fit: Levels, error: Array) -> Array:
    """Return the level that is common, and near 0 by its standard `error`; or else 0 itself.

    None is near 0 if one blink lasts throughout, or the calibration fell between two states.
    """
    values, fractions = (
        np.pad(fit.values, ((0, 0), (0, 1))),
        np.pad(fit.fractions, ((0, 0), (0, 1)), constant_values=_UNSEEN),
    )
    return values[np.arange(len(values)), baseline_state(fractions, values / error[:, None])]


def find_blinks(series: Series, known: Array, limits: Thresholds) -> Blinks:
    """Decode series whose baseline is about 0. Replace only what has no clean level."""
    residuals = series.residuals
    fit, typical = series_levels(series, known, limits)
    relative = np.maximum(series.noise / typical[:, None], 1)
    state = decode(residuals, relative, fit)
    level, width = fit.at(state), np.fmax(fit.width, 0.8 * typical)[:, None]
    baseline = baseline_level(fit, typical)[:, None]
    credible, new = known.copy(), np.flatnonzero(~known)
    some, their = series.take(new), fit.take(new)
    lasting = (their.number == 1) & (
        np.abs(their.values[:, 0]) > (limits.candidate - 1) * width[new, 0]
    )
    credible[new] = (lasting | is_abrupt(some.residuals, their, limits)) & ~levels_are_real(
        some, their, limits
    )
    count = (
        np.take_along_axis(fit.fractions, state, 1)
        * np.count_nonzero(~np.isnan(residuals), axis=1)[:, None]
    )
    clean = (count > FEWEST - 0.5) & (width < limits.noisy * typical[:, None])
    blink = credible[:, None] & (np.abs(level - baseline) > (limits.separation - 0.3) * width)
    blink &= (count > FEWEST - 0.5) | known[:, None]
    noise = np.minimum(width, limits.noisy * typical[:, None]) * relative
    off_level = np.abs(residuals - level) > limits.spike * noise
    away = np.abs(residuals - baseline) / noise
    subtract = blink & clean & ~off_level
    spike = (away > limits.spike) & (off_level | ~clean)
    at = np.nonzero(spike & ~blink)
    spike[at] = ~is_real(
        residuals[at][:, None], series.beside[:, at[0], at[1], None], noise[at][:, None], limits
    ).any(0)
    replace = ~subtract & np.where(blink, away > limits.separation, spike)
    flags = (subtract * Flag.BLINK_REMOVED + replace * Flag.PASSING_FAULT).astype(np.uint8)
    return Blinks(series, np.where(subtract, level, residuals) - baseline, flags)
