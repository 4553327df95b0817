"""Which lines of a map follow the track, as every element's trace does.

A course is a complex number whose angle is four times a direction's, so that a swath's ends have
the course of its sides. Its size is 1 for a straight line.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..codes import Array
from ..on_demand import ndimage, spatial
from ..stats.cells import Cells

Line = tuple[int, Cells]  # a band, and cells of it

_GRID = 1 + 0j  # the course of a map that was never turned, and so shows no edge
_NEAREST, _REACH = 3, 16  # cells apart; closer ones have the grid's directions
_SKEW = np.radians(4)  # by which the Earth's rotation turns a swath's ends from the square
_BLURRED = 2  # bands, over which a narrow feature fades
_SHARED = 0.25  # of a line's cells; chance leaves out another band in far fewer


def edge_course(inside: Array) -> complex:
    """Return the course of the edge of the cells `inside` a swath, or 0 if none shows."""
    swath = ndimage.binary_fill_holes(inside)
    return _course(np.nonzero(swath & ~ndimage.binary_erosion(swath, border_value=1)))


def along_the_track(lines: list[Line], edge: complex, left_out: Array) -> Iterator[Line]:
    """Yield the lines that have the course of the swath's `edge`, or of another element's trace.

    A line in or near a band that this one's cells have `left_out` may be of the same feature.
    """
    bands, courses = [band for band, _ in lines], np.array([_course(at) for _, at in lines])
    is_plain = (np.array([len(at[0]) for _, at in lines]) >= _REACH) & (np.abs(courses) > 1 / 2)
    for (band, at), own in zip(lines, courses):
        shared = ndimage.maximum_filter1d(left_out[at[0], :, at[1]].mean(0), 2 * _BLURRED + 1)
        turns = np.r_[edge or _GRID, courses[is_plain & (shared[bands] < _SHARED)]] * np.conj(own)
        if (turns.real > np.cos(4 * _SKEW) * np.abs(turns)).any():
            yield band, at


def _course(at: Cells) -> complex:
    pairs = spatial.cKDTree(np.c_[at]).query_pairs(_REACH, output_type="ndarray")
    steps = np.diff((at[0] + 1j * at[1])[pairs])
    courses = np.exp(4j * np.angle(steps[np.abs(steps) >= _NEAREST]))
    return complex(courses.sum() / max(len(courses), 1))
