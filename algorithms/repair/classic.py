"""Fills that need no knowledge of the scene.

Each takes two (row, column) planes: `wanted`, the elements to fill, and `unusable`, those that
may not serve as donors, which include the wanted ones.

They take undeclared fill for readings, so a raster must declare its no-data value.
"""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..on_demand import ndimage, sparse
from ..stats.interpolation import between, closeness
from ..stats.robust import divide
from .fill import Fill


def neighbours_fill(wanted: Array, unusable: Array) -> Fill:
    """The mean of the good elements in a 3x3 window, grown until it holds one (Liu, eq. 14)."""
    targets = np.flatnonzero(wanted)
    rows, columns = np.unravel_index(targets, wanted.shape)
    radii = ndimage.distance_transform_cdt(unusable, "chessboard")[rows, columns]
    weights = sparse.csr_matrix((len(targets), wanted.size), dtype=np.float32)
    for radius in np.unique(radii[radii > 0]):
        # Nearer elements are all unusable, so only the window's rim counts.
        side = np.arange(-radius, radius)
        edge = np.full_like(side, radius)
        down, across = np.r_[-edge, side, edge, -side], np.r_[side, edge, -side, -edge]
        chosen = np.flatnonzero(radii == radius)
        row, column = rows[chosen, None] + down, columns[chosen, None] + across
        good = (row >= 0) & (row < wanted.shape[0]) & (column >= 0) & (column < wanted.shape[1])
        good[good] = ~unusable[row[good], column[good]]
        target = np.nonzero(good)[0]
        donors = np.ravel_multi_index((row[good], column[good]), wanted.shape)
        entries = (1 / good.sum(1)[target]).astype(np.float32), (chosen[target], donors)
        weights += sparse.csr_matrix(entries, weights.shape)
    return Fill(targets, weights)


def line_fill(wanted: Array, unusable: Array, *, axis: int, places: Array | None = None) -> Fill:
    """Linear interpolation down the rows (axis 0) or across the columns (axis 1).

    They are evenly spaced, or lie at `places`, which are in order.
    """
    index = np.nonzero(wanted)
    before, after, weight = between(unusable, index, axis)
    if places is not None:
        weight = divide(places[index[axis]] - places[before], places[after] - places[before], 0.5)
    targets = np.flatnonzero(wanted)
    stride = wanted.shape[1] if axis == 0 else 1
    ends = np.stack([before, after], 1)
    donors = np.where(ends < 0, -1, targets[:, None] + (ends - index[axis][:, None]) * stride)
    return Fill.of(wanted.shape, targets, donors, np.stack([1 - weight, weight], 1))


def spatial_fill(wanted: Array, unusable: Array, *, staring: bool) -> Fill:
    """Interpolation within the image: across the track, or for a staring frame in both axes."""
    across = line_fill(wanted, unusable, axis=1)
    if not staring:
        return across
    down = line_fill(wanted, unusable, axis=0)
    index = np.nonzero(wanted)
    parts = []
    for axis in (1, 0):
        before, after, _ = between(unusable, index, axis)
        parts.append(closeness(before, after, index[axis]))
    total = np.maximum(parts[0] + parts[1], 1e-30)
    first, second = (sparse.diags((part / total).astype(np.float32)) for part in parts)
    return Fill(across.targets, (first @ across.weights + second @ down.weights).tocsr())
