"""The one choice of a blinker's baseline state, in which it reads true."""

from __future__ import annotations

import numpy as np

from ..codes import Array

_FREEDOM = 8.0  # of Student's t: the offsets of real arrays have heavier tails than normal ones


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
