"""The adaptive test of uniform references: every element against its surroundings."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..codes import Array, Defect, classify
from ..on_demand import special
from ..stats import robust
from .steady_view import FRAMES_FOR_NOISE, SteadyView, surroundings

THRESHOLD = 6.0  # spreads; a normal population of a million has no member that far out

_DEAD_BELOW = 0.1  # of the usual response
# Small differences are what calibration is for. At the threshold a gain must be off by this much;
# at twice the threshold by half as much.
_LEAST_GAIN_ERROR = 0.1
_LARGE_GAIN_ERROR, _LENIENCE = 0.2, 0.65  # such an error needs only this share of the threshold
_COLUMN_GAIN_ERROR = 0.3  # a readout column may differ from its neighbours by up to this
_COLUMN_NOISE = 3.0  # and be up to this many times as noisy
_NOISY_FROM = 2.0  # times the usual noise, as in GB/T 17444
_NOISE_CHANCE = 1e-7  # that a good element's measured noise passes the limit
_PEERS = 6  # the usual noise, a median, is as exact as the mean of this many elements
_LIT_FROM = 8.0  # standard errors of the response
_IN_LINE, _COMMON = 8.0, 4.0  # nats for a level seen in both views, and for a whole view's share
_DRIFT_FROM = 1.5  # total scatter over frame-to-frame scatter


def detect_faults(
    cold: SteadyView,
    warm: SteadyView | None,
    darks: Sequence[SteadyView] = (),
    *,
    staring: bool,
    threshold: float = THRESHOLD,
) -> Array:
    """Return the mask. Without `warm` there is no test of the response."""
    views = [cold, *([] if warm is None else [warm]), *darks]
    nowhere = np.zeros(cold.level.shape, bool)
    offset, spread, _ = _contrast(cold.level, _error(cold), staring)
    high, low = offset > threshold * spread, offset < -threshold * spread
    unread = nowhere.copy()
    for view in views[: len(views) - len(darks)]:
        # Saturated or no-data throughout, while most of its surroundings can be read.
        missing = np.isnan(view.level)
        unread |= missing & (surroundings(missing, staring=staring) == 0)
    flat = inverted = weak = strong = nowhere
    if warm is not None:
        cold_level, warm_level = matched_levels(cold, warm, staring=staring)
        error = np.hypot(_error(cold), _error(warm))
        flat, inverted, weak, strong = _response(warm_level - cold_level, error, staring, threshold)
    noisy, drifting, stuck = np.any([_noise(view, staring, threshold) for view in views], 0)
    blinking = np.any([view.blinking for view in views], 0)
    # A blink moves the level, so a blinker's level must be far out, to one side, in every state.
    for other in cold.other_levels:
        apart = offset + other - cold.level
        high, low = high & ~(apart <= threshold * spread), low & ~(apart >= -threshold * spread)
    return classify(
        (unread | ((flat | stuck) & high), Defect.HOT),
        (flat | stuck, Defect.DEAD),
        (inverted, Defect.INVERTED),
        (weak, Defect.WEAK),
        (drifting, Defect.DRIFTING),
        (noisy, Defect.NOISY),
        (high, Defect.HOT),
        (low | strong, Defect.OUTLIER),
        (blinking, Defect.BLINKING),
    )


def matched_levels(cold: SteadyView, warm: SteadyView, *, staring: bool) -> tuple[Array, Array]:
    """Return the cold and warm levels of each element, both taken in the same state.

    A blinker may spend most of one view in a state that is rare in the other. The pair of levels
    is chosen that brings the most levels of the views into line, gives a plausible response, and
    is common.
    """
    cold_level, warm_level = cold.level.copy(), warm.level.copy()
    blinkers = (cold.blinking | warm.blinking) & ~np.isnan(warm_level - cold_level)
    if not blinkers.any():
        return cold_level, warm_level
    offset, spread, _ = _contrast(warm_level - cold_level, _error(warm), staring)
    low, high = (view.levels(blinkers) for view in (cold, warm))
    change = (high - high[:, :1])[:, None] - (low - low[:, :1])[..., None]  # element, cold, warm
    cost = 0.5 * ((offset[blinkers, None, None] + change) / spread[blinkers, None, None]) ** 2
    pairs = change.reshape(len(change), 1, 1, -1)
    width = np.fmax(cold.noise, warm.noise)[blinkers, None, None, None]
    cost -= _IN_LINE * (np.abs(change[..., None] - pairs) < 1.5 * width).sum(-1)
    cost -= _COMMON * (
        cold.fractions[:, blinkers].T[..., None] + warm.fractions[:, blinkers].T[:, None]
    )
    best = np.nan_to_num(cost, nan=np.inf).reshape(len(cost), -1).argmin(1)
    first, second = np.unravel_index(best, cost.shape[1:])
    each = np.arange(len(cost))
    cold_level[blinkers], warm_level[blinkers] = low[each, first], high[each, second]
    return cold_level, warm_level


def lit_elements(span: Array, error: Array, *, staring: bool) -> Array:
    """Tell where the references differ enough to measure a response, judging by surroundings."""
    usual = _usual_response(span, staring)
    if not np.isnan(error).any():
        return usual > _LIT_FROM * error
    # A single frame tells no noise, and the scatter between neighbours must stand in for it.
    scatter = robust.MAD_TO_SIGMA * surroundings(np.abs(span - usual), staring=staring)
    return usual > np.where(np.isnan(error), 3 * scatter, _LIT_FROM * error)


def _usual_response(span: Array, staring: bool) -> Array:
    """Return the surroundings' response, which falls away in a shaded margin however narrow."""
    usual = surroundings(span, staring=staring)
    if len(span) < 3:
        return usual
    light = robust.median(robust.divide(span, usual), 0)
    shaded = np.abs(light - 1) > _LEAST_GAIN_ERROR
    margin = np.minimum.accumulate(shaded) | np.minimum.accumulate(shaded[::-1])[::-1]
    return usual * np.where(margin & (light < 1), light, 1)


