"""Which pixel of a swath each cell of a map shows. Places are x + iy, and NaN if unknown.

Pixels claim cells, and the claim of the lowest rank wins. A rank depends only on its pixel and its
cell, so the map is the same however the swath is cut into pieces.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..stats import robust
from .footprints import Footprints, median_of_five
from .grid import Grid

NEIGHBOUR_LINES = 2  # that `prominence` and interpolation need on either side of a piece
OWN = -1.0  # the rank of a pixel in its own cell, less its prominence
# In other cells the rank is a fraction that grows with the distance, plus these:
_EMPTY = 1  # if the pixel has no value
_OUTSIDE = 2  # if the cell is close to it, but outside its footprint
_PROMINENT = 5.0  # robust sigmas, which noise reaches once in a million pixels


class Claims(NamedTuple):
    """Numbers of cells, each with the rank and the pixel of a claim."""

    cell: Array
    rank: Array
    pixel: Array  # line * samples + sample

    def where(self, chosen: Array) -> Claims:
        """Return some of them."""
        return Claims(*(each[chosen] for each in self))


def is_of_empty_pixel(rank: Array) -> Array:
    """Tell which ranks are those of pixels without a value."""
    return np.isin(np.floor(rank), (_EMPTY, _EMPTY + _OUTSIDE))


def prominence(image: Array) -> Array:
    """Return how far each pixel stands out from its neighbours, or 0 if noise could do that."""
    medians = median_of_five(image), median_of_five(image.T).T
    found = np.fmax(*(np.abs(image - median) for median in medians))
    # Each line has its own noise, so that the pieces do not matter.
    steps = np.abs(np.diff(image, append=np.nan))
    sigma = robust.median(steps, keepdims=True) / (0.6745 * np.sqrt(2))
    return np.where(found > _PROMINENT * sigma, found, 0)


def best_claims(
    footprints: Footprints,
    own_cells: Array,
    empty: Array,
    prominent: Array,
    grid: Grid,
    pixel_side: float,
) -> Claims:
    """Return the winning claim to each cell that some lines reach, by rising cells.

    A pixel has its cell among `own_cells`. If it has none, it takes that of its centre from any
    pixel that is less `prominent`. An `empty` pixel keeps only what no other footprint covers.
    """
    places, prominent, empty = footprints.places.ravel(), prominent.ravel(), empty.ravel()
    cells = own_cells.ravel().copy()
    homeless = (cells < 0) & (prominent > 0) & ~np.isnan(places)
    cells[homeless] = grid.cells_at(places[homeless])
    owners = np.flatnonzero((cells >= 0) & ~empty)
    own = Claims(cells[owners], OWN - prominent[owners], owners)
    claims = Claims(*map(np.concatenate, zip(own, _around(footprints, empty, grid, pixel_side))))
    claims = claims.where(np.argsort(claims.cell, kind="stable"))
    is_first = np.diff(claims.cell, prepend=-1) > 0
    least = np.minimum.reduceat(claims.rank, np.flatnonzero(is_first))
    best = np.flatnonzero(claims.rank == least[np.cumsum(is_first) - 1])
    return claims.where(best[np.diff(claims.cell[best], prepend=-1) > 0])


def _around(footprints: Footprints, empty: Array, grid: Grid, pixel_side: float) -> Claims:
    """Return each pixel's claims to the cells in its footprint, and to those close to it."""
    known = np.flatnonzero(~np.isnan(footprints.places))
    places, direction = footprints.places.ravel()[known], footprints.direction.ravel()[known]
    left, right, back, ahead = footprints.reach.reshape(-1, 4)[known].T
    # The box on the map that holds the rectangle, and the disc of what is close.
    length, width, close = (left + right) / 2, (back + ahead) / 2, grid.radius(pixel_side)
    middle = direction * (right - length + 1j * (ahead - width))
    east, north = np.abs(direction.real), np.abs(direction.imag)
    half = length * east + width * north + 1j * (length * north + width * east)
    low, high = (middle - half)[:, None].view(float), (middle + half)[:, None].view(float)
    box, rows, columns = grid.cells_within(
        places + np.minimum(low, -close).view(complex)[:, 0],
        places + np.maximum(high, close).view(complex)[:, 0],
    )
    offset = (grid.centres(rows, columns) - places[box]) * direction.conj()[box]
    covered = (-left[box] <= offset.real) & (offset.real <= right[box])
    covered &= (-back[box] <= offset.imag) & (offset.imag <= ahead[box])
    distance = np.sqrt(offset.real**2 + offset.imag**2)
    kept = np.flatnonzero(covered | (distance <= close))
    pixel, distance = known[box[kept]], distance[kept]
    rank = _EMPTY * empty[pixel] + _OUTSIDE * ~covered[kept]
    cell = rows[kept] * grid.columns + columns[kept]
    return Claims(cell, rank + distance / (distance + pixel_side), pixel)
