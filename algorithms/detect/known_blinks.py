"""The blinks of the elements whose levels a model keeps. They need no search."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array, Flag
from ..predict.series import Series
from ..rts.levels import CLEAR_SEPARATION, STRAY, Levels, are_distinct
from ..rts.states import decode
from ..stats import robust
from ..thresholds import Thresholds
from .blinks import Blinks, baseline_level, between_levels, well_predicted

_KEPT_WEIGHT = 2  # samples, for which a level from other frames counts


class KeptLevels(NamedTuple):
    """The `levels` that a model keeps of some blinkers, about their baseline and in the units of
    the readings. `number` is the (row, column) plane of each one's place among them, or -1.
    """

    number: Array
    levels: Levels

    def blinks(self, series: Series, excess: Array, limits: Thresholds) -> Blinks:
        """Return the blinks of those `series` in which the levels explain every sample.

        `excess` is each element's noise over its band's.
        """
        kept = self.levels.take(self.number[series.rows, series.columns])
        sigma, used = series.sigma, kept.fractions > 0
        fit = Levels(kept.values / sigma[:, None], kept.fractions, kept.width / np.abs(sigma))
        values, typical = well_predicted(series, limits)
        relative = np.maximum(series.noise / typical[:, None], 1)
        fit = _updated(fit, values)
        level = fit.at(decode(series.residuals, relative, fit))
        scores = (series.residuals - level) / (fit.width[:, None] * relative)
        stray = (np.abs(scores) > STRAY) | between_levels(level, scores, limits)
        explained = ~stray.any(1) & (fit.width < limits.plain * typical)
        apart = fit._replace(values=np.where(used, fit.values, np.nan))
        explained &= are_distinct(apart, CLEAR_SEPARATION)  # wander or noise can fill closer levels
        amounts = level - baseline_level(fit, typical / excess)[:, None]
        off = (np.abs(amounts) > limits.least_step * fit.width[:, None]) & ~np.isnan(scores)
        flags = off[explained] * np.uint8(Flag.BLINK_REMOVED)
        return Blinks(series.take(explained), amounts[explained], flags, np.zeros(flags.shape))


def _updated(fit: Levels, series: Array) -> Levels:
    """Move the levels to the samples nearest them. One that no sample visits keeps its value."""
    state, known = fit.nearest(series), ~np.isnan(series)
    places = (state + np.arange(len(state))[:, None] * fit.values.shape[1])[known]
    counts, sums = (
        np.bincount(places, weights, fit.values.size).reshape(fit.values.shape)
        for weights in (None, series[known])
    )
    prior = _KEPT_WEIGHT * (fit.fractions > 0)
    sizes = counts + prior
    values = robust.divide(sums + prior * fit.values, sizes, 0)
    width = np.sqrt(robust.mean(np.square(series - np.take_along_axis(values, state, 1))))
    return Levels(values, sizes / sizes.sum(1, keepdims=True), np.fmax(width, 0.8 * fit.width))
