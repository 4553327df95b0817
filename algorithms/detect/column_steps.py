"""Columns whose level is off, from the log ratios of neighbouring columns down the track."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..on_demand import ndimage
from ..stats import robust

WIDEST_RUN = 12  # columns side by side; a wider band of them is taken for the scene
STRETCHES = 16  # of the track, whose disagreement gives an estimate's error
_REGION = 101  # columns, over which the ground is taken to be of one kind
_MINOR = 0.4  # of the largest error in a run of columns
_TAILS = 30.0  # degrees of freedom of the scene's own steps
_FURTHER_COLUMN = 0.5  # the evidence needed for it, over that for the first of a run


def logarithm(image: Array) -> Array:
    """Return what is the logarithm for bright samples, and stays finite at and below zero."""
    some = image[:: max(1, len(image) // 128)]
    level = robust.median(np.abs(some).ravel())
    noise = robust.sigma(np.diff(some).ravel())
    knee = np.fmax(np.fmax(0.02 * level, noise), 1e-30)
    below = robust.mean(np.where(np.isnan(some), np.nan, some < 0).ravel())
    if below > 0.02:  # the zero of such a scale means nothing
        knee = np.fmax(knee, 4 * level)
    return np.arcsinh(image / np.float32(knee))


def stretch_sums(values: Array) -> Array:
    """Sum (line, ...) values over each of `STRETCHES` parts of the track."""
    edges = np.unique(np.arange(STRETCHES) * len(values) // STRETCHES)
    return np.add.reduceat(values, edges, 0, np.float64)


def column_steps(logs: Array) -> tuple[Array, Array]:
    """Return the typical step from each column to the next, and its variance.

    Samples count by the evenness of the ground around them: a field tells more than a town.
    """
    steps = np.diff(logs)
    known = ~np.isnan(steps)
    centre = robust.median(steps, 0)
    apart = np.nan_to_num(steps - centre, copy=False)
    size = np.abs(apart)
    typical = np.float32(max(size.sum() / max(known.sum(), 1), 1e-7))
    around = ndimage.uniform_filter(size, 5)
    around /= np.maximum(ndimage.uniform_filter(known.astype(np.float32), 5), 0.04)
    width = (np.square(around) + np.square(0.4 * typical)) * np.float32(3)
    shift = np.zeros(len(centre), np.float32)
    for _ in range(3):
        weight = known / (width + np.square(apart - shift))
        shift = robust.divide((weight * apart).sum(0), weight.sum(0), 0)
    apart -= shift
    pulls = stretch_sums(weight * apart)
    stiffness = (weight * weight * width).sum(0)
    return centre + shift, robust.divide(np.square(pulls).sum(0), np.square(stiffness))


def odd_columns(steps: Array, variance: Array, threshold: float) -> Array:
    """Tell which columns stand `threshold` standard errors off the level of their neighbours."""
    odd = np.zeros(len(steps) + 1, bool)
    known = np.isfinite(steps) & np.isfinite(variance)
    if known.sum() < 4:
        return odd
    variance = np.where(known, variance, np.nan)
    usual = robust.local_median(variance[None], 1, 15)[0]
    variance = np.where(known, 0.5 * (usual + variance), 1e6) + 1e-14
    for _ in range(3):  # the faults of one round no longer widen the errors of the next
        clear = np.where(known & ~odd[1:] & ~odd[:-1], steps, np.nan)
        slope = np.nan_to_num(robust.local_median(clear[None], 1, 31)[0])
        profile = np.r_[0, np.cumsum(np.where(known, steps - slope, 0))]
        walk = np.r_[0, np.cumsum(_calibrated(clear - slope, variance))]
        before, odd = odd, _spikes(profile, walk, threshold)
        if (odd == before).all():
            break
    return odd


def leading(steps: Array, odd: Array) -> Array:
    """Return `odd` without the columns that are off by far less than another in their run.

    A run takes in further columns on less evidence, and so also a valley of the scene beside it.
    """
    if odd.all():
        return odd
    profile, columns = np.r_[0, np.cumsum(np.nan_to_num(steps))], np.arange(len(odd))
    size = np.abs(profile - np.interp(columns, columns[~odd], profile[~odd]))
    runs, count = ndimage.label(odd)
    largest = np.zeros(count + 1)
    np.maximum.at(largest, runs, size)
    return np.asarray(odd & (size >= _MINOR * largest[runs]))


def _calibrated(steps: Array, variance: Array) -> Array:
    """Fit the variances to the scatter from column to column, which holds the natural pattern."""
    known = ~np.isnan(steps)
    bends = np.square(np.diff(steps, append=np.nan)) / 2
    if np.count_nonzero(~np.isnan(bends)) < 3:
        return variance
    fitted = 0.5 * variance
    # Noise shows most in the bends of the profile, and smooth ground in its steps.
    for squares in (bends, np.square(steps)):
        excess = squares * robust.MAD_TO_SIGMA**2 - variance
        around = robust.local_median(excess[None], 1, _REGION)[0]
        fitted = np.fmax(fitted, variance + np.fmax(robust.median(excess), 0.7 * around))
    return np.asarray(fitted * (1 + 3 / known.sum()))


def _spikes(profile: Array, walk: Array, threshold: float) -> Array:
    """Find the likeliest chain of good columns, and return the others that stand clear of it.

    The scene's profile is a random walk, whose variance has grown to `walk` at each column.
    """
    count = len(profile)
    widest = min(WIDEST_RUN, count // 3)
    skipped = np.arange(widest + 1)
    first = 2 * _surprise(threshold**2 / 2)
    price = np.where(skipped > 0, first * (1 + _FURTHER_COLUMN * (skipped - 1)), 0)
    earlier = np.arange(count)[:, None] - 1 - skipped
    rise = profile[:, None] - profile[earlier]
    cost = price + _surprise(robust.divide(rise**2, np.abs(walk[:, None] - walk[earlier]), 0))
    cost[earlier < 0] = np.inf
    # A column at an edge has one neighbour to speak against it, and a real step is as likely.
    edge = np.where(skipped > 0, first * (0.6 + skipped**2 * 0.4), 0)
    total, previous = np.full(count, np.inf), np.full(count, -1)
    total[: widest + 1] = edge
    for column in range(1, count):
        ways = total[earlier[column]] + cost[column]
        best = ways.argmin()
        if ways[best] < total[column]:
            total[column], previous[column] = ways[best], column - 1 - best
    odd = np.ones(count, bool)
    column = count - 1 - int((total[::-1][: widest + 1] + edge).argmin())
    while column >= 0:
        odd[column] = False
        column = previous[column]
    index, good = np.flatnonzero(odd), np.flatnonzero(~odd)
    after = np.searchsorted(good, index)
    ends = good[np.clip([after - 1, after], 0, len(good) - 1)]
    # The chain also skips columns to soften a real edge. Those lie between their neighbours.
    rise = profile[index] - profile[ends]
    error = np.sqrt(np.abs(walk[index] - walk[ends]))
    clear = robust.divide(np.abs(rise), error, 0).min(0)
    least = np.abs(rise).min(0)
    odd[index] = (rise[0] * rise[1] > 0) & (clear > 0.4 * threshold)
    # A fault begins and ends abruptly. A ridge in the scene rises over several columns.
    rim = np.clip([ends[0], ends[1] - 1], 0, count - 2)
    rim = np.where(ends[0] == ends[1], np.where(index < ends[0], rim[1], rim[0]), rim)
    sharp = np.abs(np.diff(profile))[rim] / np.sqrt(np.diff(walk))[rim]
    alone = ends[1] - ends[0] <= 2
    odd[index] &= alone | (sharp.min(0) > 0.5 * threshold) | (clear > threshold)
    odd[index] &= least > 0.25 * np.abs(rise).max(0)
    return odd


def _surprise(squares: Array | float) -> Array:
    return np.asarray(_TAILS * np.log1p(squares / _TAILS))
