"""A map's grid, and a cell of it for each pixel of a swath. Places are complex, x + iy."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..codes import Array

_HALF_DIAGONAL = 0.7072  # the farthest that a place can be from the centre of its cell
_ROUND_NUMBERS = (8, 6, 5, 4, 3, 2.5, 2, 1.5, 1.2, 1)  # so that like flights get the same cell
_ROUNDING = 1e-6  # of a cell


class Grid(NamedTuple):
    """A north-up grid. `width` and `height` are a cell's, and cells are numbered along the rows."""

    left: float
    top: float
    width: float
    height: float
    rows: int = 0
    columns: int = 0

    @property
    def transform(self) -> tuple[float, ...]:
        """GDAL's geotransform."""
        return self.left, self.width, 0.0, self.top, 0.0, -self.height

    def covering(self, low: Array, high: Array) -> Grid:
        """Return the part of this grid, continued without end, that covers two (x, y) corners."""
        rows, columns = self.position(np.array([complex(*low), complex(*high)]))
        row, column = (math.floor(each.min() + _ROUNDING) for each in (rows, columns))
        return self._replace(
            left=self.left + column * self.width,
            top=self.top - row * self.height,
            rows=math.ceil(rows.max() - _ROUNDING) - row,
            columns=math.ceil(columns.max() - _ROUNDING) - column,
        )

    def position(self, places: Array) -> tuple[Array, Array]:
        """Return fractional rows and columns. The first cell's centre has 0.5 and 0.5."""
        return (self.top - places.imag) / self.height, (places.real - self.left) / self.width

    def centres(self, rows: Array, columns: Array) -> Array:
        """Return the places of cells."""
        x, y = self.left + self.width * (columns + 0.5), self.top - self.height * (rows + 0.5)
        return x + 1j * y

    def holds(self, rows: Array, columns: Array) -> Array:
        """Tell which cells are on the map."""
        return (rows >= 0) & (rows < self.rows) & (columns >= 0) & (columns < self.columns)

    def radius(self, pixel_side: float) -> float:
        """Return the distance within which a cell and a pixel count as one place."""
        return _HALF_DIAGONAL * max(pixel_side, self.width, self.height)

    def cells_at(self, places: Array) -> Array:
        """Return the numbers of the cells that hold `places`."""
        rows, columns = (each.astype(int) for each in self.position(places))
        return rows * self.columns + columns

    def cells_within(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """Return the box, the row and the column of each cell whose centre lies in some boxes.

        Those reach from `low`, in the south-west, to `high`.
        """
        (bottom, left), (top, right) = self.position(low), self.position(high)
        rows, row_counts = _centres_between(top, bottom, self.rows)
        columns, column_counts = _centres_between(left, right, self.columns)
        box = np.repeat(np.arange(len(low)), row_counts)
        rows, counts = _runs(rows, row_counts), column_counts[box]
        return np.repeat(box, counts), np.repeat(rows, counts), _runs(columns[box], counts)


def _centres_between(start: Array, stop: Array, size: int) -> tuple[Array, Array]:
    """Return the first and the count of the rows or columns with centres between two positions."""
    first, end = (np.clip(np.rint(each), 0, size).astype(int) for each in (start, stop))
    return first, end - first


def _runs(firsts: Array, counts: Array) -> Array:
    """Return runs of consecutive integers, end to end."""
    return np.arange(counts.sum()) + np.repeat(firsts - np.cumsum(counts) + counts, counts)


def round_sizes(largest: float, least: float) -> list[float]:
    """Return falling round numbers, from the first under `largest` to the first under `least`."""
    powers = range(math.floor(math.log10(largest)), math.floor(math.log10(least)) - 2, -1)
    sizes = [float(f"{number}e{power}") for power in powers for number in _ROUND_NUMBERS]
    last = next(size for size in sizes if size <= min(least, largest))
    return [size for size in sizes if last <= size <= largest]


def own_cells(places: Array, grid: Grid, pixel_side: float) -> Array:
    """Return for each pixel the number of a cell that no other has, or -1 if none is left.

    A pixel asks first for the cell that holds its centre, and then for ever farther ones within
    the grid's `radius`. Of several that ask at once, the nearest gets the cell.
    """
    flat, radius = places.ravel(), grid.radius(pixel_side)
    cells, waiting = np.full(flat.shape, -1), np.flatnonzero(~np.isnan(flat))
    taken = np.array([grid.rows * grid.columns])  # rising, with a stop behind the last cell
    for step in _steps_outwards(math.ceil(radius / min(grid.width, grid.height))):
        if not waiting.size:
            break
        rows, columns = (
            np.floor(position).astype(int) + np.where(position % 1 < 0.5, -count, count)
            for position, count in zip(grid.position(flat[waiting]), step)
        )
        asked = rows * grid.columns + columns
        distance = np.abs(grid.centres(rows, columns) - flat[waiting])
        asking = np.flatnonzero(grid.holds(rows, columns) & (distance <= radius))
        asking = asking[taken[np.searchsorted(taken, asked[asking])] != asked[asking]]
        asking = asking[np.argsort(distance[asking], kind="stable")]
        given, first = np.unique(asked[asking], return_index=True)
        cells[waiting[asking[first]]] = given
        taken = np.insert(taken, np.searchsorted(taken, given), given)
        waiting = np.delete(waiting, asking[first])
    return cells.reshape(places.shape)


def _steps_outwards(most: int) -> list[tuple[int, int]]:
    """Return steps in rows and columns, by their distance from the first quarter of a cell."""
    counts = range(-most, most + 1)
    steps = [(rows, columns) for rows in counts for columns in counts]
    return sorted(steps, key=lambda step: math.dist(step, (0.25, 0.25)))
