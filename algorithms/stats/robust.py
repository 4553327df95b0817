"""Statistics that outliers cannot move. NaN means "no measurement" throughout."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..codes import Array

_MAD_TO_SIGMA = 1.4826  # for a normal distribution
_QUANTUM_ELEMENTS = 2048  # that stand for an array
_QUANTUM_LEVELS = 8  # distinct values, from which the least gap between them is their rounding
_WINDOW_SAMPLES = 1 << 22  # sorted at a time by `local_median`


def median(values: Array, axis: int = -1, *, keepdims: bool = False) -> Array:
    """Return the median of what is not NaN, or NaN.

    `numpy.nanmedian` loops in Python over long axes, and its warning about empty slices cannot
    be silenced safely in threads.
    """
    ordered = np.sort(values, axis=axis)
    if np.isnan(ordered.take(-1, axis)).any():  # NaN comes last
        count = np.count_nonzero(~np.isnan(ordered), axis=axis, keepdims=True)
        low = np.take_along_axis(ordered, np.maximum(count - 1, 0) // 2, axis)
        high = np.take_along_axis(ordered, count // 2, axis)
    else:
        size = ordered.shape[axis]
        low, high = (ordered.take([place], axis) for place in ((size - 1) // 2, size // 2))
    middle = low * 0.5 + high * 0.5
    return middle if keepdims else middle.squeeze(axis)


def quantile(values: Array, fraction: float, axis: int = -1, *, keepdims: bool = False) -> Array:
    """Return the value below which this `fraction` of what is not NaN lies, or NaN."""
    (value,) = quantiles(values, [fraction], axis)
    return np.expand_dims(value, axis) if keepdims else value


def quantiles(values: Array, fractions: Sequence[float], axis: int = -1) -> list[Array]:
    """Do as `quantile` for several `fractions`, with one sort."""
    ordered = np.sort(values, axis=axis)
    count = np.count_nonzero(~np.isnan(ordered), axis=axis, keepdims=True)
    places = ((count * fraction).astype(np.intp) for fraction in fractions)
    return [np.take_along_axis(ordered, place, axis).squeeze(axis) for place in places]


def middle_two(four: Sequence[Array]) -> tuple[Array, Array]:
    """Return the lower and the upper median of four arrays, or NaN where any is NaN.

    A min/max network is far quicker than a sort.
    """
    lesser = np.maximum(np.minimum(four[0], four[1]), np.minimum(four[2], four[3]))
    greater = np.minimum(np.maximum(four[0], four[1]), np.maximum(four[2], four[3]))
    return np.minimum(lesser, greater), np.maximum(lesser, greater)


def mean(values: Array, axis: int = -1, *, keepdims: bool = False) -> Array:
    """Return the mean of what is not NaN, or NaN, without a warning."""
    gaps, count = np.isnan(values), values.shape[axis]
    if gaps.any():
        values, count = np.where(gaps, 0, values), count - gaps.sum(axis)
    result = divide(values.sum(axis, dtype=np.float64), count)
    return np.expand_dims(result, axis) if keepdims else result


def variance(values: Array, axis: int = -1) -> Array:
    """Return the mean square about the mean, leaving out NaN."""
    return mean(np.square(values - mean(values, axis, keepdims=True)), axis)


def sigma(
    values: Array, axis: int = -1, *, keepdims: bool = False, centre: float | None = None
) -> Array:
    """Return the robust sigma: the standard deviation that the median absolute deviation implies.

    Deviations are from `centre`, by default the median. Residuals have the centre 0.
    """
    middle = median(values, axis, keepdims=True) if centre is None else centre
    return _MAD_TO_SIGMA * median(np.abs(values - middle), axis, keepdims=keepdims)


def noise(values: Array, axis: int = -1, *, keepdims: bool = False, order: int = 1) -> Array:
    """Return the robust sigma of white noise, from differences in which a slow signal cancels."""
    changes = np.diff(values, order, axis, append=np.float32(np.nan))
    return sigma(changes, axis, keepdims=keepdims, centre=0) / math.comb(2 * order, order) ** 0.5


def correlation(first: Array, second: Array) -> Array:
    """Return the robust correlations along the last axis of two arrays of like scatter."""
    sums, differences = sigma(first + second) ** 2, sigma(first - second) ** 2
    return divide(sums - differences, sums + differences, 0)


def local_sigma(residuals: Array, rows: int, columns: int, *, every: int = 1) -> Array:
    """Return the robust sigma of a plane's residuals in a window around each, or of its row if
    that is larger: a window's few values give too rough a figure to rely on alone.
    """
    nearby = _MAD_TO_SIGMA * local_median(np.abs(residuals), rows, columns, every=every)
    return np.fmax(nearby, sigma(residuals, keepdims=True, centre=0))


def is_constant(frames: Array) -> Array:
    """Tell which elements of (frame, ...) values hold one value throughout, or have none."""
    return np.asarray(~(np.fmax.reduce(frames) > np.fmin.reduce(frames)))


def quantum(frames: Array) -> float:
    """Return the step to which (frame, ...) readings are rounded, or else float32's precision.

    A robust sigma below about half of it says nothing.
    """
    series = frames.reshape(len(frames), -1)
    series = series[:, :: series.shape[1] // _QUANTUM_ELEMENTS | 1].astype(np.float64)
    changes = np.abs(np.diff(series, axis=0, append=np.nan))
    smallest = np.fmin.reduce(np.where(changes > 0, changes, np.nan), 0)
    moving = smallest[~np.isnan(smallest)]
    # Where next to nothing moves, what does is a fault and says nothing of the rounding.
    step = np.percentile(moving, 25) if len(moving) > 0.2 * len(smallest) else 0
    levels = np.unique(series[:: len(series) // 4 + 1])
    gaps = np.diff(levels[~np.isnan(levels)])
    if len(gaps) >= _QUANTUM_LEVELS:
        step = max(step, gaps.min())
    elif np.all(np.isnan(series) | (series == np.rint(series))):
        step = max(step, 1)
    precision = 2 * np.finfo(np.float32).eps * np.nan_to_num(median(np.abs(series).ravel()))
    return float(max(step, precision, 1e-30))


def local_median(
    plane: Array, rows: int, columns: int, *, centre: bool = True, every: int = 1
) -> Array:
    """Return the median in an odd window around each element, cut short at the edges.

    With `centre` false the element itself is left out. With `every`, that many neighbouring
    columns share one window, which is quicker.
    """
    margins = ((rows // 2,) * 2, (columns // 2,) * 2)
    padded = np.pad(plane.astype(np.float32), margins, constant_values=np.nan)
    windows = sliding_window_view(padded, (rows, columns))[
        :, min(every // 2, plane.shape[1] - 1) :: every
    ]
    result = np.empty(windows.shape[:2], np.float32)
    step = max(1, _WINDOW_SAMPLES // (result.shape[1] * rows * columns))
    for row in range(0, len(plane), step):
        part = np.array(windows[row : row + step]).reshape(-1, result.shape[1], rows * columns)
        if not centre:
            part[..., rows * columns // 2] = np.nan
        result[row : row + step] = median(part)
    if every == 1:
        return result
    return result[:, np.minimum(np.arange(plane.shape[1]) // every, result.shape[1] - 1)]


def divide(top: Array | float, bottom: Array | float, otherwise: float = np.nan) -> Array:
    """Return top / bottom, and `otherwise` where that is not finite."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = np.divide(top, bottom)
    return np.where(np.isfinite(ratio), ratio, otherwise)
