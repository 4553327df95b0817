"""The variance that a repair adds to a measurement which it keeps: a blink's, or a rescaling's.

The arrays are (frame, element). `residuals` are those of the repaired values.
"""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..on_demand import special
from ..predict.residuals import clipped_variance
from ..rts.baseline import log_odds
from ..stats import robust

_RARITY = 2.0  # a state that fills a quarter of the frames is the baseline once in ten times


def without_blinks(variance: Array, residuals: Array, steps: Array, pattern: Array) -> Array:
    """Return the variance of blinkers' samples, from which `steps` were subtracted, or 0.

    Any sample may be in the other state, and would then be wrong by a step. So would all, if the
    other state is the baseline. Good elements' mean residuals have the variance `pattern`.
    """
    offset, removed = robust.median(residuals, 0), steps != 0
    residuals = residuals - offset
    scatter = clipped_variance(np.square(residuals), 0)
    count = removed.sum(0)
    step_error = np.nan_to_num(scatter) * robust.divide(1, count, 0)
    step = robust.median(np.where(removed, steps, np.nan), 0)
    jump = np.where(removed, steps, -step)
    switched = np.diff(removed, axis=0)
    rate = (switched.sum(0) + 1) / (len(steps) + 1)
    # To change one state makes a switch of each neighbour that agrees, and undoes any other.
    cost = np.where(switched, -1, 1) * np.log((1 - rate) / rate)
    odds = robust.divide(residuals**2 - (residuals + jump) ** 2, 2 * scatter, -np.inf)
    odds[1:] -= cost
    odds[:-1] -= cost
    state_variance = np.nan_to_num(special.expit(odds) * jump**2)
    scores = robust.divide(np.array([offset + step, offset]), np.sqrt(pattern + scatter / 4), 0)
    other, own = log_odds(np.array([count, len(steps) - count]) + 1, scores, rarity=_RARITY)
    state_variance += np.nan_to_num(special.expit(other - own) * step**2)
    # Blinks inflate the noise that was measured on the unrepaired element.
    own = np.fmin(robust.divide(scatter, robust.median(variance, 0), 1), 1)
    return variance * np.where(own > 0, own, 1) + removed * step_error + state_variance


def rescaled(variance: Array, residuals: Array, before: Array, after: Array) -> Array:
    """Return the variance of samples that a fitted gain and offset took from `before` to `after`.

    The fit takes the prediction's mean error for an offset, and slow errors do not average out.
    """
    scatter = robust.variance(residuals, 0)
    fresh = robust.mean(np.square(np.diff(residuals, axis=0)), 0) / 2
    independent = len(residuals) * robust.divide(fresh, 2 * scatter - fresh, 1)
    gain = robust.divide(robust.variance(after, 0), robust.variance(before, 0), 1)
    return variance * gain + np.nan_to_num(scatter) / np.clip(independent, 1, len(residuals))
