"""Two-level series: finding their levels, and counting their blinks."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..rts.levels import fit_levels
from ..stats import robust

_PENALTY = 10.0  # nats; one reading in a thousand makes a level from about 6 sigma
# The paper's "peaks too close together". A step under 3.5 usual noises must be clear of the
# element's own noise and of the rounding: a converter's uneven codes make such peaks too.
_LEAST_STEP, _CLEAR_STEP = 3.5, 5.0
_ABRUPT = 0.6  # a blink covers at least this share of its step from one frame to the next
# Levels between the two, with less than this share of the blinks, are switches in mid-exposure.
_BETWEEN = 0.5


class TwoLevels(NamedTuple):
    """For each series: its commoner `level`, the `step` to the rarer, that one's `share` of the
    frames, and the `width` of both. `number` is 1, 2, or more for a series with further levels.
    """

    level: Array
    step: Array
    share: Array
    width: Array
    number: Array

    def take(self, which: Array) -> TwoLevels:
        """Return some of the series."""
        return TwoLevels._make(part[which] for part in self)

    def blinking(self, readings: Array) -> Array:
        """Tell which (frame, series) readings are likelier to be at the rarer level."""
        odds = np.log((1 - self.share) / self.share)
        border = np.minimum(0.5 + odds * (self.width / self.step) ** 2, 0.85)
        return (readings - self.level) / self.step > border


def two_levels(series: Array, extremes: Array, usual: Array, step: float) -> TwoLevels:
    """Fit (series, frame) readings, which are rounded to `step` and have the `usual` noise.

    `extremes` are further readings in no order, so that a sample of frames misses no blinker.
    """
    changes = np.diff(series, axis=1)
    noise = np.fmax(robust.MAD_TO_SIGMA * robust.median(np.abs(changes)) / np.sqrt(2), step)
    values = np.hstack([series, extremes])
    # Blinks in every other frame inflate the changes, and the fit takes half of `noise` as least.
    lowest = np.sort(np.abs(changes), 1)[:, changes.shape[1] // 5]
    fit = fit_levels(values, np.fmin(noise, np.fmax(4 * lowest, step)), penalty=_PENALTY)
    level, size = fit.values[:, 0], fit.values[:, 1] - fit.values[:, 0]
    place = robust.divide(fit.values[:, 2:] - level[:, None], size[:, None])
    between = (((place > 0) & (place < 1)) | (fit.fractions[:, 2:] == 0)).all(1)
    few = fit.fractions[:, 2:].sum(1) < _BETWEEN * fit.fractions[:, 1]
    number = np.where(between & few, 2, fit.number)
    switches = np.diff(np.take_along_axis(fit.values, fit.nearest(series), 1), axis=1)
    gradual = robust.median(robust.divide(changes, switches)) <= _ABRUPT
    span = np.where(fit.fractions > 0, np.abs(fit.values - level[:, None]), 0).max(1)
    least = np.fmin(_LEAST_STEP * usual, _CLEAR_STEP * np.fmax(fit.width, step))
    number[gradual | (span < np.fmax(least, _LEAST_STEP * fit.width))] = 1
    return TwoLevels(level, size, fit.fractions[:, 1].clip(1e-9, 0.5), fit.width, number)


class Tally:
    """Counts the blinks of some elements, from blocks of frames that come in order."""

    def __init__(self, levels: TwoLevels) -> None:
        self.levels = levels
        size = len(levels.level)
        self.blinks, self.longest, self._running = np.zeros((3, size), np.int64)
        self.lengths: Counter[int] = Counter()
        self._sums = np.zeros((3, 2, size))  # of 1, x and x^2, at each level

    def add(self, readings: Array) -> Array:
        """Tell which (frame, element) readings blink. NaN neither ends nor extends a blink."""
        on, known = self.levels.blinking(readings), ~np.isnan(readings)
        apart = np.nan_to_num(readings - self.levels.level - on * self.levels.step)
        for index, chosen in enumerate((known & ~on, on)):
            self._sums[:, index] += [(chosen * apart**power).sum(0) for power in range(3)]
        off = known & ~on
        total = np.cumsum(on, 0) + self._running
        running = total - np.maximum.accumulate(np.where(off, total, 0), 0)
        before = np.vstack([self._running, running[:-1]])
        self._count(np.where(off, before, 0))
        self._running = running[-1]
        return on

    def close(self) -> TwoLevels:
        """Count the blinks that last to the end, and return the levels as all frames give them."""
        self._count(self._running[None])
        self._running = np.zeros_like(self._running)
        count, total, squares = self._sums
        shift = robust.divide(total, count, 0)
        width = np.sqrt(robust.divide(np.maximum(squares - total * shift, 0).sum(0), count.sum(0)))
        old = self.levels
        share = robust.divide(count[1], count.sum(0), 0).clip(1e-9, 0.5)
        return TwoLevels(
            old.level + shift[0], old.step + shift[1] - shift[0], share, width, old.number
        )

    @property
    def frames(self) -> Array:
        """How many frames each element spent blinking."""
        return self._sums[0, 1].astype(np.int64)

    def _count(self, ended: Array) -> None:
        self.blinks += np.count_nonzero(ended, axis=0)
        self.longest = np.maximum(self.longest, ended.max(0))
        lengths, counts = np.unique(ended[ended > 0], return_counts=True)
        self.lengths.update(dict(zip(lengths.tolist(), counts.tolist())))
