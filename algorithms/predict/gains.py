"""Each element's gain in raw counts, from how it follows what the other bands predict."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..rts.levels import fit_levels
from ..stats import robust
from ..stats.blas import matmul
from . import gaussian

_MISFIT = 3.0  # times a column's usual error, from which a pixel counts less
_RESTLESS = 3.0  # times a band's usual scatter, from which an element may be blinking


def gains(precision: Array, values: Array, missing: Array) -> Array:
    """Regress (column, band, frame) changes on their prediction.

    Gains that are doubtful or wild stay at 1.
    """
    predicted = values.copy()
    gaussian.fill(precision, predicted, missing)
    predicted -= matmul((precision / np.diag(precision)[:, None]).astype(np.float32), predicted)
    error = values - predicted
    unknown = np.isnan(error)
    error[unknown] = predicted[unknown] = 0
    # One saturated fire would otherwise set the gains of its whole column.
    misfit = np.einsum("ijk,ijk,ij->ik", error, error, (~missing).astype(np.float32))
    weights = np.fmin(
        robust.divide(_MISFIT**2 * robust.median(misfit, keepdims=True), misfit, 1), 1
    )
    weights = np.square(weights, dtype=np.float32)
    slope, variance, doubt = _slopes(predicted, error, weights, (~unknown).sum(2))

    # So would a blink that happens to fall on warm ground set its element's.
    usual = robust.median(variance, 0, keepdims=True)
    odd = np.nonzero(variance > _RESTLESS**2 * usual)
    if odd[0].size:
        unfit = unknown[odd] | (weights[odd[0]] < 1)
        series = np.where(unfit, np.nan, error[odd])
        fit = fit_levels(series, _RESTLESS * np.sqrt(usual[0, odd[1]]))
        state = fit.nearest(series)
        x, y = (_within(np.where(unfit, np.nan, each[odd]), state) for each in (predicted, error))
        own = _slopes(x[:, None], y[:, None], ~unfit * np.float32(1), (~unfit).sum(1)[:, None])
        better = own[1][:, 0] < variance[odd] / 2
        slope[odd] = np.where(better, own[0][:, 0], slope[odd])
        doubt[odd] = np.where(better, own[2][:, 0], doubt[odd])

    spread = robust.sigma(slope.ravel())
    real = np.fmax(spread**2 - robust.median(doubt.ravel()), 0)
    change = slope * robust.divide(real, real + doubt, 0)
    return (1 + np.where(np.abs(change) < np.fmin(6 * spread, 0.25), change, 0)).astype("f4")


def _slopes(x: Array, y: Array, weights: Array, count: Array) -> tuple[Array, Array, Array]:
    """Return the slopes of (group, band, frame) series with (group, frame) `weights`, the
    variance about each line, and the variance of each slope.
    """
    weights = weights[..., None]
    total = weights.sum(1, np.float64)
    of_x, of_y, xx, xy, yy = (
        matmul(a if b is None else a * b, weights)[..., 0].astype(np.float64)
        for a, b in ((x, None), (y, None), (x, x), (x, y), (y, y))
    )
    power = xx - robust.divide(of_x * of_x, total)
    product = xy - robust.divide(of_x * of_y, total)
    slope = robust.divide(product, power)
    variance = robust.divide(
        np.abs(yy - robust.divide(of_y * of_y, total) - slope * product), count
    )
    return slope, variance, robust.divide(variance, power)


def _within(series: Array, state: Array) -> Array:
    """Return (series, frame) less the mean of each state, with 0 for NaN."""
    for level in np.unique(state):
        here = state == level
        series = np.where(
            here, series - robust.mean(np.where(here, series, np.nan))[:, None], series
        )
    return np.nan_to_num(series).astype(np.float32)
