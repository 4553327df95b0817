"""The second stage of Liu et al. (2022): spikes in each frame's spectra are interpolated over."""

from __future__ import annotations

import numpy as np

from ..block import Block
from ..codes import Array, Defect, Flag
from ..evidence import Evidence, Failures, Measure
from ..repair.spectral_axis import SpectralAxis
from ..stats.gain_offset import scaled
from ..stats.interpolation import interpolate
from .liu2022 import SPECTRAL, THRESHOLD, in_rms, spectral_squares

_CACHED_SAMPLES = 1 << 16  # filtered at a time, so that the temporaries stay in the cache
_SPIKE = Measure("spike in a spectrum", SPECTRAL.unit)


def remove_spikes(block: Block, ignored: Array, axis: SpectralAxis) -> Evidence:
    """Repair `block` in place. Return the evidence on the elements that had a spike."""
    rows = axis.rows(ignored)
    frames = scaled(axis.physical, block.floats())
    if ignored.any() or (np.diff(rows) < 0).any():
        frames = np.where(ignored, np.float32(np.nan), frames).take(rows, 1)
    step = max(1, _CACHED_SAMPLES // frames[0].size)
    spikes = np.empty(frames.shape, bool)
    limits, found = np.empty((len(frames), 1, frames.shape[2])), []
    for start in range(0, len(frames), step):
        part = slice(start, start + step)
        squares, limit = spectral_squares(frames[part], THRESHOLD)
        limits[part], at = limit, np.flatnonzero(np.greater(squares, limit, out=spikes[part]))
        found.append((at + start * frames[0].size, squares.take(at)))
    flat, squares = map(np.concatenate, zip(*found))
    frame, row, column = np.unravel_index(flat, frames.shape)
    elements = rows[row] * frames.shape[2] + column
    sizes = in_rms(squares, limits[frame, 0, column], THRESHOLD)
    codes, limit = np.full(len(flat), Defect.BLINKING), np.full(len(flat), THRESHOLD)
    unusable = spikes
    if block.holds(Flag.UNUSABLE) or ignored.any():
        unusable = spikes | np.isnan(frames)
    values = _between_neighbours(frames, flat, unusable)
    if axis.physical is not None:
        values = axis.physical.undo(values, (rows[row], column))
    done = np.isfinite(values)
    block.flat().put((frame * ignored.size + elements)[done], values[done], Flag.PASSING_FAULT)
    return Evidence(ignored.shape, [Failures(_SPIKE, elements, codes, sizes, limit)])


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
