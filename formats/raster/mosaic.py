"""A scratch file in which the pieces of a swath meet, whatever way it crosses the map."""

from __future__ import annotations

from collections import defaultdict
from typing import IO, Any

import numpy as np

from ...algorithms.codes import Array


class Mosaic:
    """Values for the cells of a (band, row, column) map, which is cut into tiles of one size.

    Each cell keeps the values that were offered with the lowest rank. Offers are only appended, so
    the file is as large as the swath, however empty the map is.
    """

    def __init__(
        self, file: IO[bytes], shape: tuple[int, ...], tile: tuple[int, int], dtype: np.dtype[Any]
    ) -> None:
        self._file, self._shape, self._tile, self._dtype = file, shape, tile, dtype
        # The position and the count of each offer, by the first cell of its tile.
        self._offers: dict[int, list[tuple[int, int]]] = defaultdict(list)

    @property
    def corners(self) -> list[tuple[int, int]]:
        """The first row and column of each tile that has had an offer."""
        return [divmod(cell, self._shape[2]) for cell in sorted(self._offers)]

    def offer(self, cells: Array, rank: Array, values: Array) -> None:
        """Offer (band, cell) values to distinct `cells`, whose numbers rise along the rows."""
        rows, columns = np.divmod(cells, self._shape[2])
        rows, columns = rows % self._tile[0], columns % self._tile[1]
        corners, inside = cells - rows * self._shape[2] - columns, rows * self._tile[1] + columns
        for corner in np.unique(corners).tolist():
            chosen = np.flatnonzero(corners == corner)
            self._offers[corner].append((self._file.tell(), len(chosen)))
            for each in (inside.astype(np.int32), rank, values):
                self._file.write(each.take(chosen, -1).data)

    def tile(self, row: int, column: int, nodata: float) -> tuple[Array, Array]:
        """Return the (band, row, column) values from a corner on, and the ranks that won."""
        bands, rows, columns = self._shape
        least = np.full(self._tile[0] * self._tile[1], np.inf)
        tile = np.full((bands, least.size), nodata, self._dtype)
        for position, count in self._offers.get(row * columns + column, ()):
            cells, rank = np.empty(count, np.int32), np.empty(count)
            values = np.empty((bands, count), self._dtype)
            self._file.seek(position)
            for each in (cells, rank, values):
                self._file.readinto(each.data)  # type: ignore[attr-defined]
            if not (wins := rank < least[cells]).all():
                cells, rank, values = (each.compress(wins, -1) for each in (cells, rank, values))
            least[cells] = rank
            for plane, band in zip(tile, values):
                plane[cells] = band
        on_map = np.s_[..., : rows - row, : columns - column]
        return tile.reshape(bands, *self._tile)[on_map], least.reshape(self._tile)[on_map]
