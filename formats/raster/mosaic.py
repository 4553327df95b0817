"""A scratch file in which the pieces of a swath meet, whatever way it crosses the map."""

from __future__ import annotations

from typing import IO, Any

import numpy as np

from ...algorithms.codes import Array


class Mosaic:
    """Rows of cells in an empty file. Each cell keeps the values that were offered with most merit.

    What was never written reads as zeros, which is no merit, and takes no room on most disks.
    """

    def __init__(self, file: IO[bytes], columns: int, bands: int, dtype: np.dtype[Any]) -> None:
        self._file, self._columns = file, columns
        self._cell = np.dtype([("merit", np.float32), ("values", dtype, (bands,))])

    def offer(self, row: int, columns: Array, merit: Array, values: Array) -> None:
        """Offer (cell, band) values to the rising `columns` of a row. `merit` is above 0."""
        first = row * self._columns + int(columns[0])
        cells, index = self._read(first, int(columns[-1] - columns[0]) + 1), columns - columns[0]
        better = merit > cells["merit"][index]
        cells["merit"][index[better]] = merit[better]
        cells["values"][index[better]] = values[better]
        self._file.seek(first * self._cell.itemsize)
        self._file.write(cells.tobytes())

    def rows(self, start: int, stop: int, nodata: float) -> Array:
        """Return (row, band, column) values, with `nodata` in the empty cells."""
        cells = self._read(start * self._columns, (stop - start) * self._columns)
        cells["values"][cells["merit"] == 0] = nodata
        values = cells["values"].reshape(stop - start, self._columns, -1)
        return np.ascontiguousarray(values.transpose(0, 2, 1))

    def _read(self, first: int, count: int) -> Array:
        size = count * self._cell.itemsize
        self._file.seek(first * self._cell.itemsize)
        return np.frombuffer(bytearray(self._file.read(size).ljust(size, b"\0")), self._cell)
