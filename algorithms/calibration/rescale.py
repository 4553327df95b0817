"""An element's gain and offset, from its readings and what it should have read."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..detect.column_steps import stretch_sums
from ..on_demand import ndimage
from ..repair.interpolation import nearest_good
from ..stats import robust

LEAST_GAIN = 0.05  # a response below this, or above its inverse, cannot be rescaled
MISFIT = 2.0  # times the disagreement of good neighbours, from which rescaling has failed
_TEXTURED = 4.5  # standard errors, by which the ground must vary for a slope to be measured
_PROVEN = 4.0  # standard errors, for a gain and an offset where one of them might do
_FAR_BETTER = 0.5  # the variance that one neighbour leaves unexplained, beside the prediction's
_SAMPLES_TO_CHOOSE = 64


class Lines(NamedTuple):
    """reading = gain * truth + offset, for each element. NaN without samples."""

    gain: Array
    offset: Array

    def undo(self, readings: Array) -> Array:
        """Return the truth for (sample, element) readings. NaN if the element does not respond."""
        responds = (self.gain > LEAST_GAIN) & (self.gain < 1 / LEAST_GAIN)
        return (readings - self.offset) / np.where(responds, self.gain, np.nan)


def fit_lines(readings: Array, expected: Array) -> Lines:
    """Fit (sample, element) readings, in the order of the track, to their noisy `expected` values.

    Noise in `expected` would flatten a plain regression, so the slope is taken against the
    samples before and after. A gain alone or an offset alone is preferred if the data allow it.
    """
    known = np.isfinite(readings) & np.isfinite(expected)
    x, y = (np.where(known, values, np.nan).astype(np.float64) for values in (expected, readings))
    level, middle = robust.median(x, 0), robust.median(y, 0)
    x, y = x - level, y - middle
    guide = np.nan_to_num(robust.mean(np.stack([np.roll(x, 1, 0), np.roll(x, -1, 0)]), 0))
    slope = robust.divide(robust.mean(np.abs(y), 0), robust.mean(np.abs(x), 0), 1)
    shift = np.nan_to_num(robust.median(y - slope * x, 0))
    x, y = np.nan_to_num(x), np.nan_to_num(y)
    for _ in range(6):
        weight = _weights(y - slope * x - shift, known, level)
        mean_x, mean_y, mean_guide = (
            robust.divide((weight * values).sum(0), weight.sum(0), 0) for values in (x, y, guide)
        )
        lever = weight * (guide - mean_guide)
        stiffness = (lever * x).sum(0)
        told = stiffness > _TEXTURED * np.sqrt(np.square(lever * (x - mean_x)).sum(0))
        slope = np.where(told, robust.divide((lever * y).sum(0), stiffness, 1), 1)
        shift = mean_y - slope * mean_x
    pulls = stretch_sums(lever * (y - slope * x - shift))
    error = robust.divide(np.sqrt(np.square(pulls).sum(0)), np.where(told, stiffness, 0), np.inf)
    level, middle = level + mean_x, middle + mean_y
    ratio = robust.divide(middle, level, 1)
    ratio = np.where((ratio > LEAST_GAIN) & (ratio < 1 / LEAST_GAIN), ratio, 1)
    simple = np.where(told & (np.abs(slope - 1) < np.abs(slope - ratio)), 1, ratio)
    simple = np.where(~told & (np.abs(ratio - 1) > 0.5), 1, simple)
    gain = np.where(np.abs(slope - simple) > _PROVEN * error + 0.01, slope, simple)
    return Lines(np.where(known.any(0), gain, np.nan), middle - gain * level)


def closest(readings: Array, expected: Array, sides: Array) -> Array:
    """Return `expected`, or the one of (sample, 2, element) `sides` that explains far more.

    On a seam or a shore only one neighbour sees the same ground.
    """
    guides = np.concatenate([expected[:, None], sides], 1)
    known = np.isfinite(guides).all(1) & np.isfinite(readings)
    x, y = (np.where(known[:, None], each, np.nan) for each in (guides, readings[:, None]))
    x, y = x - robust.mean(x, 0), y - robust.mean(y, 0)
    scale = np.sqrt(robust.mean(x * x, 0) * robust.mean(y * y, 0))
    left = 1 - np.square(robust.divide(robust.mean(x * y, 0), scale, 0))
    left[0] *= _FAR_BETTER
    best = np.where(known.sum(0) >= _SAMPLES_TO_CHOOSE, left.argmin(0), 0)
    return np.take_along_axis(guides, best[None, None], 1)[:, 0]


def _weights(residual: Array, known: Array, level: Array) -> Array:
    """Weigh down outliers, and stretches in which the prediction is poor."""
    size = np.abs(residual) * known
    floor = 0.5 * robust.divide(size.sum(0), known.sum(0), 0) + 1e-7 * np.abs(level) + 1e-30
    around = ndimage.uniform_filter1d(size, 7, 0)
    return np.nan_to_num(known / (3 * (around**2 + floor**2) + size**2) * floor**2)


def witnesses(unusable: Array, index: tuple[Array, ...]) -> Array:
    """Return (4, element) columns: the nearest good one on each side, and one as far beyond it.

    -1 stands for none.
    """
    near, far = [], []
    for step in (-1, 1):
        first = nearest_good(unusable, index, 1, step)
        start = np.clip(2 * first - index[1] - step, 0, unusable.shape[1] - 1)
        second = nearest_good(unusable, (index[0], start), 1, step)
        near.append(first)
        far.append(np.where(first < 0, -1, second))
    return np.stack(near + far)


def misfit(values: Array, others: Array) -> Array:
    """Tell how many times worse (sample, element) values follow their neighbours than those follow
    theirs. `others` are the (sample, 4, element) readings of `witnesses`. NaN without any.
    """
    own = np.fmin.reduce(scatter(values[:, None] - others[:, :2]))
    usual = np.fmax.reduce(scatter(others[:, :2] - others[:, 2:]))
    return robust.divide(own, usual)


def scatter(values: Array) -> Array:
    """Return the mean deviation down the track, clipped: a median fails on coarse counts."""
    size = np.abs(values - robust.median(values, 0))
    for _ in range(3):
        size = np.minimum(size, 2.5 * robust.mean(size, 0))
    return robust.mean(size, 0)
