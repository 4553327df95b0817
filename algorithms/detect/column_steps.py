"""Columns whose level is off, from the log ratios of neighbouring columns down the track."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..evidence import Measure, Outcome
from ..on_demand import ndimage
from ..stats import robust

WIDEST_RUN = 12  # columns side by side; a wider band of them is taken for the scene
_STRETCHES = 16  # of the track, whose disagreement gives an estimate's standard error
_TAILS = 30.0  # degrees of freedom of the scene's own steps
_LONGEST_PERIOD = 32  # columns; rarer faults are found one by one
_REPEATS = 6  # of a period, at least
_MINOR = 0.3  # of the largest error in a run of columns
_PERIODIC = Measure("error at a regular spacing", "of the signal")


def logarithm(image: Array) -> Array:
    """Return what is the logarithm for bright samples, and stays finite at and below zero."""
    some = image[:: max(1, len(image) // 128)]
    level = robust.median(np.abs(some).ravel())
    signed = np.count_nonzero(some < 0) > 0.02 * some.size  # the zero of such a scale means nothing
    knee = np.fmax((4 if signed else 0.02) * level, robust.noise(some.ravel()))
    return np.arcsinh(image / np.float32(np.fmax(knee, 1e-30)))


def stretch_means(series: Array) -> tuple[Array, int]:
    """Return the means of (..., line) series over stretches of the track, and their length."""
    lines = max(series.shape[-1] // _STRETCHES, 1)
    whole = series[..., : series.shape[-1] // lines * lines]
    return robust.mean(whole.reshape(*series.shape[:-1], -1, lines)), lines


def flatness(residuals: Array, window: tuple[int, int]) -> Array:
    """Return weights up to 1 that favour even ground: a field tells more than a town. NaN has 0."""
    known, size = ~np.isnan(residuals), np.nan_to_num(np.abs(residuals))
    axis = 1 if window[0] == 1 else None
    typical = robust.divide(size.sum(axis, keepdims=True), known.sum(axis, keepdims=True), 0)
    around = ndimage.uniform_filter(size, window)
    around /= np.maximum(ndimage.uniform_filter(known.astype(np.float32), window), 0.04)
    return known / (1 + np.square(robust.divide(around, 0.4 * typical.astype(size.dtype), 0)))


def column_steps(logs: Array) -> tuple[Array, Array]:
    """Return the typical step from each column to the next, and its variance."""
    steps = np.diff(logs)
    centre = robust.median(steps, 0)
    prior = flatness(steps - centre, (5, 5))
    residuals = np.nan_to_num(steps - centre, copy=False)
    scale = np.float32(max(np.abs(residuals).sum() / max(np.count_nonzero(prior), 1), 1e-7))
    for _ in range(3):  # a Cauchy M-estimate
        weights = prior / (1 + 2 * prior * np.square(residuals / scale))
        shift = robust.divide((weights * residuals).sum(0), weights.sum(0), 0)
        centre, residuals = centre + shift, residuals - shift
    pulls = stretch_means((weights * residuals).T)[0]
    stiffness = (robust.divide(2 * np.square(weights), prior, 0) - weights).mean(0)
    return centre, robust.divide(robust.mean(pulls**2) / pulls.shape[1], stiffness**2)


def periodic_columns(steps: Array, threshold: float, least: float) -> Outcome:
    """Test which columns are off by `least` at a regular spacing, and so hide each other.

    Steps are NaN beside missing columns. Of two equal sets of columns the darker is the faulty one.
    """
    count = len(steps) + 1
    odd, best = _PERIODIC.above(np.zeros(count), least), np.inf
    for period in _periods(int(np.count_nonzero(~np.isnan(steps)))):
        folded = _folded(steps, period)
        if np.count_nonzero(~np.isnan(folded), 0).min() < _REPEATS / 2:
            continue
        pattern = robust.median(folded, 0)
        residuals = (folded - pattern).ravel()
        cost = float(robust.mean(np.abs(residuals))) * (1 + 2 * period / len(steps))
        if cost < best:
            levels = np.r_[0, np.cumsum(pattern - pattern.mean())[:-1]]
            errors = np.abs(levels - np.sort(levels)[period // 2])
            limit = max(threshold * robust.sigma(residuals), _MINOR * errors.max(), least)
            skipped = _skipped(steps, pattern, float(limit) / 2)
            odd, best = _PERIODIC.above(np.resize(errors, count), limit) & ~skipped, cost
    return odd


def _skipped(steps: Array, pattern: Array, least: float) -> Array:
    """Tell which columns lack the steps of a `pattern` that those a period away both have.

    Stripes too far apart to be folded fit half of their period, with good columns between.
    """
    period, pattern = len(pattern), np.resize(pattern, len(steps))
    pattern = np.where((np.abs(pattern) > least) & ~np.isnan(steps), pattern, 0)
    excess = np.pad(pattern * np.nan_to_num(steps - pattern / 2), 1)
    lacks = np.pad(excess[1:] + excess[:-1] < 0, period)
    return np.asarray(lacks[period:-period] & ~lacks[: -2 * period] & ~lacks[2 * period :])


def may_be_periodic(means: Array, least: float) -> Array:
    """Tell quickly which rows of a plane of `means` repeat a step of half the `least` error."""
    size = np.abs(means[:, 1:]) + np.abs(means[:, :-1])
    steps = robust.divide(2 * np.diff(means), size)
    large = (steps > least / 2).astype(np.float32) - (steps < -least / 2)
    large[np.isnan(steps)] = np.nan
    rows = np.flatnonzero(np.count_nonzero(np.abs(large) > 0, 1) >= _REPEATS)
    found = np.zeros(len(means), bool)
    for period in _periods(steps.shape[1]):
        found[rows] |= (np.abs(robust.mean(_folded(large[rows], period), 1)) > 0.5).any(1)
    return found


def _periods(steps: int) -> range:
    return range(2, min(_LONGEST_PERIOD, steps // _REPEATS) + 1)


def _folded(steps: Array, period: int) -> Array:
    """Return (..., step) as (..., repeat, phase)."""
    repeats = -(-steps.shape[-1] // period)
    folded = np.full((*steps.shape[:-1], repeats * period), np.nan, steps.dtype)
    folded[..., : steps.shape[-1]] = steps
    return folded.reshape(*steps.shape[:-1], repeats, period)


def odd_columns(steps: Array, variance: Array, threshold: float) -> Array:
    """Tell which columns stand `threshold` standard errors off the level of their neighbours."""
    odd = np.zeros(len(steps) + 1, bool)
    known = np.isfinite(steps) & np.isfinite(variance)
    if known.sum() < 4:
        return odd
    variance = np.where(known, variance, np.nan)
    variance += robust.local_median(variance[None], 1, 15)[0]
    variance = np.where(known, variance / 2, 1e6) + 1e-14
    for _ in range(2):  # the faults of one round no longer widen the errors of the next
        clear = np.where(known & ~odd[1:] & ~odd[:-1], steps, np.nan)
        slope = np.nan_to_num(robust.local_median(clear[None], 1, 31)[0])
        # Beyond its standard error, a step holds the scatter of good elements and of the scene.
        natural = np.fmax(robust.sigma(clear - slope) ** 2 - robust.median(variance), 0)
        profile = np.r_[0, np.cumsum(np.where(known, steps - slope, 0))]
        walk = np.r_[0, np.cumsum(variance + natural)]
        odd = _peaks(profile, ~_likeliest_chain(profile, walk, threshold))
    return odd


def _likeliest_chain(profile: Array, walk: Array, threshold: float) -> Array:
    """Tell which columns are good, by the Viterbi algorithm.

    The scene's profile is a random walk, whose variance has grown to `walk` at each column.
    """
    count = len(profile)
    widest = min(WIDEST_RUN, count // 3)
    skipped = np.arange(widest + 1)
    first = 2 * _surprise(threshold**2 / 2)
    price = np.where(skipped > 0, first * (1 + skipped) / 2, 0)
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
    good = np.zeros(count, bool)
    column = count - 1 - int((total[::-1][: widest + 1] + edge).argmin())
    while column >= 0:
        good[column] = True
        column = previous[column]
    return good


def _peaks(profile: Array, skipped: Array) -> Array:
    """The chain also skips columns to soften an edge or a valley. Keep those that are peaks."""
    index, good = np.flatnonzero(skipped), np.flatnonzero(~skipped)
    after = np.searchsorted(good, index)
    ends = good[np.clip([after - 1, after], 0, len(good) - 1)]
    rise = profile[index] - profile[ends]
    height = np.abs(rise).min(0) * (rise[0] * rise[1] > 0)
    highest = np.zeros(len(good) + 1)
    np.maximum.at(highest, after, np.abs(rise).max(0))
    peaks = np.zeros(len(skipped), bool)
    peaks[index] = height > _MINOR * highest[after]
    return peaks


def _surprise(squares: Array | float) -> Array:
    return np.asarray(_TAILS * np.log1p(squares / _TAILS))
