"""The second stage of Liu et al. (2022): spikes in each frame's spectra are interpolated over."""

from __future__ import annotations

import numpy as np

from ..block import Block
from ..codes import Array, Flag
from ..repair.interpolation import interpolate
from .liu2022 import THRESHOLD, spectral_outliers

_CACHED_SAMPLES = 1 << 16  # filtered at a time, so that the temporaries stay in the cache


def remove_spikes(block: Block, ignored: Array, *, threshold: float = THRESHOLD) -> Array:
    """Repair `block` in place. Return the (row, column) plane of the elements that had a spike."""
    rows = np.flatnonzero(~ignored.all(1))
    frames = block.floats()
    if ignored.any():
        frames = np.where(ignored, np.float32(np.nan), frames)[:, rows]
    step = max(1, _CACHED_SAMPLES // frames[0].size)
    spikes = np.empty(frames.shape, bool)
    for start in range(0, len(frames), step):
        part = slice(start, start + step)
        spikes[part] = spectral_outliers(frames[part], threshold=threshold)
    touched = np.zeros(ignored.shape, bool)
    touched[rows] = spikes.any(0)
    unusable = spikes
    if block.holds(Flag.UNUSABLE) or ignored.any():
        unusable = spikes | np.isnan(frames)
    flat = np.flatnonzero(spikes)
    values = _between_neighbours(frames, flat, unusable)
    done = np.isfinite(values)
    flat, values = flat[done], values[done]
    if len(rows) < len(ignored):
        frame, row, column = np.unravel_index(flat, frames.shape)
        flat = np.ravel_multi_index((frame, rows[row], column), block.values.shape)
    block.flat().put(flat, values, Flag.PASSING_FAULT)
    return touched


def _between_neighbours(frames: Array, flat: Array, unusable: Array) -> Array:
    """Interpolate along the rows. Most spikes stand alone, and need no search for good rows."""
    width = frames.shape[2]
    awkward = np.ones(frames.shape, bool)
    np.logical_or(unusable[:, :-2], unusable[:, 2:], out=awkward[:, 1:-1])
    values = (
        frames.take(flat - width, mode="clip") * 0.5 + frames.take(flat + width, mode="clip") * 0.5
    )
    rest = np.flatnonzero(awkward.take(flat))
    values[rest] = interpolate(frames, np.unravel_index(flat[rest], frames.shape), unusable, 1)
    return values
