"""A suspect element's sound level, and the step to its second one.

Values are (element, frame) in sigma, sorted with NaN last, and 0 is what the still image suggests.
What belongs to an element is (element, 1).
"""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..on_demand import special
from ..stats import robust

WRONG = 4.5  # sigma off the sound level
LEAST_STEP = 4.0  # sigma between two levels that can be told apart frame by frame
_LEAST_SHARE = 0.05  # of the frames, for a cluster of values to count as a level
_MOST_NOISE = 2.5  # times its neighbours', that an element may have on its sound level
_BLIND = 8.0  # sigma off in every frame
_NARROW = 4.0  # nats, at most, in favour of a narrow cluster over a part of a broad one
_LEAST_PEERS = 20  # elements with two levels, to learn their habits from
_PRIOR_PEERS = 2.0  # of each habit
_ROUNDS = 30


def share_of(marked: Array, among: Array) -> Array:
    """Return the share of each element's frames `among` that are `marked`."""
    return marked.sum(1, keepdims=True) / np.maximum(among.sum(1, keepdims=True), 1)


def merit(level: Array, count: Array | float, doubt: Array) -> Array:
    """Return the log odds of being the sound level: Student's t about 0, and commonness."""
    return 0.5 * np.log(count) - 4.5 * np.log1p((level / doubt) ** 2 / 8)


def sound_level(values: Array, doubt: Array) -> tuple[Array, Array]:
    """Choose the level that is near 0, within `doubt`, narrow and common. Tell who has none.

    The commonest level will not do, since an element may be wrong nine frames in ten.
    """
    known = ~np.isnan(values)
    # Rows are set far apart on one line, so that one search counts the neighbours in all.
    line = np.nan_to_num(values.clip(-1e6, 1e6), nan=2e6) + 4e6 * np.arange(len(values))[:, None]
    count = _count_near(line, 2)
    score = merit(values, count, doubt)
    # Flicker of random height fills a broad range, a part of which may lie nearer to 0.
    vague = np.flatnonzero(doubt > 2)
    flanks = (_count_near(line[vague], 12) - _count_near(line[vague], 4)) / 4
    surplus = np.maximum(count[vague] - flanks, 0)
    score[vague] += np.minimum(surplus**2 / (count[vague] + flanks) / 2, _NARROW)
    score[count < _LEAST_SHARE * known.sum(1, keepdims=True)] -= 1e3
    level = np.take_along_axis(values, np.where(known, score, -np.inf).argmax(1)[:, None], 1)
    for _ in range(2):
        level = _median_between(values, level - 3, level + 3)
    # Where all but a few values lie far to one side, those few are the sound ones.
    doubt = np.hypot(doubt, 1)
    towards = values * np.sign(level) / doubt
    one_sided = (np.abs(level) > WRONG * doubt) & (share_of(towards < -3, known) < _LEAST_SHARE)
    few, rows = np.full(level.shape, np.nan), one_sided[:, 0]
    apart = np.abs(values[rows] - level[rows]) > 2 * WRONG
    few[rows] = _median_of(values[rows], (np.abs(towards[rows]) < 3) & apart)
    blind = one_sided & np.isnan(few) & (share_of(towards > _BLIND, known) > 0.9)
    return np.where(np.isnan(few), level, few), blind[:, 0]


def two_levels(values: Array, level: Array) -> tuple[Array, Array, Array]:
    """Return the refined level, the step to a second one or NaN, and the noise on them."""
    first, step = level, _median_of(values, np.abs(values - level) > 3.5) - level
    for _ in range(3):
        middle, up, down = first + step / 2, step > 0, step < 0
        low, high = first - 2 * WRONG, first + 2 * WRONG
        low, high = (
            np.where(down, np.fmax(low, middle), low),
            np.where(up, np.fmin(high, middle), high),
        )
        first = _median_between(values, low, high)
        low, high = np.where(down, -np.inf, middle), np.where(up, np.inf, middle)
        step = _median_between(values, low, high) - first
    second = (values > low) & (values < high)
    lower = robust.MAD_TO_SIGMA * _median_of(np.abs(values - first), ~second)
    upper = robust.MAD_TO_SIGMA * _median_of(np.abs(values - first - step), second)
    width = np.fmax(lower, 1)
    clean = (np.abs(step) > LEAST_STEP * np.fmax(width, upper)) & (upper < 1.8 * width)
    clean &= (width < _MOST_NOISE) & (second.sum(1, keepdims=True) >= 3)
    # Small faults widen one side of the level only.
    above = _median_between(values, level, level + 2 * WRONG) - level
    below = level - _median_between(values, level - 2 * WRONG, level)
    alone = robust.MAD_TO_SIGMA * np.fmin(above, below)
    width = np.fmax(np.where(clean, width, alone), 1).clip(None, _MOST_NOISE)
    return np.where(clean, first, level), np.where(clean, step, np.nan), width


def as_the_others_do(values: Array, level: Array, step: Array, doubt: Array) -> tuple[Array, Array]:
    """Choose between two levels again, with the habits of all the elements as the prior.

    Under a strong fixed pattern either level may be the sound one. Yet an array's flicker may go
    mostly one way, or be mostly rare. Expectation-maximisation learns the shares of both habits.
    """
    rows = np.flatnonzero(~np.isnan(step))
    if len(rows) < _LEAST_PEERS:
        return level, step
    apart = values[rows] - level[rows]
    rare = share_of(np.abs(apart - step[rows]) < np.abs(apart), ~np.isnan(apart)) < 0.5
    habit = 2 * (step[rows] > 0) + rare
    habits = np.hstack([habit, 3 - habit])
    fit = merit(np.hstack([level[rows], (level + step)[rows]]), 1, doubt[rows])
    counts = np.ones(4)
    for _ in range(_ROUNDS):
        belief = special.softmax(fit + np.log(counts[habits]), 1)
        counts = np.bincount(habits.ravel(), belief.ravel(), 4) + _PRIOR_PEERS
    swap = np.zeros(level.shape, bool)
    swap[rows, 0] = belief[:, 1] > 0.5
    return np.where(swap, level + step, level), np.where(swap, -step, step)


def _count_near(line: Array, reach: float) -> Array:
    return np.searchsorted(line.ravel(), line + reach) - np.searchsorted(line.ravel(), line - reach)


def _median_of(values: Array, chosen: Array) -> Array:
    return robust.median(np.where(chosen, values, np.nan), 1, keepdims=True)


def _median_between(values: Array, low: Array, high: Array) -> Array:
    """Return the median of the values from `low` to `high`, or NaN, without sorting again."""
    start, stop = (below.sum(1, keepdims=True) for below in (values < low, values <= high))
    middle = np.hstack([start + stop - 1, start + stop]).clip(0, 2 * values.shape[1] - 1) // 2
    middle = np.take_along_axis(values, middle, 1).mean(1, keepdims=True)
    return np.where(stop > start, middle, np.nan)
