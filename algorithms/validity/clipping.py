"""Clipping that a file does not declare: readings pile up at a level which the ground reaches."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..stats import robust
from ..thresholds import Thresholds
from .optics import is_sharp_outlier

_LEAST_PILE = 8  # samples, and as many levels next to it must together hold fewer
_LEAST_COLUMNS = 4  # with a saturated sample; a cluster of faulty elements has fewer
_MOST_FAULTS = 12  # elements of a row that may read above its saturation level
_REPEATS = 3  # of an element's highest reading
_GAIN_SIGMAS = 3.0  # which hold the levels of the elements that the sample does not clip


def piles_up(values: Array, level: float) -> bool:
    """Tell whether more values equal `level` than any few of the levels just below it."""
    pile = np.count_nonzero(values == level)
    if pile < _LEAST_PILE:
        return False
    below = values[values < level]
    nearest = np.partition(below, -pile)[-pile:] if len(below) > pile else below
    return len(np.unique(nearest)) > _LEAST_PILE


def saturation_levels(frames: Array, limits: Thresholds) -> Array:
    """Return the (row, 1) levels at which (frame, row, column) readings saturate, or infinity.

    A level that holds for a whole cube needs no pile in every band.
    """
    levels = np.full((frames.shape[1], 1), np.inf, frames.dtype)
    highest = np.fmax.reduce(frames)
    for row, own in enumerate(highest):
        tops, columns = np.unique(own[~np.isnan(own)], return_counts=True)
        above = columns.sum() - columns.cumsum()
        for level in tops[(columns >= _LEAST_COLUMNS) & (above <= _MOST_FAULTS)][-1:]:
            image = np.where(own > level, np.nan, frames[:, row])
            if piles_up(image, level) and not is_sharp_outlier(image, image == level, limits):
                levels[row] = level
    found = levels[np.isfinite(levels)]
    if found.size and ((highest > found.max()).sum(1) <= _MOST_FAULTS).all():
        return np.minimum(levels, found.max())
    return levels


def calibrated_saturation(frames: Array, limits: Thresholds) -> Array:
    """Return the (row, 1) levels from which on readings may be clipped, or infinity.

    A calibration gives each element a saturation level of its own, so its highest reading repeats
    while the next does not. Rounding and resampling make the reverse at least as common.
    """
    levels, highest = np.full((frames.shape[1], 1), np.inf, np.float32), np.fmax.reduce(frames)
    at_top = frames == highest
    first = np.count_nonzero(at_top, 0)
    for row in np.flatnonzero((first >= _REPEATS).sum(1) >= _LEAST_COLUMNS):
        rest = np.where(at_top[:, row], np.float32(np.nan), frames[:, row])
        second = np.count_nonzero(rest == np.fmax.reduce(rest), 0)
        piled = (first[row] >= _REPEATS) & (second == 1)
        piled &= first[row] < (~np.isnan(rest)).sum(0)  # a constant element may be at a floor
        reverse = (first[row] == 1) & (second >= _REPEATS)
        if piled.sum() >= _LEAST_COLUMNS * (1 + reverse.sum()) and not is_sharp_outlier(
            frames[:, row], at_top[:, row] & piled, limits
        ):
            own = highest[row, piled]
            levels[row] = robust.median(own) - _GAIN_SIGMAS * robust.sigma(own)
    return levels
