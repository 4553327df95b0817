"""Clipping and fill values that a file does not declare. They tell nothing of the scene."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..predict.bands import LEAST_BANDS

_LEAST_PILE = 8  # samples, and as many levels below it must together hold fewer
_LEAST_COLUMNS = 4  # with a clipped sample; a cluster of faulty elements has fewer
_IN_PATCHES = 0.25  # of a pile lies beside more of it, since the optics blur what is on the ground
_BLANK_BANDS = 0.8  # share of a pixel's bands; a repair may have changed the others
_MOST_BLANK = 0.9  # share of the pixels; with more, the bands are copies of one image


class Clipping(NamedTuple):
    """The (row, 1) levels at which a cube's readings are clipped, infinite where they are not."""

    low: Array
    high: Array

    @classmethod
    def of(cls, frames: Array, exempt: Array) -> Clipping:
        """Measure (frame, row, column) readings. The elements `exempt` are no evidence."""
        return cls(-clipping_levels(frames, exempt, -1), clipping_levels(frames, exempt, 1))

    def hidden(self, frames: Array, exempt: Array) -> Array:
        """Return readings with NaN where they are clipped, or a pixel has one value in all bands.

        A lone sample at the low level stays: it is barely clipped, or else a fault.
        """
        if frames.shape[1] < LEAST_BANDS:
            return frames
        if (blank := blank_pixels(frames, exempt)).any():
            frames = np.where(blank[:, None] & ~exempt, np.float32(np.nan), frames)
        if np.isfinite(self.high).any():
            frames = np.where((frames == self.high) & ~exempt, np.float32(np.nan), frames)
        if np.isfinite(self.low).any():
            low = (frames == self.low) & ~exempt
            frames = np.where(low & (_beside(low, 1) | _beside(low, 2)), np.float32(np.nan), frames)
        return frames


def clipping_levels(frames: Array, exempt: Array, side: int) -> Array:
    """Return the (row, 1) highest value of `side` times the readings if they pile up there, and
    otherwise infinity. One that holds for the whole cube needs no pile in every band.
    """
    levels = np.full((frames.shape[1], 1), np.inf, frames.dtype)
    if len(levels) < LEAST_BANDS:
        return levels
    ends = np.where(exempt, np.nan, side * (np.fmax if side > 0 else np.fmin).reduce(frames))
    tops = np.fmax.reduce(ends, 1)
    reached = np.count_nonzero(ends == tops[:, None], axis=1) >= _LEAST_COLUMNS
    for top in np.unique(tops[reached])[::-1]:
        rows = np.flatnonzero(tops == top)
        if _piles_up(np.where(exempt[rows], np.nan, side * frames[:, rows]), top):
            levels[rows] = top
            if top == np.fmax.reduce(tops):
                return np.full_like(levels, top)
    return levels


def blank_pixels(frames: Array, exempt: Array) -> Array:
    """Tell which (frame, column) pixels of a cube hold one value in all their bands."""
    first, second, third = (frames[:, frames.shape[1] * quarter // 4] for quarter in (1, 2, 3))
    blank = ((first == second) | (first == third) | (second == third)) & ~exempt.all(0)
    frame, column = np.nonzero(blank)
    value = np.where(first == second, first, third)[frame, column, None]
    blank[frame, column] = (frames[frame, :, column] == value).mean(1) > _BLANK_BANDS
    return blank & (blank.mean() < _MOST_BLANK)


def _piles_up(values: Array, top: float) -> bool:
    at = values == top
    pile = np.count_nonzero(at)
    if pile < _LEAST_PILE or np.count_nonzero(at & _beside(at, 2)) < _IN_PATCHES * pile:
        return False
    below = values[values < top]
    nearest = np.partition(below, -pile)[-pile:] if len(below) > pile else below
    return len(below) < pile or len(np.unique(nearest)) > _LEAST_PILE


def _beside(where: Array, axis: int) -> Array:
    """Tell which places have one of `where` next to them along an axis."""
    found = np.zeros_like(where)
    source, target = np.moveaxis(where, axis, 0), np.moveaxis(found, axis, 0)
    target[1:] = source[:-1]
    target[:-1] |= source[1:]
    return found
