"""The geometry of a swath on a map. `x` and `y` are (line, sample), and NaN where unknown."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..on_demand import ndimage, spatial

_HALF_DIAGONAL = 0.7072  # the farthest that a place can be from the centre of its cell
_WIDEST_HOLE = 0.95  # pixels; so that a line without coordinates stays a gap


class Grid(NamedTuple):
    """A north-up grid of square cells."""

    left: float
    top: float
    cell: float
    rows: int
    columns: int

    @classmethod
    def around(cls, low: Array, high: Array, cell: float, margin: int) -> Grid:
        """Cover two (x, y) corners and `margin` more cells, with a cell centred on the top left."""
        columns, rows = (np.rint((high - low) / cell).astype(int) + 1 + 2 * margin).tolist()
        reach = (margin + 0.5) * cell
        return cls(float(low[0] - reach), float(high[1] + reach), cell, rows, columns)

    @property
    def transform(self) -> tuple[float, ...]:
        """GDAL's geotransform."""
        return self.left, self.cell, 0.0, self.top, 0.0, -self.cell

    def window(self, x: Array, y: Array, margin: int) -> tuple[int, int, Grid]:
        """Return the first row and column of the part that holds these points, and that part."""
        rows, columns = (self.top - y) / self.cell, (x - self.left) / self.cell
        row, column = (max(int(np.nanmin(each)) - margin, 0) for each in (rows, columns))
        height = min(int(np.nanmax(rows)) + margin + 1, self.rows) - row
        width = min(int(np.nanmax(columns)) + margin + 1, self.columns) - column
        corner = self.left + column * self.cell, self.top - row * self.cell
        return row, column, Grid(*corner, self.cell, height, width)


def pixel_size(x: Array, y: Array) -> float:
    """Return the side of the square with a typical pixel's area, or NaN.

    The area, unlike the step between lines, does not grow with the aircraft's roll.
    """
    down, across = (np.diff(x + 1j * y, axis=axis) for axis in (0, 1))
    area = np.abs((down[:, 1:] * across[1:].conj()).imag)
    if (area > 0).any():
        return float(np.sqrt(np.median(area[area > 0])))
    steps = np.abs(np.r_[down.ravel(), across.ravel()])
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else np.nan


def mend(position: Array, x: Array, y: Array, grid: Grid, pixel: float) -> Array:
    """Correct a warper's (2, row, column) line and sample of each cell, in place.

    The warper leaves holes and picks far pixels where the swath jitters or folds over itself. Those
    cells, and empty ones that hold a pixel's centre, get the nearest pixel. Returns each cell's
    distance from its pixel, and NaN for the empty cells.
    """
    east = grid.left + (np.arange(grid.columns) + 0.5) * grid.cell
    north = grid.top - (np.arange(grid.rows) + 0.5) * grid.cell
    rows, columns = np.nonzero(~np.isnan(position[0]))
    chosen = nearest_pixel(position[:, rows, columns], x.shape)
    distance = np.full(position.shape[1:], np.nan)
    distance[rows, columns] = np.hypot(x[chosen] - east[columns], y[chosen] - north[rows])
    size = max(pixel, grid.cell)
    near = _HALF_DIAGONAL * size
    known = np.nonzero(~np.isnan(x))
    tree = spatial.cKDTree(np.c_[x[known], y[known]], balanced_tree=False)

    def improve(cells: Array, reach: float) -> None:
        rows, columns = np.nonzero(cells)
        found, index = tree.query(np.c_[east[columns], north[rows]], distance_upper_bound=reach)
        better = np.isfinite(found) & ~(found >= distance[rows, columns] * 0.999)
        rows, columns, index = rows[better], columns[better], index[better]
        position[:, rows, columns] = known[0][index], known[1][index]
        distance[rows, columns] = found[better]

    improve(distance > near, np.inf)
    improve(np.isnan(distance), near)
    filled = ~np.isnan(distance)
    improve(ndimage.binary_fill_holes(filled) & ~filled, _WIDEST_HOLE * size)
    return distance


def nearest_pixel(position: Array, shape: tuple[int, ...]) -> tuple[Array, ...]:
    """Turn fractional lines and samples into an index."""
    return tuple(np.clip(np.rint(p), 0, size - 1).astype(int) for p, size in zip(position, shape))


def bilinear(values: Array, usable: Array, position: Array) -> Array:
    """Interpolate (line, sample, band) values at (2, cell) positions, from the `usable` ones.

    The result is NaN where the nearest pixel is not usable, so that no gap is filled.
    """
    first = np.floor(position)
    total = weights = np.zeros((position.shape[1], values.shape[2]))
    for corner in np.indices((2, 2)).reshape(2, 4, 1).transpose(1, 0, 2):
        pixel = nearest_pixel(first + corner, values.shape)
        weight = np.prod(1 - np.abs(position - first - corner), 0)[:, None] * usable[pixel]
        total = total + weight * np.where(usable[pixel], values[pixel], 0)
        weights = weights + weight
    known = usable[nearest_pixel(position, values.shape)]
    return np.divide(total, weights, out=np.full_like(total, np.nan), where=known)
