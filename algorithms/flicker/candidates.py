"""Point-like things in one frame: a median filter and a threshold, bright and dark."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from .. import robust
from ..codes import Array
from .windows import cut, least_noise

THRESHOLD = 6.0  # sigma


class Candidates(NamedTuple):
    """Flat `elements` and the blob of each; the blobs' (row, column) `centres` and `peaks`."""

    elements: Array
    blob: Array
    centres: Array
    peaks: Array


def median_3x3(frame: Array) -> Array:
    """Return the median of what is not NaN in each 3x3 window, with the borders repeated."""
    padded = np.pad(frame, 1, "edge")
    # With each column of three sorted, the median of nine is that of three values.
    low, middle, high = _sorted(padded[:-2], padded[1:-1], padded[2:])
    low = np.maximum(np.maximum(low[:, :-2], low[:, 1:-1]), low[:, 2:])
    high = np.minimum(np.minimum(high[:, :-2], high[:, 1:-1]), high[:, 2:])
    result = _middle(low, _middle(middle[:, :-2], middle[:, 1:-1], middle[:, 2:]), high)
    if np.isnan(result.min()):
        beside_holes = np.flatnonzero(np.isnan(result) & ~np.isnan(frame))
        result.ravel()[beside_holes] = robust.median(cut(padded, beside_holes, 1).reshape(-1, 9))
    return result


def frame_noise(frame: Array) -> float:
    """Return the standard deviation of a frame's finest detail.

    The median filter's own residual will not do: on a steep slope it is 0.
    """
    step = max(1, int(np.sqrt(frame.size / 4000))) | 1
    padded = np.pad(frame, 1, "reflect")
    windows = sliding_window_view(padded, (3, 3))[::step, ::step].astype(np.float64)
    bends = [np.diff(windows, 2, 2)[..., 0, 1], np.diff(windows, 2, 3)[..., 1, 0]]
    sizes = [robust.median(np.abs(bend).ravel()) for bend in bends]
    return float(np.nan_to_num(max(sizes))) * robust.MAD_TO_SIGMA / np.sqrt(6)


def find_candidates(frame: Array, median: Array, threshold: float, *, whole: bool) -> Candidates:
    """Segment what departs from the `median` by `threshold` times the frame's noise."""
    with np.errstate(over="ignore"):
        residual = frame - median
    size = np.abs(residual)
    least = threshold * max(frame_noise(frame), least_noise(frame, whole))
    marked = size > least
    # A window that is cut short takes a slope for a peak, so ask the border itself too.
    for border in (np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]):
        line = frame[border]
        rise = np.abs(line[1:-1] - _middle(line[:-2], line[1:-1], line[2:]))
        marked[border][1:-1] &= ~(rise < least / 2)
    elements = np.flatnonzero(marked)
    labels, count = ndimage.label(marked, np.ones((3, 3)))
    blob, weight = labels.take(elements) - 1, size.take(elements).astype(np.float64)
    places = np.divmod(elements, frame.shape[1])
    centres = np.stack([np.bincount(blob, weight * axis, count) for axis in places], 1)
    order = np.argsort(weight, kind="stable")
    peaks = np.zeros(count)
    peaks[blob[order]] = residual.take(elements[order])
    return Candidates(elements, blob, centres / np.bincount(blob, weight, count)[:, None], peaks)


def _sorted(first: Array, second: Array, third: Array) -> tuple[Array, Array, Array]:
    low, high = np.minimum(first, second), np.maximum(first, second)
    return np.minimum(low, third), np.maximum(low, np.minimum(high, third)), np.maximum(high, third)


def _middle(first: Array, second: Array, third: Array) -> Array:
    return np.maximum(np.minimum(first, second), np.minimum(np.maximum(first, second), third))
