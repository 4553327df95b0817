"""The second stage of Liu et al. (2022): spikes in each frame's spectra are interpolated over."""

from __future__ import annotations

import numpy as np

from ..block import Block
from ..codes import Array, Flag
from ..detect.liu2022 import THRESHOLD, spectral_outliers
from .interpolation import interpolate, places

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
    frame, row, column = places(spikes)
    if block.holds(Flag.UNUSABLE) or ignored.any():
        spikes |= np.isnan(frames)
    values = interpolate(frames, (frame, row, column), spikes, 1)
    done = np.isfinite(values)
    block.put((frame[done], rows[row[done]], column[done]), values[done], Flag.PASSING_FAULT)
    touched = np.zeros(ignored.shape, bool)
    touched[rows[row], column] = True
    return touched
