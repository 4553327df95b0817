"""Each element's level and noise in a steady view, by estimators that blinks cannot move."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..codes import Array, Mapper
from ..on_demand import special
from ..rts.levels import MOST_LEVELS, Levels, fit_levels
from ..rts.states import is_abrupt
from ..stats import robust
from ..stats.moments import Moments

FRAMES_FOR_NOISE = 3
FRAMES_FOR_BLINKS = 16

_CHUNK_SAMPLES = 1 << 19
_COMMON_COLUMNS = 64  # enough to follow a whole row's movement to a sixth of the noise
# A series gets a closer look if its noise passes its jitter by so many standard errors, or is so
# many times the usual, or if one reading is so many sigma out.
_RESTLESS, _LOUD, _EXCURSION = 3.0, 1.4, 4.5


class SteadyView(NamedTuple):
    """(row, column) planes, NaN without readings.

    `level` is the commonest level, and `other_levels` (level, row, column) are those of blinks.
    `fractions` (level, row, column) tells how much of the time each holds, the commonest first.
    `noise` is the scatter about the levels, and `jitter` the part of it that changes from frame
    to frame. `usual_noise` is that of the element's surroundings.
    """

    level: Array
    other_levels: Array
    fractions: Array
    noise: Array
    jitter: Array
    usual_noise: Array
    frames: int

    @property
    def blinking(self) -> Array:
        """Where there is more than one level."""
        return ~np.isnan(self.other_levels[0])

    def levels(self, elements: Any) -> Array:
        """Return the (element, level) values of some elements, NaN beyond their last."""
        return np.stack([plane[elements] for plane in (self.level, *self.other_levels)], 1)


def surroundings(plane: Array, *, staring: bool) -> Array:
    """Return the median around each element: along its band, or both ways in a staring frame."""
    return robust.local_median(plane, *((5, 5) if staring else (1, 15)))


def measure_view(frames: Array, *, staring: bool, each: Mapper = map) -> SteadyView:
    """Measure (frame, row, column) float32 readings, whose common movement is removed in place.

    `each` runs the parts of the work, as `map` does.
    """
    count, rows, columns = frames.shape
    level, noise, jitter, excursion = np.empty((4, rows, columns))
    step = max(1, _CHUNK_SAMPLES // (count * columns))
    parts = [slice(first, first + step) for first in range(0, rows, step)]
    for part, scatter in zip(parts, each(lambda part: _scatter(frames[:, part]), parts)):
        level[part], noise[part], jitter[part], excursion[part] = scatter
    usual = _usual_noise(noise, level, frames, staring)
    others = np.full((MOST_LEVELS - 1, rows, columns), np.nan)
    fractions = np.zeros((MOST_LEVELS, rows, columns), np.float32)
    fractions[0] = 1
    if count >= FRAMES_FOR_BLINKS:
        restless = noise > np.minimum(_LOUD * usual, jitter * (1 + _RESTLESS / np.sqrt(count)))
        odd = (restless | (excursion > _EXCURSION * usual)) & (noise > 0.5 * usual)
        elements = np.flatnonzero(odd)
        groups = np.array_split(elements, len(elements) * count * 4 // _CHUNK_SAMPLES + 1)

        def levels(some: Array) -> tuple[Levels, Array]:
            series = np.ascontiguousarray(frames.reshape(count, -1)[:, some].T)
            fit = fit_levels(series, usual.flat[some])
            blinks = fit.number > 1
            blinks[blinks] = is_abrupt(series[blinks], fit.take(blinks))
            return fit, blinks

        for some, (fit, blinks) in zip(groups, each(levels, groups)):
            row, column = np.unravel_index(some, odd.shape)
            row, column, fit = row[blinks], column[blinks], fit.take(blinks)
            values = np.where(fit.fractions > 0, fit.values, np.nan).T
            level[row, column], others[:, row, column] = values[0], values[1:]
            fractions[:, row, column] = fit.fractions.T
            noise[row, column] = jitter[row, column] = fit.width
    elif count >= FRAMES_FOR_NOISE:
        level = np.where(excursion > _EXCURSION * usual, robust.median(frames, 0), level)
    return SteadyView(level, others, fractions, noise, jitter, usual, count)


def _scatter(frames: Array) -> tuple[Array, Array, Array, Array]:
    """Return the mean, the standard deviation, the jitter and the largest excursion."""
    moments = Moments.of(frames)
    apart = frames - moments.mean.astype(np.float32)
    if len(frames) >= FRAMES_FOR_NOISE and frames.shape[2] >= _COMMON_COLUMNS // 4:
        some = apart[..., :: max(1, frames.shape[2] // _COMMON_COLUMNS)]
        common = np.nan_to_num(robust.median(some, keepdims=True))
        by_chance = 1.25 * robust.median(moments.deviation, keepdims=True) / some.shape[2] ** 0.5
        common *= common.std(0) > 2 * by_chance
        if common.any():
            frames -= common
            moments = Moments.of(frames)
            apart = frames - moments.mean.astype(np.float32)
    changes = np.diff(apart, axis=0)
    changes *= changes
    whole = len(changes) and (moments.readings == len(frames)).all()
    jitter = np.sqrt((changes.mean(0) if whole else robust.mean(changes, 0)) / 2)
    noise = np.sqrt(robust.divide(moments.squares, moments.readings - 1))
    return moments.mean, noise, jitter, np.fmax.reduce(np.abs(apart), 0)


def _usual_noise(noise: Array, level: Array, frames: Array, staring: bool) -> Array:
    freedom = max(len(frames) - 1, 1)
    median_share = np.sqrt(special.chdtri(freedom, 0.5) / freedom)
    usual = surroundings(np.where(noise > 0, noise, np.nan), staring=staring) / median_share
    # Whole counts cannot show less noise than their rounding, nor floats than theirs.
    changes = np.abs(np.nan_to_num(frames[-1] - frames[0]))
    floor = 0.5 if (changes == np.rint(changes)).all() and np.any(changes) else 1e-30
    return np.fmax(usual, np.fmax(floor, 1e-6 * np.abs(level)))
