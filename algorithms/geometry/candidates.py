"""Point-like things in one frame: a median filter and a threshold, bright and dark."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..detect.flicker_screen import rounding_noise
from ..on_demand import csgraph, sparse
from ..predict.window import cut, spatial_noise
from ..stats import robust

THRESHOLD = 6.0  # sigma
_CACHED_SAMPLES = 1 << 15


class Candidates(NamedTuple):
    """Flat `elements` and the blob of each; the blobs' (row, column) `centres` and `peaks`."""

    elements: Array
    blob: Array
    centres: Array
    peaks: Array


def median_3x3(frame: Array) -> Array:
    """Return the median of what is not NaN in each 3x3 window, with the borders repeated."""
    padded = np.pad(frame, 1, "edge")
    result = np.empty(frame.shape, frame.dtype)
    rows = max(_CACHED_SAMPLES // padded.shape[1], 1)
    for top in range(0, len(frame), rows):
        strip = padded[top : top + rows + 2]
        # With each column of three sorted, the median of nine is that of three values.
        low, middle, high = _sorted(strip[:-2], strip[1:-1], strip[2:])
        low = np.maximum(np.maximum(low[:, :-2], low[:, 1:-1]), low[:, 2:])
        high = np.minimum(np.minimum(high[:, :-2], high[:, 1:-1]), high[:, 2:])
        middle = _middle(middle[:, :-2], middle[:, 1:-1], middle[:, 2:])
        result[top : top + rows] = _middle(low, middle, high)
    if np.isnan(result.min()):
        beside_holes = np.flatnonzero(np.isnan(result) & ~np.isnan(frame))
        result.ravel()[beside_holes] = robust.median(cut(padded, beside_holes, 1).reshape(-1, 9))
    return result


def find_candidates(frame: Array, median: Array, threshold: float) -> Candidates:
    """Segment what departs from the `median` by `threshold` times the frame's noise."""
    residual = frame - median
    size = np.abs(residual)
    # The residual cannot tell the noise: on a steep slope it is 0.
    least = threshold * max(spatial_noise(frame), rounding_noise(frame))
    marked = size > least
    # A window that is cut short takes a slope for a peak, so ask the border itself too.
    for border in (np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]):
        line = frame[border]
        rise = np.abs(line[1:-1] - _middle(line[:-2], line[1:-1], line[2:]))
        marked[border][1:-1] &= ~(rise < least / 2)
    elements = np.flatnonzero(marked)
    count, blob = _blobs(elements, frame.shape[1])
    weight = size.take(elements).astype(np.float64)
    places = np.divmod(elements, frame.shape[1])
    centres = np.stack([np.bincount(blob, weight * axis, count) for axis in places], 1)
    order = np.argsort(weight, kind="stable")
    peaks = np.zeros(count)
    peaks[blob[order]] = residual.take(elements[order])
    return Candidates(elements, blob, centres / np.bincount(blob, weight, count)[:, None], peaks)


def _blobs(elements: Array, width: int) -> tuple[int, Array]:
    """Count and number the 8-connected groups among a few sorted flat `elements`."""
    spaced = elements + elements // width  # a spare column keeps the rows' ends apart
    wanted = spaced[:, None] + np.array([1, width, width + 1, width + 2])
    found = np.searchsorted(spaced, wanted)
    touching = np.append(spaced, -1)[found] == wanted
    starts = np.r_[0, np.cumsum(touching.sum(1))]
    links = sparse.csr_matrix((np.ones(starts[-1]), found[touching], starts), (len(spaced),) * 2)
    count, labels = csgraph.connected_components(links, directed=False)
    return count, labels


def _sorted(first: Array, second: Array, third: Array) -> tuple[Array, Array, Array]:
    low, high = np.minimum(first, second), np.maximum(first, second)
    return np.minimum(low, third), np.maximum(low, np.minimum(high, third)), np.maximum(high, third)


def _middle(first: Array, second: Array, third: Array) -> Array:
    return np.maximum(np.minimum(first, second), np.minimum(np.maximum(first, second), third))