def response_error(cold: SteadyView, warm: SteadyView) -> Array:
    """Return the standard error of warm minus cold, NaN if the frames are too few to tell."""
    return np.hypot(_error(cold), _error(warm))


def _error(view: SteadyView) -> Array:
    return view.usual_noise / np.sqrt(view.frames) * (1 if view.frames > 1 else np.nan)


def _contrast(plane: Array, error: Array, staring: bool) -> tuple[Array, Array, Array]:
    """Return each element's departure from its surroundings, their spread, and its column's part.

    What a whole column fractions, as its readout gives it, is not counted in the departure.
    """
    rows = len(plane)
    # With the element itself in the window, a median follows steps and slopes exactly.
    apart = plane - surroundings(plane, staring=staring)
    column = np.zeros(plane.shape)
    if rows >= 9:
        column = np.nan_to_num(robust.local_median(apart, min(rows - 1 | 1, 21), 1))
        column *= np.abs(column) > _spread(apart, staring)
        apart = apart - column
    floor = np.fmax(error, 1e-6 * np.abs(plane) + 1e-30)
    return apart, np.fmax(_spread(apart, staring), floor), column


def _spread(apart: Array, staring: bool) -> Array:
    """Return the larger of the spread nearby and that of the whole row.

    An element that is its own window's median departs by exactly 0, and tells nothing.
    """
    size = np.abs(np.where(apart == 0, np.nan, apart))
    nearby = robust.local_median(size, *((7, 7) if staring else (1, 41)), every=3 if staring else 9)
    return robust.MAD_TO_SIGMA * np.fmax(nearby, robust.median(size, keepdims=True))


def _response(
    span: Array, error: Array, staring: bool, threshold: float
) -> tuple[Array, Array, Array, Array]:
    """Tell where the response is absent, inverted, weak, and too strong."""
    usual = _usual_response(span, staring)
    lit = lit_elements(span, error, staring=staring)
    gain = robust.divide(span, np.where(lit, usual, np.nan))
    apart, spread, column = _contrast(span, error, staring)
    limits, wrong = np.abs(apart) / (threshold * spread), np.abs(gain - 1)
    odd = (limits > 1) & (limits * wrong > _LEAST_GAIN_ERROR)
    odd |= (limits > _LENIENCE) & (wrong > _LARGE_GAIN_ERROR) & (spread > 3 * error)
    odd |= (np.abs(column) > np.fmax(_COLUMN_GAIN_ERROR * usual, threshold * spread)) & (
        np.abs(gain - 1) > _COLUMN_GAIN_ERROR
    )
    flat = odd & (np.abs(gain) < _DEAD_BELOW)
    return flat, odd & (gain < 0), odd & (gain < 1), odd & (gain > 1)


def _noise(view: SteadyView, staring: bool, threshold: float) -> Array:
    """Tell where an element is noisy, where it drifts, and where it never changes."""
    if view.frames < FRAMES_FOR_NOISE:
        return np.zeros((3, *view.level.shape), bool)
    freedom = view.frames - 1
    by_chance = np.sqrt(special.fdtri(freedom, _PEERS * freedom, 1 - _NOISE_CHANCE))
    ratio = view.noise / view.usual_noise
    column = np.clip(np.nan_to_num(robust.median(ratio, 0), nan=1), 1, None)
    if len(ratio) >= 9:
        ratio = ratio / np.where(column < _COLUMN_NOISE, column, 1)
    # How much good elements differ in noise, beyond the error of measuring it.
    logs = np.log(np.where(ratio > 0, ratio, np.nan))
    natural = np.sqrt(np.fmax(robust.sigma(logs.ravel()) ** 2 - 0.5 / freedom, 0))
    limit = np.exp(np.hypot(np.log(by_chance), (threshold - 1) * natural))
    noisy = ratio > max(_NOISY_FROM, limit)
    drifting = noisy & (view.noise > _DRIFT_FROM * view.jitter) & (view.frames >= 16)
    stuck = (view.noise == 0) & (view.usual_noise > 1) & (view.frames >= 16)
    return np.stack([noisy, drifting, stuck])
