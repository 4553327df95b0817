"""Columns of a (line, column) image that stick or turn noisy for part of the track.

Noise under about three times the ground's change from line to line is missed. In a cube, four or
more adjacent columns that stick at the highest value pass for saturation, and a column that turns
noisy in many bands at once passes for ground.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..kind import Kind
from ..on_demand import ndimage
from ..stats import robust
from ..stats.chain import likeliest_states
from ..stats.interpolation import places
from ..thresholds import Thresholds
from .optics import is_sharp
from .resampling import from_ends

WIDEST_RUN = 12  # faulty columns side by side; a wider band of them is taken for the scene
_SHORTEST = 16  # lines of one value
_STRIDE = _SHORTEST // 3  # lines; every such run holds three that lie so far apart
_ASPECT = 8  # lines for each column; a stouter patch of one value is clipped ground
_VOTERS = 31  # lines
_MAJORITY = 0.6  # of those, which must change too much
_ALWAYS = 0.9  # of the track; an element that is noisy for longer belongs in the mask


class PartialFaults(NamedTuple):
    """(row, column) planes, from a sample: the value at which an element sticks, or NaN, and the
    fraction of the track in which it is noisy. They reveal a fault's first lines in a window.

    A cube's noisy stretches are left to its other bands, which show them far better.
    """

    stuck_at: Array
    noisy: Array

    @classmethod
    def of(cls, frames: Array, skipped: Array, kind: Kind, limits: Thresholds) -> PartialFaults:
        """Search (frame, row, column) readings, but for the elements `skipped`."""
        stuck_at, noisy = np.zeros((2, *frames.shape[1:]), np.float32)
        found = cls(stuck_at + np.nan, noisy)
        for row in found.rows_to_search(frames, skipped, kind):
            image = np.where(skipped[row], np.nan, frames[:, row])
            stuck = stuck_samples(image, limits)
            found.stuck_at[row] = np.fmax.reduce(np.where(stuck, image, np.nan))
            if kind is Kind.BANDS:
                image[stuck] = np.nan
                noisy[row] = noisy_samples(image, noisy[row] > 0, limits).mean(0)
        return found

    def rows_to_search(self, frames: Array, skipped: Array, kind: Kind) -> list[int]:
        """Return the rows that may hold a run. In a cube, a glance at a few frames clears most."""
        if kind is Kind.BANDS:
            return list(range(len(skipped)))
        rows = ((frames[0] == self.stuck_at) | (frames[-1] == self.stuck_at)).any(1)
        some = frames[::_STRIDE]
        same = some[1:] == some[:-1]
        still = same[1:] & same[:-1] & ~skipped
        # Only the rim of a still area can have a live column beside it.
        still[..., 1:-1] &= ~(still[..., 2:] & still[..., :-2])
        step, row, column = places(still)
        for line in range(1, 2 * _STRIDE):
            kept = frames[step * _STRIDE + line, row, column] == some[step, row, column]
            step, row, column = step[kept], row[kept], column[kept]
        rows[row] = True
        return np.flatnonzero(rows).tolist()

    def find(self, image: Array, row: int, kind: Kind, limits: Thresholds) -> Array:
        """Tell which samples of a row's (line, column) image are stuck or noisy."""
        stuck = stuck_samples(image, limits) | from_ends(image == self.stuck_at[row], 0)
        if kind is Kind.CUBE:
            return np.asarray(stuck)
        noisy = noisy_samples(np.where(stuck, np.nan, image), self.noisy[row] > 0, limits)
        return np.asarray(stuck | (noisy & (self.noisy[row] < _ALWAYS)))


def stuck_samples(image: Array, limits: Thresholds) -> Array:
    """Tell which samples repeat one value while the columns on both sides vary."""
    changes, stuck = np.abs(np.diff(image, axis=0)), np.zeros(image.shape, bool)
    edges = np.diff((changes == 0).T, prepend=False, append=False)
    columns, ends = np.nonzero(edges)
    runs = np.stack([columns[::2], ends[::2], ends[1::2]])
    column, first, last = runs = runs[:, runs[2] - runs[1] >= _SHORTEST - 1]
    if not column.size:
        return stuck
    moving = changes > 1.5 * robust.quantum(image)
    moves = np.pad(moving, ((1, 0), (WIDEST_RUN,) * 2)).cumsum(0, np.int32)
    offsets = np.multiply.outer([-1, 1], np.arange(1, WIDEST_RUN + 1))[..., None]
    beside = column + offsets + WIDEST_RUN
    counts = moves[last, beside] - moves[first, beside]
    nearest, live = (counts > 0).argmax(1), counts.any(1)  # (side, run)
    rate = np.where(live, np.take_along_axis(counts, nearest[:, None], 1)[:, 0], np.nan)
    gaps, lines = np.where(live, nearest, [column, image.shape[1] - 1 - column]), last - first + 1
    # The log-odds against holding still that long, at the quieter side's rate of change.
    evidence = -lines * np.log1p(-np.fmin.reduce(rate) / lines)
    thin = lines >= _ASPECT * (gaps.sum(0) + 1)
    for run in np.flatnonzero(thin & (evidence > limits.stillness)):
        span, own = slice(first[run], last[run] + 1), column[run]
        sides = (own + (gaps[:, run] + 1) * [-1, 1])[live[:, run]]
        # At the rim of a clipped cloud the next column shares the value for a while.
        stuck[span, own] = (image[span, sides] == image[first[run], own]).mean(0).max() < 0.25
    return stuck


def noisy_samples(image: Array, known: Array, limits: Thresholds) -> Array:
    """Tell which samples lie in a noisy stretch of their column. Short ones need it `known`.

    The optics blur the ground, so it cannot change far more in one column than in those beside it.
    """
    changes = np.abs(np.diff(image, axis=0, append=np.float32(np.nan)))
    total, count = (
        ndimage.uniform_filter1d(each, _VOTERS, 0, np.float32)
        for each in (np.nan_to_num(changes), ~np.isnan(changes))
    )
    local = np.where(count > 0.25, total / np.maximum(count, 0.25), np.float32(np.inf))
    local = np.pad(local, ((0, 0), (2, 2)), "reflect")
    around = [local[:, first : first + image.shape[1]] for first in (0, 1, 3, 4)]
    detail = np.maximum(robust.middle_two(around)[1], robust.quantum(image))
    votes = ndimage.uniform_filter1d(changes > limits.noisy * detail, _VOTERS, 0, np.float32)
    columns = np.flatnonzero(known | (votes > _MAJORITY).any(0))
    noisy = np.zeros(image.shape, bool)
    if columns.size:
        sides = np.pad(image, ((0, 0), (1, 1)), "reflect")[:, [columns, columns + 2]]
        scores = (image[:, columns] - robust.mean(sides, 1)) / detail[:, columns]
        ratio = limits.noisy**2  # of the sigmas of the two states
        odds = np.minimum(scores**2 * (1 - ratio**-2) / 2, 3 * np.log(ratio)) - np.log(ratio)
        noisy[:, columns] = likeliest_states(np.nan_to_num(odds), limits.noisy_stretch)
        series = np.diff(np.pad(image, ((0, 0), (2, 2)), "reflect"), axis=0).T
        beside, beyond = (series[[columns + 2 - far, columns + 2 + far]].mean(0) for far in (1, 2))
        height = series[columns + 2] - beyond
        noisy[:, columns] &= is_sharp(height, beside - beyond, limits, noisy[1:, columns].T)
    return noisy & ~np.isnan(image)
