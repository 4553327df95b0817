"""The geometry of straight stripes at any angle, which lets an image be used without resampling.

An image is (v, w): v is the axis that the stripes follow more closely, and w is the other. A cell
lies on the stripe u = w + v * slope. Tables are (part, bin): parts of v, and narrow bins of u.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..codes import Array
from ..on_demand import fft

_DIVISIONS = (4, 16)  # bins in a cell; the finest are for the edges that nearest neighbour leaves
_SHORTEST_PART = 8  # cells
_PARTS = (8, 128)  # the fewest and the most
_AMPLE_PARTS = 40  # for which bins are made wider
_TABLE = 1 << 21  # entries that are enough


@dataclass(frozen=True)
class Slant:
    """Stripes at `angle`, in degrees clockwise from the columns of an image of some `shape`.

    `tables` is the number of tables that will be held at once.
    """

    angle: float
    shape: tuple[int, int]
    tables: int = 1

    @property
    def steep(self) -> bool:
        """Whether the stripes lie nearer to the lines, so that v counts the columns."""
        return abs(self.angle) > 45

    @property
    def slope(self) -> float:
        """The change of u from one v to the next."""
        radians = np.radians(np.copysign(90, self.angle) - self.angle if self.steep else self.angle)
        return float(np.tan(radians))

    def with_slope(self, slope: float) -> Slant:
        """Return the geometry of stripes that have another `slope` over the same axes."""
        angle = float(np.degrees(np.arctan(slope)))
        angle = float(np.copysign(90, angle) - angle) if self.steep else angle
        return replace(self, angle=angle)

    @property
    def length(self) -> int:
        """The number of cells along v."""
        return self.shape[self.steep]

    @cached_property
    def division(self) -> int:
        """The bins in the width of a cell, but no more than its stripes have places in it: one
        for columns or diagonals, and two if they move by half a cell a line.
        """
        cells = self.shape[not self.steep] + self.length * abs(self.slope)
        room = _TABLE // (self.tables * cells * _AMPLE_PARTS)
        counts = np.arange(1, int(np.clip(room, *_DIVISIONS)) + 1)
        repeats = np.abs(_aliased(counts * self.slope)) * self.length < 1
        return int(counts[repeats.argmax() if repeats.any() else -1])

    @cached_property
    def _shifts(self) -> Array:
        shifts = np.rint(np.arange(self.length) * self.slope * self.division).astype(np.intp)
        return np.asarray(shifts - shifts.min())

    @cached_property
    def bins(self) -> int:
        """The width of a table, with room for its two ends to stay apart in a Fourier transform."""
        used = self.shape[not self.steep] * self.division + int(self._shifts.max())
        return int(fft.next_fast_len(used + used // 16 + self.division, True))

    @cached_property
    def frequencies(self) -> Array:
        """Those of a table's Fourier transform along its bins, in cycles a cell."""
        return np.asarray(fft.rfftfreq(self.bins, 1 / self.division))

    @cached_property
    def in_image(self) -> Array:
        """The size that each of those has in the image, where it may be aliased."""
        return np.hypot(_aliased(self.frequencies), _aliased(self.frequencies * self.slope))

    @cached_property
    def stepping(self) -> Array:
        """The factor by which taking steps from cell to cell multiplies each of those."""
        return np.expm1(2j * np.pi * self.frequencies).astype(np.complex64)

    @cached_property
    def edges(self) -> Array:
        """The first v of each part, and the end of the last."""
        parts = int(np.clip(_TABLE // (self.tables * self.bins), *_PARTS))
        parts = max(min(parts, self.length // _SHORTEST_PART), 2)
        return np.arange(parts + 1) * self.length // parts

    def empty(self, *count: int) -> Array:
        """Return an array of empty tables."""
        return np.zeros((*count, len(self.edges) - 1, self.bins), np.float32)

    def turned(self, strip: Array) -> Array:
        """Return a (line, column) strip as (v, w), or the reverse."""
        return np.ascontiguousarray(strip.T if self.steep else strip)

    def add(self, tables: Array, strips: list[Array], first_line: int) -> None:
        """Add the cells of some (v, w) `strips`, which begin at that line, each to its table."""
        for part, cells, index in self._pieces(self.edges, strips[0].shape, first_line):
            lowest = index[:, 0].min()
            index = (index - lowest).ravel()
            for table, strip in zip(tables, strips):
                sums = np.bincount(index, strip[cells].ravel())
                table[part, lowest : lowest + len(sums)] += sums

    def values(self, table: Array, shape: tuple[int, ...], first_line: int) -> Array:
        """Return a table's values in a (v, w) strip, interpolated between the parts' middles.

        A table of one part holds stripes that do not vary.
        """
        middles = (self.edges[1:] + self.edges[:-1]) // 2
        knots, result = np.r_[0, middles, self.length], np.empty(shape, np.float32)
        first = 0 if self.steep else first_line
        for part, cells, index in self._pieces(knots, shape, first_line):
            before, after = np.clip([part - 1, part], 0, len(table) - 1)
            result[cells] = table[before].take(index)
            if after > before:
                passed = np.arange(cells.start, cells.stop) + first - knots[part]
                fraction = (passed / (knots[part + 1] - knots[part])).astype(np.float32)
                result[cells] += fraction[:, None] * (table[after] - table[before]).take(index)
        return result

    def _pieces(
        self, edges: Array, shape: tuple[int, ...], first_line: int
    ) -> Iterator[tuple[int, slice, Array]]:
        """Yield the number of each stretch between `edges`, its rows of a strip, and their bins."""
        first_v, first_w = (0, first_line) if self.steep else (first_line, 0)
        across = (first_w + np.arange(shape[1])) * self.division
        bounds = np.clip(edges, first_v, first_v + shape[0])
        for number in np.flatnonzero(np.diff(bounds)).tolist():
            start, stop = bounds[number : number + 2]
            cells = slice(start - first_v, stop - first_v)
            yield number, cells, self._shifts[start:stop, None] + across


def _aliased(frequencies: Array) -> Array:
    return np.asarray(frequencies - np.rint(frequencies))
