"""One element's series with the scene taken out, for a user to look at."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..stats import robust
from ..thresholds import Thresholds
from .levels import Levels, fit_levels
from .states import is_abrupt

_FRAMES_A_WEIGHT = 10  # with fewer, the prediction would follow the element's own blinks
_TRIMMINGS = 3
_GAIN = 1.25  # by which taking out the levels must lower the RMS misfit, for a plot to show them


def residual_levels(
    series: Array, cleaned: Array, own: tuple[int, int], limits: Thresholds
) -> tuple[Array, list[tuple[float, float]]]:
    """Return a series less its prediction, and the (value, fraction) of each level it jumps to.

    `cleaned` is the (frame, row, column) neighbourhood in which the element is at `own`. Its
    nearest neighbours predict it by least squares. A series that does not jump has no levels.
    """
    cleaned = np.where(np.isfinite(cleaned), cleaned, np.nan).astype(np.float64)
    rows, columns = np.indices(cleaned.shape[1:]).reshape(2, -1)
    nearest = np.argsort(np.hypot(rows - own[0], columns - own[1]), kind="stable")[1:]
    neighbours = cleaned.reshape(len(series), -1)[:, nearest]
    neighbours = neighbours[:, np.isnan(neighbours).mean(0) < 0.5]
    terms = np.c_[np.ones(len(series)), neighbours[:, : len(series) // _FRAMES_A_WEIGHT]]
    target = cleaned[:, own[0], own[1]]
    target = series if np.isnan(target).all() else target
    known = np.isfinite(terms).all(1) & np.isfinite(target)
    if known.sum() < _FRAMES_A_WEIGHT:
        return np.full(len(series), np.nan), []
    weights = _weights(terms[known], target[known], limits)
    residual = np.where(np.isfinite(series), series, np.nan) - terms @ weights
    fit = _jumps(residual, limits)
    if fit is None:
        return residual, []
    return residual, list(zip(fit.values[0].tolist(), fit.fractions[0].tolist()))[: fit.number[0]]


def _weights(terms: Array, target: Array, limits: Thresholds) -> Array:
    """Blinks that were left in the target would pull the fit. Among its changes from frame to frame
    they are a few outliers, so a first fit to those finds them, and the second leaves them out.
    """
    changes, wanted = np.diff(terms, axis=0), np.diff(target)
    calm = np.ones(len(wanted), bool)
    for _ in range(_TRIMMINGS):
        weights = np.linalg.lstsq(changes[calm], wanted[calm], rcond=None)[0]
        misfit = wanted - changes @ weights
        calm = np.abs(misfit) <= limits.spike * robust.sigma(misfit, centre=0)
    residual = target - terms @ weights
    plain = np.linalg.lstsq(terms, target, rcond=None)[0]
    if (fit := _jumps(residual, limits)) is None:
        return plain
    steady = target - (fit.at(fit.nearest(residual[None]))[0] - fit.values[0, 0])
    weights = np.linalg.lstsq(terms, steady, rcond=None)[0]
    # An edge in the scene can pass for a step, but then the neighbours explain it about as well.
    is_own = np.std(steady - terms @ weights) * _GAIN < np.std(target - terms @ plain)
    return weights if is_own else plain


def _jumps(residual: Array, limits: Thresholds) -> Levels | None:
    noise = robust.noise(residual[None])
    if not noise[0] > 0:
        return None
    fit = fit_levels(residual[None], noise, limits)
    return fit if fit.number[0] > 1 and is_abrupt(residual[None], fit, limits)[0] else None
