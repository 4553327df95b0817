"""Blinks in residual series: their steps are subtracted, which keeps the measurement."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..block import Block
from ..codes import Array, Flag, has
from ..predict.residuals import Series
from ..rts.levels import LEVEL_PENALTY, Levels, fit_levels
from ..rts.states import decode, is_abrupt
from ..stats import robust

LEAST_STEP = 2.5  # sigma
_KNOWN_PENALTY = 4.0  # nats for a further level, in an element that is known to blink
_DOUBTFUL = 2.0  # times a series' usual noise, from which a sample does not count towards levels
_LONG_BLINK = 4.0  # sigma, for an offset that lasts a whole window to count as a blink
_SPIKE = 8.0  # sigma
_UNCLEAN = 2.0  # times the noise, for the scatter about a blink's level
_ECHO = 0.15  # the share of a step that an adjacent column may show
_FEWEST = 2  # samples, from which a step is measured


class Blinks(NamedTuple):
    """(element, frame) amounts to subtract, in sigma, and the flag that each sample gets."""

    amounts: Array
    flags: Array

    @property
    def blinking(self) -> Array:
        """Which elements left their level more than once."""
        return np.count_nonzero(self.flags, axis=1) >= _FEWEST


def series_levels(series: Series, known: Array) -> tuple[Levels, Array]:
    """Fit each series' levels, of which the `known` blinkers get more readily. Also return the
    usual noise of each.
    """
    usual = np.nan_to_num(robust.median(series.noise[:, ::4]), nan=1)
    values = np.where(series.noise > _DOUBTFUL * usual[:, None], np.nan, series.residuals)
    return fit_levels(values, usual, penalty=np.where(known, _KNOWN_PENALTY, LEVEL_PENALTY)), usual


def is_echoed(series: Series, fit: Levels) -> Array:
    """Tell where an adjacent column follows a series to its second level, as on a shore line."""
    state, step = fit.nearest(series.residuals), fit.values[:, 1] - fit.values[:, 0]
    echo = np.fmax(*(np.sign(step)[:, None] * each for each in series.beside))
    there, here = (robust.median(np.where(state == level, echo, np.nan)) for level in (1, 0))
    chance = 2.5 * fit.width / np.sqrt(np.maximum(fit.fractions[:, 1] * state.shape[1], 1))
    return there - here > _ECHO * np.abs(step) + chance


def true_level(fit: Levels, usual: Array) -> Array:
    """Return the level nearest to 0, or 0 itself where no level is near it.

    The latter happens when an element was calibrated partly in each of its states.
    """
    values = np.where(fit.fractions > 0, fit.values, np.inf)
    nearest = np.take_along_axis(values, np.abs(values).argmin(1)[:, None], 1)[:, 0]
    nearest = np.where(np.isfinite(nearest), nearest, 0)
    reach = np.where(fit.fractions > 0, np.abs(fit.values - nearest[:, None]), 0).max(1)
    return np.where(np.abs(nearest) < np.maximum(LEAST_STEP * usual, 0.15 * reach), nearest, 0)


def find_blinks(series: Series, known: Array) -> Blinks:
    """Decode series whose true level is about 0. Replace only what has no clean level."""
    residuals = series.residuals
    fit, usual = series_levels(series, known)
    relative = np.maximum(series.noise / usual[:, None], 1)
    state = np.zeros(residuals.shape, np.intp)
    several = np.flatnonzero(fit.number > 1)
    state[several] = decode(residuals[several], relative[several], fit.take(several))
    level = np.take_along_axis(fit.values, state, 1)
    scatter = np.abs(residuals - level) / relative
    width = np.fmax(
        robust.MAD_TO_SIGMA * robust.median(scatter[:, :: len(relative.T) // 100 + 1]), 0.8 * usual
    )

    truth = true_level(fit, usual)
    steps = fit.values - truth[:, None]
    lasting = np.abs(steps[:, 0]) > _LONG_BLINK * np.maximum(usual, fit.width)
    credible = known | (lasting & (fit.number == 1))
    new = np.flatnonzero(~known & (fit.number > 1))
    credible[new] = is_abrupt(residuals[new], fit.take(new))
    credible[new] &= ~is_echoed(series.take(new), fit.take(new))
    wrong = (np.abs(steps) > LEAST_STEP * width[:, None]) & credible[:, None]
    read = ~np.isnan(residuals)
    slot = (state + np.arange(len(state))[:, None] * steps.shape[1])[read]
    count, squares = (
        np.bincount(slot, weights, steps.size).reshape(steps.shape)
        for weights in (None, np.minimum(scatter / width[:, None], 4)[read] ** 2)
    )
    clean = (count >= _FEWEST) & (squares < _UNCLEAN**2 * count)
    wrong &= (count >= _FEWEST) | known[:, None]

    blink, clean = (np.take_along_axis(each, state, 1) for each in (wrong, clean))
    scale = width[:, None] * relative
    away = np.abs(residuals - truth[:, None])
    subtract = blink & clean & (scatter < _SPIKE * width[:, None])
    replace = ~subtract & np.where(blink, away > LEAST_STEP * scale, away > _SPIKE * scale)
    replace &= blink | (scatter > _SPIKE * width[:, None]) | ~clean
    echo = np.fmax(*(np.sign(residuals) * each for each in series.beside))
    replace &= blink | ~(echo > 2 * _ECHO * away)
    amounts = np.where(subtract, level, residuals) - truth[:, None]
    return Blinks(
        amounts, (subtract * Flag.BLINK_REMOVED + replace * Flag.PASSING_FAULT).astype("u1")
    )


def remove_blinks(block: Block, series: Series, blinks: Blinks) -> None:
    """Repair `block` in place, except for samples that are unusable or were replaced before."""
    for flag in (Flag.BLINK_REMOVED, Flag.PASSING_FAULT):
        element, frame = np.nonzero(blinks.flags == flag)
        index = frame, series.rows[element], series.columns[element]
        values = block.values[index] - blinks.amounts[element, frame] * series.sigma[element]
        free = ~has(block.flags[index], Flag.UNUSABLE | Flag.REPLACED | Flag.PASSING_FAULT)
        free &= np.isfinite(values)
        block.put(tuple(axis[free] for axis in index), values[free], flag)
