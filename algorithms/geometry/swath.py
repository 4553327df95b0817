"""The geometry of a swath on a map. `x` and `y` are (line, sample), and NaN where unknown."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..block import Block, to_type
from ..codes import Array, Flag, has
from ..on_demand import ndimage, spatial

_HALF_DIAGONAL = 0.7072  # the farthest that a place can be from the centre of its cell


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

    def near(self, places: Array, reach: float) -> tuple[Array, Array]:
        """Return the numbers and centres of the cells within about `reach` of `places`, x + iy."""
        corner, margin = self.left + 1j * self.top, int(reach / self.cell + 0.5)
        inside = (places - corner) / self.cell
        rows, columns = (-inside.imag).astype(int), inside.real.astype(int)
        top, left = max(rows.min() - margin, 0), max(columns.min() - margin, 0)
        box = np.zeros((rows.max() + margin + 1 - top, columns.max() + margin + 1 - left), bool)
        box[rows - top, columns - left] = True
        box = ndimage.maximum_filter(box, 2 * margin + 1)[: self.rows - top, : self.columns - left]
        rows, columns = (np.argwhere(box) + np.array([top, left])).T
        return rows * self.columns + columns, corner + self.cell * (
            columns + 0.5 - 1j * (rows + 0.5)
        )


class Lookup(NamedTuple):
    """Rising numbers of cells, each with its nearest pixel and its own place in the swath."""

    cell: Array
    distance: Array
    pixel: Array  # line * samples + sample
    line: Array  # fractional
    sample: Array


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


def look_up(x: Array, y: Array, grid: Grid, pixel_side: float, own: slice) -> Lookup:
    """Find the cells that the swath covers, and whose nearest pixel is in the `own` lines.

    A cell is covered if it may hold that pixel's centre, or lies between it and its neighbours.
    That holds however the lines jitter, spread or fold back, and a missing line stays a gap.
    """
    lines, samples = x.shape
    places = np.pad(x + 1j * y, 1, constant_values=np.nan)
    down, across = np.diff(places[:, 1:-1], axis=0), np.diff(places[1:-1], axis=1)
    near = _HALF_DIAGONAL * max(pixel_side, grid.cell)
    longest = [np.fmax.reduce(np.abs(step), None, initial=0) for step in (down, across)]
    reach = max(near, np.hypot(*longest) / 2)
    known = np.flatnonzero(~np.isnan(x))
    places = places[1:-1, 1:-1].ravel()[known]
    cell, centre = grid.near(places, reach)
    tree = spatial.cKDTree(places[:, None].view(float), balanced_tree=False, compact_nodes=False)
    distance, index = tree.query(centre[:, None].view(float), distance_upper_bound=reach)
    first, last = np.searchsorted(known, [own.start * samples, own.stop * samples])
    cell, centre, distance, index = (
        each[(index >= first) & (index < last)] for each in (cell, centre, distance, index)
    )
    pixel, offset = known[index], centre - places[index]
    line, sample = np.divmod(pixel, samples)
    with np.errstate(divide="ignore", invalid="ignore"):
        sideways = _towards(offset, across[line, sample], across[line, sample + 1])
        # In units of that step, the real part runs along the line and the imaginary part off it.
        offset, before, after = (z / sideways for z in (offset, *down[[line, line + 1], sample]))
        onwards = _towards(1j * offset.imag, before, after)
        by_line = offset.imag / onwards.imag
        between = np.abs(by_line) <= 1
        line = line + np.where(between, by_line, 0)
        sample = sample + np.where(between, offset.real - by_line * onwards.real, 0)
    landing = _nearest(line + 1, lines + 2), _nearest(sample + 1, samples + 2)
    covered = (distance <= near) | (between & np.pad(~np.isnan(x), 1)[landing])
    return Lookup(*(each[covered] for each in (cell, distance, pixel, line, sample)))


def resample(block: Block, lookup: Lookup, method: str) -> Array:
    """Return the (band, cell) values of a piece of the swath.

    "bilinear" interpolates between the usable samples, and fills no gap.
    """
    lines, bands, samples = block.values.shape
    planes = block.values.transpose(1, 0, 2).reshape(bands, -1)
    values = planes.take(lookup.pixel, 1, mode="clip")  # which is quicker
    if method == "bilinear":
        usable = ~has(block.flags, Flag.UNUSABLE).transpose(1, 0, 2).reshape(bands, -1)
        planes, total, weights = np.where(usable, planes, 0), *np.zeros((2, *values.shape))
        for line in (lookup.line // 1, lookup.line // 1 + 1):
            for sample in (lookup.sample // 1, lookup.sample // 1 + 1):
                pixel = _nearest(line, lines) * samples + _nearest(sample, samples)
                weight = (1 - np.abs(lookup.line - line)) * (1 - np.abs(lookup.sample - sample))
                total += weight * planes.take(pixel, 1)
                weights += weight * usable.take(pixel, 1)
        known = usable.take(lookup.pixel, 1) & (weights > 0)
        values[known] = to_type(total[known] / weights[known], values.dtype, block.nodata)
    return values


def _towards(offset: Array, before: Array, after: Array) -> Array:
    """Choose, of the steps to a pixel and from it, the one on the side of `offset`."""
    return np.where(((offset * after.conj()).real >= 0) | np.isnan(before), after, before)


def _nearest(position: Array, count: int) -> Array:
    return np.clip(np.rint(position), 0, count - 1).astype(int)
