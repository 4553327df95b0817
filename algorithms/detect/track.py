"""Which lines of a map follow the track, as every element's trace does.

A course is a complex number whose angle is twice a direction's, so that opposite ones are equal.
Its size is 1 where a line is straight.
"""

from __future__ import annotations

from itertools import compress
from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..on_demand import ndimage, spatial
from ..stats import robust
from ..stats.cells import Cells

Line = tuple[int, Cells]  # a band, and cells of it

_NEAREST, _REACH = 3, 16  # cells apart; closer ones have the grid's directions
_STRAY = 4  # degrees, which a staircase of cells or a swaying track may be off its course
_OFTEN = 1 / 6  # of a line's cells, while a circle has a twentieth near any course
_ALONG = 1 / 4  # of a trace's cells; where the track winds, the others have rarer courses
_LEAST = 12  # cells on course; a short arc or a few points have fewer by chance
_BLURRED = 2  # bands, over which a narrow feature fades
_SHARED = 0.25  # of a line's cells; chance leaves out another band in far fewer


class Track(NamedTuple):
    """Which lines are `witnessed` by another band's of their course, as traces are, and which are
    `along` the track. Its `courses` are those of the first, or else of the swath's edge.
    """

    witnessed: Array
    along: Array
    courses: Array


def find_track(lines: list[Line], inside: Array, left_out: Array) -> Track:
    """Find it from some lines, and from the cells `inside` the swath.

    A line in or near a band that this one's cells have `left_out` may be of the same feature.
    """
    bands, courses, witnessed = [band for band, _ in lines], [_courses(at) for _, at in lines], []
    usual = np.array([_usual(each) & (len(each) >= _REACH) for each in courses])
    for (_, at), own in zip(lines, courses):
        shared = ndimage.maximum_filter1d(left_out[at[0], :, at[1]].mean(0), 2 * _BLURRED + 1)
        on_course = _on_course(own, usual[shared[bands] < _SHARED].any(0))
        witnessed.append(on_course > max(_ALONG * len(own), _LEAST))
    if any(witnessed):
        track = np.concatenate(list(compress(courses, witnessed)))
    else:
        swath = ndimage.binary_fill_holes(inside)
        track = _courses(np.nonzero(swath & ~ndimage.binary_erosion(swath, border_value=1)))
    of_track = _usual(track)
    along = [_on_course(own, of_track) > _ALONG * len(own) for own in courses]
    return Track(np.array(witnessed, bool), np.array(along, bool), track)


def _on_course(courses: Array, usual: Array) -> float:
    return float(np.abs(courses) @ usual[_degrees(courses)])


def _usual(courses: Array) -> Array:
    """Tell which of 180 degrees many `courses` lie near."""
    shares = np.bincount(_degrees(courses), np.abs(courses), 180) / max(len(courses), 1)
    return np.asarray(ndimage.convolve1d(shares, np.ones(2 * _STRAY + 1), mode="wrap") > _OFTEN)


def _degrees(courses: Array) -> Array:
    return np.asarray(np.rint(np.angle(courses, deg=True) / 2).astype(int) % 180)


def _courses(at: Cells) -> Array:
    pairs = spatial.cKDTree(np.c_[at]).query_pairs(_REACH, output_type="ndarray")
    steps = np.diff((at[0] + 1j * at[1])[pairs])
    far, sums = np.abs(steps[:, 0]) >= _NEAREST, np.zeros(len(at[0]), complex)
    np.add.at(sums, pairs[far], np.exp(2j * np.angle(steps[far])))
    return robust.divide(sums, np.bincount(pairs[far].ravel(), minlength=len(sums)), 0)
