"""A gain and an offset for every element."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..codes import Array
from . import robust
from .regression import fit_gain

_CACHED_SAMPLES = 1 << 19


class GainOffset(NamedTuple):
    """Maps a reading to `reading * gain + offset`. Both are float32 (row, column) planes."""

    gain: Array
    offset: Array

    @classmethod
    def of(cls, gain: Array | float, offset: Array) -> GainOffset:
        """Make a scaling from anything that broadcasts to the plane of `offset`."""
        return cls(
            np.broadcast_to(gain, offset.shape).astype(np.float32), offset.astype(np.float32)
        )

    def apply(self, frames: Array) -> Array:
        """Return scaled (..., row, column) values as a new float32 array."""
        result = np.empty(frames.shape, np.float32)
        step = max(_CACHED_SAMPLES // self.gain.size, 1) if frames.ndim > 2 else len(frames)
        with np.errstate(over="ignore", invalid="ignore"):
            for first in range(0, len(frames), step):
                part = result[first : first + step]
                part[...] = frames[first : first + step]
                part *= self.gain
                part += self.offset
        return result

    def undo(self, values: Array, elements: Any) -> Array:
        """Return the readings that give `values` at `elements`, an index into the plane."""
        return (values - self.offset[elements]) / self.gain[elements]

    def then(self, other: GainOffset) -> GainOffset:
        """Return this scaling followed by `other`."""
        return GainOffset(self.gain * other.gain, self.offset * other.gain + other.offset)


def scaled(gain_offset: GainOffset | None, frames: Array) -> Array:
    """Return `frames` after a `gain_offset`, or the same array if there is none."""
    return frames if gain_offset is None else gain_offset.apply(frames)


def recovered(counts: Array, values: Array) -> tuple[Array, Array]:
    """Return the gain and offset that took (frame, row, column) `counts` to `values`.

    NaN values are left out. An element that has too few others gets the medians of its row.
    """
    gain, offset = np.empty((2, *counts.shape[1:]))
    for row in range(len(gain)):
        fit = fit_gain(*(each[:, row].T.astype(np.float64) for each in (values, counts)))
        fitted = np.isfinite(fit.gain_error) & np.isfinite(fit.offset)
        for whole, part in ((gain, fit.gain), (offset, fit.offset)):
            whole[row] = np.where(fitted, part, robust.median(np.where(fitted, part, np.nan)))
    return gain, offset
