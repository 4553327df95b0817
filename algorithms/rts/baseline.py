"""The one choice of a blinker's baseline state, in which it reads true."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..stats import robust

_FREEDOM = 8.0  # of Student's t: the offsets of real arrays have heavier tails than normal ones
_NARROW = 4.0  # nats, at most, in favour of a narrow peak over a part of a broad one
_LEAST_PEERS = 20  # elements with two levels, to learn priors from


def log_odds(fractions: Array, *scores: Array, rarity: float = 1.0) -> Array:
    """Return the log-odds of candidate states, up to a constant. The arguments broadcast.

    A state fills `fractions` of the frames. Blinks tend to be rare, so its prior is that fraction
    to the power `rarity`. Each of `scores` is a residual, in standard errors, that would be about 0
    if the state were the baseline. A state that has no frames, or a NaN score, cannot be it.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        odds = rarity * np.log(fractions)
        for score in scores:
            odds = odds - (_FREEDOM + 1) / 2 * np.log1p(np.square(score) / _FREEDOM)
    return np.where(np.isnan(odds), -np.inf, odds)


def baseline_state(fractions: Array, *scores: Array, rarity: float = 1.0) -> Array:
    """Return each element's likeliest state, along the last axis. See `log_odds`."""
    return log_odds(fractions, *scores, rarity=rarity).argmax(-1)


def with_array_priors(odds: Array, values: Array, fractions: Array) -> Array:
    """Add to (element, state) log-odds what the array's two-level elements have in common.

    Under a strong fixed pattern either level may be the baseline. Yet an array's blinks may go
    mostly one way, or be mostly rare. Expectation-maximisation learns how often each is so.
    """
    rows = np.flatnonzero(np.isfinite(odds[:, :2]).all(1) & ~np.isfinite(odds[:, 2:]).any(1))
    if len(rows) < _LEAST_PEERS:
        return odds
    kind = 2 * (values[rows, 1] > values[rows, 0]) + (fractions[rows, 1] < fractions[rows, 0])
    kinds, counts = np.stack([kind, 3 - kind], 1), np.ones(4)
    evidence = odds[rows, :2] - np.log(fractions[rows, :2]) / 2
    evidence = np.exp(evidence - evidence.max(1, keepdims=True))
    for _ in range(30):
        belief = evidence * counts[kinds]
        belief /= belief.sum(1, keepdims=True)
        counts = np.bincount(kinds.ravel(), belief.ravel(), 4) + 2
    odds = odds.copy()
    odds[rows, :2] = np.log(belief + 1e-300)
    return odds


def quiet_level(series: Array, error: Array, least: float) -> tuple[Array, Array]:
    """Return the baseline of series whose blinks have no fixed height, and how peaked it is.

    (series, frame) are in sigma, and read 0 within `error` when true. Each value is a candidate,
    if `least` of the frames lie within 2 sigma. The peak's excess over its flanks is in sigma too.
    """
    ordered = np.sort(series)
    known = ~np.isnan(ordered)
    # Rows are set far apart on one line, so that one search counts the neighbours in all.
    line = np.nan_to_num(ordered.clip(-1e6, 1e6), nan=2e6) + 4e6 * np.arange(len(series))[:, None]
    near, wide = (
        np.searchsorted(line.ravel(), line + reach) - np.searchsorted(line.ravel(), line - reach)
        for reach in (2, 6)
    )
    # Noise of 2 sigma puts twice as many values in the peak as on its flanks.
    peak = np.maximum(near - 2 * (wide - near), 0) / np.sqrt(near + 4 * (wide - near))
    fractions = robust.divide(near, known.sum(1, keepdims=True), 0)
    odds = log_odds(fractions, ordered / error[:, None], rarity=0.5)
    odds += np.minimum(peak**2 / 2, _NARROW) - 1e3 * (fractions < least)
    best = odds.argmax(1)[:, None]
    level = np.take_along_axis(ordered, best, 1)
    for _ in range(2):
        level = robust.median(np.where(np.abs(ordered - level) < 3, ordered, np.nan), keepdims=True)
    return level[:, 0], np.take_along_axis(peak, best, 1)[:, 0]
