"""Saturation and fill values that a file does not declare. They tell nothing of the scene."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..predict.bands import LEAST_BANDS

_LEAST_CLIPPED = 0.002  # share of the samples; rarer ones do not sway what is learnt
_LEAST_COLUMNS = 4  # with a clipped pixel; a cluster of hot elements has fewer
_BLANK_BANDS = 0.8  # share of a pixel's bands; a repair may have changed the others
_MOST_BLANK = 0.9  # share of the pixels; with more, the bands are copies of one image
_CLIPPED_BANDS = 0.2  # share of such a pixel's bands


def ceiling(frames: Array, exempt: Array) -> float:
    """Return the value at which (frame, row, column) readings are clipped, or infinity.

    The (row, column) elements that are `exempt` are no evidence.
    """
    highest = np.where(exempt, np.nan, np.fmax.reduce(frames))
    top = np.fmax.reduce(highest, axis=None)
    columns = np.flatnonzero((highest == top).mean(0) > _CLIPPED_BANDS)
    if frames.shape[1] < LEAST_BANDS or len(columns) < _LEAST_COLUMNS:
        return np.inf
    clipped = np.count_nonzero((frames[..., columns] == top) & ~exempt[:, columns])
    return float(top) if clipped > _LEAST_CLIPPED * frames.size else np.inf


def without_blanks(frames: Array, exempt: Array, ceiling: float) -> Array:
    """Return readings with NaN at the `ceiling`, and in pixels with one value in all bands."""
    rows = frames.shape[1]
    if rows < LEAST_BANDS:
        return frames
    first, second, third = (frames[:, rows * quarter // 4] for quarter in (1, 2, 3))
    blank = ((first == second) | (first == third) | (second == third)) & ~exempt.all(0)
    frame, column = np.nonzero(blank)
    value = np.where(first == second, first, third)[frame, column, None]
    blank[frame, column] = (frames[frame, :, column] == value).mean(1) > _BLANK_BANDS
    if 0 < blank.mean() < _MOST_BLANK:
        frames = np.where(blank[:, None] & ~exempt, np.float32(np.nan), frames)
    if np.isfinite(ceiling):
        frames = np.where((frames == ceiling) & ~exempt, np.float32(np.nan), frames)
    return frames
