"""Matching of points from frame to frame, and the winding of their paths (Jia, eq. 9)."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..on_demand import spatial

PATH_FRAMES = 15  # F_length; the paper uses 10 to 20
MOST_TURN = 30.0  # Th_MOdy, in degrees
SEARCH_RADIUS = 4.0  # pixels from where a path is expected
_FIRST_LEAP = 2.5  # search radii, while a path has no velocity yet
_LONGEST_GAP = 4  # frames without a match that a path survives
_FEWEST_DIRECTIONS = 4


class Tracker:
    """The open `paths`, (path, frame, axis) over the last frames and NaN where unseen.

    Each has a number in `ids`. A point continues a path if each is the other's nearest.
    """

    def __init__(self, radius: float = SEARCH_RADIUS) -> None:
        self.paths = np.empty((0, PATH_FRAMES, 2))
        self.ids = np.empty(0, np.int64)
        self._radius, self._begun = radius, 0

    def step(self, points: Array) -> Array:
        """Take the next frame's (point, axis) places, and return each one's index in `paths`."""
        alive = ~np.isnan(self.paths[:, -1 - _LONGEST_GAP :, 0]).all(1)
        paths, ids = self.paths[alive], self.ids[alive]
        owner = np.full(len(points), -1)
        if len(paths) and len(points):
            expected, reach = _expected(paths, self._radius)
            distance, nearest = spatial.cKDTree(expected, balanced_tree=False).query(points)
            mutual = spatial.cKDTree(points, balanced_tree=False).query(expected[nearest])[
                1
            ] == np.arange(len(points))
            owner = np.where(mutual & (distance <= reach[nearest]), nearest, -1)
        new = np.arange(np.count_nonzero(owner < 0))
        owner[owner < 0] = len(paths) + new
        self.paths = np.full((len(paths) + len(new), PATH_FRAMES, 2), np.nan)
        self.paths[: len(paths), :-1] = paths[:, 1:]
        self.paths[owner, -1] = points
        self.ids = np.r_[ids, self._begun + new]
        self._begun += len(new)
        return owner


def winding(paths: Array, reach: int = PATH_FRAMES) -> Array:
    """Tell which (path, frame, axis) paths turn too much, or go nowhere.

    A direction runs from each point to the first that is more than sqrt(2) pixels away, within
    `reach` frames.
    """
    result = np.ones(len(paths), bool)
    points = paths[..., 0] + 1j * paths[..., 1]
    extent = sum(
        (np.fmax.reduce(axis, 1) - np.fmin.reduce(axis, 1)) ** 2
        for axis in (points.real, points.imag)
    )
    moved = np.flatnonzero(extent > 2)
    points = points[moved]
    directions = np.zeros(points.shape, complex)
    for lag in range(min(reach, points.shape[1] - 1), 0, -1):
        leap = points[:, lag:] - points[:, :-lag]
        np.copyto(directions[:, :-lag], leap, where=leap.real**2 + leap.imag**2 > 2 + 1e-9)
    count = np.count_nonzero(directions, axis=1)
    directions = np.take_along_axis(directions, np.argsort(directions == 0, 1, kind="stable"), 1)
    turns = np.abs(np.angle(directions[:, 1:] * directions[:, :-1].conj(), deg=True))
    total = np.where(directions[:, 1:] != 0, turns, 0).sum(1)
    result[moved] = (count < _FEWEST_DIRECTIONS) | (total >= MOST_TURN * (count - 1))
    return result


def _expected(paths: Array, radius: float) -> tuple[Array, Array]:
    """Carry each path on at its mean velocity, and say how far from there it may turn up."""
    seen, each = ~np.isnan(paths[..., 0]), np.arange(len(paths))
    first, last = seen.argmax(1), PATH_FRAMES - 1 - seen[:, ::-1].argmax(1)
    velocity = (paths[each, last] - paths[each, first]) / np.maximum(last - first, 1)[:, None]
    reach = np.where(
        first == PATH_FRAMES - 1, _FIRST_LEAP * radius, radius + np.hypot(*velocity.T) / 2
    )
    return paths[each, last] + velocity * (PATH_FRAMES - last)[:, None], reach
