"""Piecewise quadratic repair down a column, along which an interferogram runs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..codes import Array
from ..stats import robust
from ..stats.interpolation import interpolate_rows, nearest_good
from .fill import Fill

_REACH = 8  # columns on each side, in which the parabola is tried on good elements
_FEWEST_TRIALS = 6
_DISAGREEMENT = 0.5  # of neighbouring misses, as a share of their mean square. Chance gives 2


def quadratic_fill(frames: Array, wanted: Array, unusable: Array) -> Fill:
    """The least-squares parabola through the two nearest good rows on each side.

    No parabola follows narrow fringes, but they run across the columns. Where it misses the good
    elements beside a target alike in (frame, row, column) `frames`, their miss is added.
    """
    row, column = np.nonzero(wanted)
    donors, weights = _parabolas(row, column, unusable)
    rows = np.hstack([row[:, None], donors])
    miss = np.hstack([np.ones((len(row), 1)), -weights])
    beside = _beside(frames, rows, miss, column, unusable)
    fraction = robust.divide(beside >= 0, (beside >= 0).sum(1, keepdims=True), 0)
    width = wanted.shape[1]
    flat = [np.where(donors < 0, -1, donors * width + column[:, None])]
    flat += [
        np.where((rows < 0) | (side < 0), -1, rows * width + side) for side in beside.T[..., None]
    ]
    factors = [weights, *(miss * part for part in fraction.T[..., None])]

    def complete(readings: Array) -> None:
        missing = np.isnan(readings) | unusable
        readings[missing] = interpolate_rows(readings, missing)

    fill = Fill.of(wanted.shape, np.flatnonzero(wanted), np.hstack(flat), np.hstack(factors))
    return replace(fill, complete=complete)


def _parabolas(row: Array, column: Array, unusable: Array) -> tuple[Array, Array]:
    """Return (target, 4) donor rows, -1 for none, and their weights.

    With fewer than two on one side the parabola passes through three. Beyond a column's last good
    row, where a parabola would run wild, that row is copied.
    """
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
    return donors, np.linalg.pinv(design)[:, 0] * used


def _beside(frames: Array, rows: Array, miss: Array, column: Array, unusable: Array) -> Array:
    """Return (target, 2) columns: on each side the nearest in which all of `rows` are good.

    They are -1 unless the parabola's `miss`, a weighted sum of `rows`, is shared across columns.
    """
    width = unusable.shape[1]
    columns = np.pad(np.arange(width), _REACH, constant_values=-1)
    columns = columns[column[:, None] + np.arange(2 * _REACH + 1)]
    rows = np.where(rows < 0, rows[:, :1], rows)  # which have no weight
    index = rows[:, None] * width + np.maximum(columns, 0)[..., None]
    good = (columns >= 0) & ~unusable.ravel()[index].any(2)
    size, apart = np.zeros((2, len(rows)))
    for frame in frames:
        misses = np.where(good, np.einsum("tcr,tr->tc", frame.ravel()[index], miss), np.nan)
        changes = robust.mean(np.square(np.diff(misses)))
        size += np.where(np.isnan(changes), 0, robust.mean(np.square(misses)))
        apart += np.nan_to_num(changes)
    shared = (apart < _DISAGREEMENT * size) & (good.sum(1) >= _FEWEST_TRIALS)
    shared &= miss[:, 1:].any(1)
    outwards = np.where(good & shared[:, None], columns, -1)
    outwards = np.stack([outwards[:, :_REACH][:, ::-1], outwards[:, _REACH + 1 :]], 1)
    return np.take_along_axis(outwards, (outwards >= 0).argmax(2)[..., None], 2)[..., 0]
