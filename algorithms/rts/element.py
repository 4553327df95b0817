"""One element's series with the scene taken out, for a user to look at."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..stats import robust
from ..thresholds import Thresholds
from .levels import fit_levels
from .states import is_abrupt

_FRAMES_A_WEIGHT = 10  # with fewer, the prediction would follow the element's own blinks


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
    weights = np.linalg.lstsq(terms[known], target[known], rcond=None)[0]
    residual = (np.where(np.isfinite(series), series, np.nan) - terms @ weights)[None]
    noise = robust.noise(residual)
    if not noise[0] > 0:
        return residual[0], []
    fit = fit_levels(residual, noise, limits)
    if fit.number[0] < 2 or not is_abrupt(residual, fit, limits)[0]:
        return residual[0], []
    return residual[0], list(zip(fit.values[0].tolist(), fit.fractions[0].tolist()))[
        : fit.number[0]
    ]
