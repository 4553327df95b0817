"""Small square windows of a frame, and its noise."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..codes import Array
from ..predict.psf import ACROSS, DOWN
from ..stats.robust import MAD_TO_SIGMA

# Places in a 5x5 window, counted row by row.
SIZE, CENTRE = 25, 12
EDGES = np.flatnonzero(DOWN**2 + ACROSS**2 == 1)

_CACHED_SAMPLES = 1 << 15


def box_count(marked: Array) -> Array:
    """Count the marked elements in the 3x3 window around each element."""
    padded = np.pad(marked, 1).view(np.uint8)
    rows = padded[:-2] + padded[1:-1] + padded[2:]
    return rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]


def window_indices(plane: tuple[int, ...], elements: Array) -> tuple[Array, Array]:
    """Return the flat indices of the 5x5 windows around `elements`, and which lie in the plane."""
    rows, columns = np.divmod(elements, plane[1])
    rows, columns = rows[:, None] + DOWN, columns[:, None] + ACROSS
    inside = (rows >= 0) & (rows < plane[0]) & (columns >= 0) & (columns < plane[1])
    return np.where(inside, rows * plane[1] + columns, 0), inside


def cut(padded: Array, elements: Array, radius: int) -> Array:
    """Return (element, row, column) windows from a frame that has a margin of `radius`."""
    width, side = padded.shape[1], np.arange(2 * radius + 1)
    corner = elements + elements // (width - 2 * radius) * 2 * radius
    return padded.take(corner[:, None, None] + (side[:, None] * width + side))


def strips(padded: Array) -> Iterator[tuple[slice, Array]]:
    """Split a frame that has a margin of 1 into parts that fit the cache: rows, and their strip."""
    rows = max(_CACHED_SAMPLES // padded.shape[1], 1)
    for start in range(0, len(padded) - 2, rows):
        yield slice(start, start + rows), padded[start : start + rows + 2]


def thinned(frame: Array) -> Array:
    """Return a few thousand of a frame's values, spread evenly, without NaN."""
    step = _thinning(frame)
    values = frame[::step, ::step].ravel()
    return values[~np.isnan(values)]


def middle_value(values: Array, axis: int = 0) -> Array:
    """Return the upper median of values without NaN, in a third of the time of `numpy.median`."""
    half = values.shape[axis] // 2
    return np.partition(values, half, axis).take(half, axis)


def fine_noise(frame: Array) -> float:
    """Return the standard deviation of a frame's finest detail, along its rougher axis."""
    step, sizes = _thinning(frame), [0.0]
    for lines in (frame[::step], frame.T[::step]):
        first, middle, last = (lines[:, at : lines.shape[1] - 2 + at : step] for at in range(3))
        if lines.shape[1] > 2:
            bends = np.abs(first.astype(np.float64) + last - middle - middle)
            bends = bends[np.isfinite(bends)]
            sizes += [float(middle_value(bends))] if bends.size else []
    return max(sizes) * MAD_TO_SIGMA / 6**0.5


def least_noise(frame: Array, whole: bool) -> float:
    """Return the noise that rounding alone gives: to `whole` numbers, or to float32."""
    values = thinned(frame)
    size = float(np.median(np.abs(values))) if values.size else 0.0
    return max(0.4 if whole else 1e-30, 4e-7 * size)


def _thinning(frame: Array) -> int:
    """The step is odd, to meet all the readout channels."""
    return int(np.sqrt(frame.size / 4000)) | 1
