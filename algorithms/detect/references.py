"""The adaptive tests of dark and flat stacks: every element against its neighbourhood."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..calibration.two_point import TwoPoint
from ..codes import Array, Defect, classify
from ..on_demand import special
from ..stats import robust
from ..stats.stack import FRAMES_FOR_BLINKS, FRAMES_FOR_NOISE, Stack, neighbourhood
from ..thresholds import Thresholds

_PEERS = 6  # the local noise, a median, is as exact as the mean of this many elements
_COLUMN_ROWS = 21  # over which a readout column's own level is measured


def reference_faults(
    stacks: Sequence[Stack], pair: TwoPoint | None, limits: Thresholds, *, staring: bool
) -> Array:
    """Return the mask. The first stack is the dimmest. Without a `pair` no response is tested."""
    first = stacks[0]
    nowhere = np.zeros(first.level.shape, bool)
    offset, sigma = _contrast(first.level, first.standard_error, staring)
    # A blink moves the level, so a blinker's level must be far out, to one side, in every state.
    scores = (first.levels + (offset - first.level)[..., None]) / sigma[..., None]
    high = np.fmin.reduce(scores, -1) > limits.outlier
    low = np.fmax.reduce(scores, -1) < -limits.outlier
    gain = np.ones(first.level.shape) if pair is None else _wrong_gains(pair, limits, staring)
    unread = [unread_in(stack, staring) for stack in stacks[: 1 + (pair is not None)]]
    noisy, drifting = np.any([_noise(stack, limits) for stack in stacks], 0) | nowhere
    flat = (np.abs(gain) < limits.dead) | np.any([stuck_in(stack) for stack in stacks], 0)
    return classify(
        (np.any(unread, 0) | (flat & high), Defect.HOT),
        (flat, Defect.DEAD),
        (gain < 0, Defect.INVERTED),
        (gain < 1, Defect.WEAK),
        (drifting, Defect.DRIFTING),
        (noisy, Defect.NOISY),
        (high, Defect.HOT),
        (low | (gain > 1), Defect.OUTLIER),
        (np.any([stack.blinks_again for stack in stacks], 0), Defect.BLINKING),
    )


def unread_in(stack: Stack, staring: bool) -> Array:
    """Tell which elements are saturated or no-data throughout, unlike most of their neighbours."""
    missing = np.isnan(stack.level)
    return missing & (neighbourhood(missing, staring=staring) == 0) if missing.any() else missing


def stuck_in(stack: Stack) -> Array:
    """Tell which elements never change, where the noise would have to show."""
    lively = (stack.local_noise > stack.quantum) & (stack.frames >= FRAMES_FOR_BLINKS)
    return lively & (stack.span == 0)


def _contrast(plane: Array, error: Array, staring: bool) -> tuple[Array, Array]:
    """Return each element's residual from its neighbourhood, and the robust sigma of those.

    What a whole column shares, as its readout gives it, is not counted.
    """
    # With the element itself in the window, a median follows steps and slopes exactly.
    residual = plane - neighbourhood(plane, staring=staring)
    window = (7, 7, 3) if staring else (1, 41, 9)

    def sigma() -> Array:
        # An element that is its own window's median has exactly 0, and tells nothing.
        told = np.where(residual == 0, np.nan, residual)
        return robust.local_sigma(told, *window[:2], every=window[2])

    if len(plane) >= 9:
        column = robust.local_median(residual.T, 1, _COLUMN_ROWS, every=3).T
        residual = residual - np.where(np.abs(column) > sigma(), column, 0)
    return residual, np.fmax(sigma(), np.fmax(error, 1e-6 * np.abs(plane) + 1e-30))


def _wrong_gains(pair: TwoPoint, limits: Thresholds, staring: bool) -> Array:
    """Return the response over the local median where that is a fault, and 1 elsewhere."""
    gain = robust.divide(pair.span, np.where(pair.lit, pair.local_span, np.nan))
    residual, sigma = _contrast(pair.span, pair.error, staring)
    # Calibration is there for small errors, so a smaller one needs more evidence.
    evidence, size = np.abs(residual) / (limits.outlier * sigma), np.abs(gain - 1)
    wrong = (evidence > 1) & (evidence * size > limits.gain_error)
    wrong |= (evidence > 2 / 3) & (size > 2 * limits.gain_error) & (sigma > 3 * pair.error)
    # A whole readout column has no residual of its own.
    wrong |= (size > 3 * limits.gain_error) & (
        np.abs(pair.span - pair.local_span) > limits.outlier * sigma
    )
    return np.where(wrong, gain, 1)


def _noise(stack: Stack, limits: Thresholds) -> Array:
    """Tell where an element is noisy, and where it drifts."""
    if stack.frames < FRAMES_FOR_NOISE:
        return np.zeros((2, *stack.level.shape), bool)
    freedom = stack.frames - 1
    chance = special.ndtr(1 - limits.outlier) / 3
    by_chance = np.sqrt(special.fdtri(freedom, _PEERS * freedom, 1 - chance))
    ratio = stack.noise / stack.local_noise
    # How much good elements differ in noise, beyond the error of measuring it.
    logs = np.log(np.where(ratio > 0, ratio, np.nan))
    natural = np.sqrt(np.fmax(robust.sigma(logs.ravel()) ** 2 - 0.5 / freedom, 0))
    limit = np.exp(np.hypot(np.log(by_chance), (limits.outlier - 1) * natural))
    noisy = ratio > max(limits.noisy, limit)
    slow = (stack.noise > limits.drift * stack.frame_noise) & (stack.frames >= FRAMES_FOR_BLINKS)
    return np.stack([noisy, noisy & slow])
