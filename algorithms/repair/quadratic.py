"""Piecewise quadratic repair down a column, along which an interferogram runs."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from .fill import Fill
from .interpolation import nearest_good


def quadratic_fill(wanted: Array, unusable: Array) -> Fill:
    """The least-squares parabola through the two nearest good rows on each side.

    With fewer on one side the parabola passes through three. Beyond a column's last good row,
    where a parabola would run wild, that row is copied.
    """
    row, column = np.nonzero(wanted)
    sides = []
    for step in (-1, 1):
        first = nearest_good(unusable, (row, column), 0, step)
        second = nearest_good(unusable, (np.where(first < 0, row, first), column), 0, step)
        sides.append(np.stack([first, second], 1))
    donors = np.hstack(sides)
    inside = (sides[0][:, 0] >= 0) & (sides[1][:, 0] >= 0)
    donors[~inside, 1::2] = -1
    used = donors >= 0
    powers = np.arange(3)
    design = (donors - row[:, None]).astype(float)[..., None] ** powers * used[..., None]
    design *= (powers < used.sum(1, keepdims=True))[:, None]
    weights = np.linalg.pinv(design)[:, 0]
    flat = np.where(used, donors * wanted.shape[1] + column[:, None], -1)
    return Fill.of(wanted.shape, np.flatnonzero(wanted), flat, weights)
