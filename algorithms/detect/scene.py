"""Faulty elements of a push-broom cube, from their departures in a sample of the scene."""

from __future__ import annotations

import numpy as np

from ..codes import Array, Defect, classify, has
from ..predict.residuals import Departures
from ..repair.blinks import LEAST_STEP, is_echoed, series_levels
from ..stats import robust
from .profiles import gross_offsets, lines_on_ground

_SIGNIFICANT = 6.0  # times what the elements around show
_LARGE_OFFSET = 4.0  # sigma; a smaller one counts only if it is a large share of the signal
_LARGE_SHARE = 0.15
_NOISY_FROM = 2.5  # times the scatter of the elements around
_DEAD_BELOW = 0.1  # of the predicted response
_LOST_BEYOND = 0.2  # a gain error from which an element is better replaced than rescaled
_RESPONSIVE = 1.5  # times the scatter of the elements around, for a wrong gain to show
_TWIN = 0.5  # the difference between two series, as a share of one's size
_BESIDE = np.array([-5, -4, -3, -2, -1, 1, 2, 3, 4, 5])  # columns
_PLUME_TWINS = 4  # of those; a cluster of faults has fewer
_AROUND = 9  # columns; a cluster of faults may be up to half as wide
_FRAMES_FOR_BLINKS = 16


def spectral_faults(frames: Array, departures: Departures) -> Array:
    """Return the mask for the (frame, row, column) readings that gave `departures`."""
    model, means = departures.model, robust.mean(frames, 0)
    scores = np.divide(departures.scores.swapaxes(1, 2), departures.scale[:, None], order="C")
    offsets = np.where(departures.missing, np.nan, robust.mean(scores))
    sizes = np.where(
        departures.missing, np.nan, robust.MAD_TO_SIGMA * robust.median(np.abs(scores))
    )
    chance = 1 / np.sqrt(np.maximum(np.count_nonzero(~np.isnan(scores), axis=2), 1))
    shared, usual_size = (robust.local_median(plane, _AROUND, 1) for plane in (offsets, sizes))
    usual_size = np.fmax(usual_size, 1)
    usual_offset = np.fmax(robust.sigma(offsets, 0, keepdims=True), chance)

    apart = np.abs(offsets - shared)
    biased = (apart > _SIGNIFICANT * usual_offset) & (apart > np.abs(shared))
    scattered = sizes > _NOISY_FROM * usual_size * np.maximum(0.8 + 2.5 * chance, 1)
    column, band = np.nonzero((departures.suspects | biased) & ~departures.missing)
    element = column, band
    series = departures.series(column, band)
    readings = frames[:, series.rows, column].T.astype(np.float64)
    errors = departures.scores[column, :, band] * series.sigma[:, None]
    gain, gain_doubt, remainder = _regression(readings - errors, errors, departures.scale[column])
    remainder /= np.abs(series.sigma)
    share = np.abs(robust.divide(robust.mean(errors), robust.mean(readings - errors), 0))

    # A road along the track may be of a material that no other column shows.
    road = lines_on_ground(means)[column]
    twins = _twins(departures, column, band)
    alone = ~twins[np.abs(_BESIDE) <= 2].any(0)
    large = ((apart[element] > _LARGE_OFFSET) & ~road & alone) | (share > _LARGE_SHARE)
    varying = robust.sigma(scores[element]) / usual_size[element]
    wrong = biased[element] & large & (not model.patterned)
    wrong |= scattered[element] & alone & (~road | (varying > _NOISY_FROM))
    fit, usual = series_levels(series, np.zeros(len(column), bool))
    blinking = (
        (fit.fractions[:, 1] * len(frames) > 2.5)
        & (np.abs(fit.values[:, 1] - fit.values[:, 0]) > LEAST_STEP * usual)
        & (fit.width < np.minimum(0.8 * remainder * usual, _NOISY_FROM * usual))
        & (len(frames) >= _FRAMES_FOR_BLINKS)
    )
    measured = np.abs(gain - 1) > np.maximum(_LOST_BEYOND, _SIGNIFICANT * gain_doubt)
    # Over steady ground the prediction varies only by noise, which no element follows.
    inverted = gain < -np.maximum(_LOST_BEYOND, _SIGNIFICANT * gain_doubt)
    measured = (measured & (varying > _RESPONSIVE)) | inverted
    blinking &= ~inverted
    flat = measured & (np.abs(gain) < np.maximum(_DEAD_BELOW, 2 * gain_doubt))
    wrong = (wrong & ~blinking) | (measured & ~blinking & (np.abs(gain - 1) > 0.25))
    wrong &= twins.sum(0) < _PLUME_TWINS
    mask = np.zeros(frames.shape[1:], np.uint16)
    bright = robust.mean(readings) > robust.median(means[series.rows])
    mask[series.rows, column] = classify(
        (wrong & flat & bright, Defect.HOT),
        (wrong & flat, Defect.DEAD),
        (wrong & measured & (gain < 0), Defect.INVERTED),
        (wrong & measured & (gain < 1), Defect.WEAK),
        (wrong & (remainder > _NOISY_FROM * usual_size[element]) & ~measured, Defect.NOISY),
        (wrong & (measured | (share > _LOST_BEYOND)), Defect.OUTLIER),
        (wrong & (not model.patterned), Defect.MISCALIBRATED),
        (blinking & ~is_echoed(series, fit), Defect.BLINKING),
    )
    if model.patterned:
        excess = gross_offsets(means)
        excess[~np.isin(np.arange(len(mask)), model.bands)] = 0
        excess[model.bands] *= ~departures.missing.T
        gross = classify((excess > 0, Defect.HOT), (excess < 0, Defect.OUTLIER))
        mask = np.where(has(mask, Defect.NEVER_TRUST) | (gross == 0), mask, gross)
    return mask


