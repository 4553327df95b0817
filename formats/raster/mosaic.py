"""A scratch file in which the pieces of a swath meet, whatever way it crosses the map."""

from __future__ import annotations

from collections import defaultdict
from typing import IO, Any

import numpy as np

from ...algorithms.codes import Array

STRIP = 16  # rows, as in a GeoTIFF strip


class Mosaic:
    """Values for the cells of a map. Each cell keeps those that were offered from nearest.

    Offers are only appended, so the file is as large as the swath, however empty the map is.
    """

    def __init__(self, file: IO[bytes], columns: int, bands: int, dtype: np.dtype[Any]) -> None:
        self._file, self._strip = file, np.empty((bands, STRIP * columns), dtype)
        self._offers: dict[int, list[tuple[int, int]]] = defaultdict(list)  # position and count

    def offer(self, cells: Array, distance: Array, values: Array) -> None:
        """Offer (band, cell) values to `cells`, whose numbers rise along the rows."""
        strips, cells = np.divmod(cells, self._strip.shape[1])
        for strip, first, count in zip(*np.unique(strips, return_index=True, return_counts=True)):
            self._offers[strip].append((self._file.tell(), count))
            for each in (cells.astype(np.int64), distance, values):
                self._file.write(each[..., first : first + count].copy().data)

    def strip(self, number: int, nodata: float) -> Array:
        """Return (row, band, column) values, which hold until the next call."""
        bands, size = self._strip.shape
        self._strip.fill(nodata)
        least = np.full(size, np.inf)
        for position, count in self._offers.pop(number, ()):
            cells, distance = np.empty(count, np.int64), np.empty(count)
            values = np.empty((bands, count), self._strip.dtype)
            self._file.seek(position)
            for each in (cells, distance, values):
                self._file.readinto(each.data)  # type: ignore[attr-defined]
            if not (nearer := distance < least[cells]).all():
                cells, distance, values = (
                    a.compress(nearer, -1) for a in (cells, distance, values)
                )
            least[cells] = distance
            for plane, band in zip(self._strip, values):
                plane[cells] = band
        return self._strip.reshape(bands, STRIP, -1).transpose(1, 0, 2)