def stuck_elements(frames: Array, ignored: Array) -> Array:
    """Return the mask of elements that never change or are never readable, unlike those around.

    It needs no spectrum, so it finds a wholly dead column too. A margin is left alone.
    """
    low, high = np.fmin.reduce(frames), np.fmax.reduce(frames)
    still = ~(high > low) & ~ignored
    if len(frames) < 4:
        still &= np.isnan(low)
    changing = robust.mean(np.where(np.isnan(frames[1:]), np.nan, frames[1:] != frames[:-1]), 0)
    lively = np.nan_to_num(changing) > 0.5
    inside = np.maximum.accumulate(lively, 1) & np.maximum.accumulate(lively[:, ::-1], 1)[:, ::-1]
    # At an edge, only a few bands of a column are faults: all of them are a margin.
    stuck = still & (inside | (still.mean(0) < 0.25))
    stuck &= robust.local_median(np.where(still, np.nan, lively), 1, 31) > 0.5
    bright = ~(low <= robust.median(robust.mean(frames, 0), keepdims=True))
    return classify((stuck & bright, Defect.HOT), (stuck, Defect.DEAD))


def _twins(departures: Departures, column: Array, band: Array) -> Array:
    """Tell which columns `_BESIDE` each element show much the same series, as in a plume."""
    scale = departures.scale[column]
    own = departures.scores[column, :, band] / scale
    limit = _TWIN**2 * robust.mean(np.square(own))
    twins = []
    for other in column + _BESIDE[:, None]:
        other[(other < 0) | (other >= len(departures.scale))] = -1
        other[departures.missing[other, band]] = -1
        theirs = departures.beside(column, band, other) / scale
        twins.append(robust.mean(np.square(own - theirs)) < limit)
    return np.array(twins)


def _regression(predicted: Array, errors: Array, scale: Array) -> tuple[Array, Array, Array]:
    """Return each series' gain against its prediction, the gain's standard error, and the
    scatter that is left.
    """
    weights = np.where(np.isnan(errors), 0, 1 / scale**2)
    count = np.maximum(np.count_nonzero(weights, axis=1), 3)
    x, y = (
        np.nan_to_num(
            values - robust.divide(np.nansum(values * weights, 1), weights.sum(1))[:, None]
        )
        for values in (predicted, errors)
    )
    power = (weights * x * x).sum(1)
    slope = robust.divide((weights * x * y).sum(1), power, 0)
    remainder = np.sqrt((weights * (y - slope[:, None] * x) ** 2).sum(1) / (count - 2))
    doubt = robust.divide(remainder, np.sqrt(power), np.inf)
    return 1 + slope, np.where(count >= 8, doubt, np.inf), remainder
