"""The values of a map's cells, from a piece of a swath. A pixel is line * samples + sample."""

from __future__ import annotations

import numpy as np

from ..block import Block, to_type
from ..codes import Array, Flag, has


def nearest(block: Block, pixel: Array) -> Array:
    """Return the (band, cell) values of each cell's `pixel`."""
    return _planes(block.values).take(pixel, 1, mode="clip")  # which is quicker


def bilinear(block: Block, places: Array, pixel: Array, centres: Array) -> Array:
    """Interpolate between the usable samples around each cell's `pixel`, and fill no gap.

    The block's (line, sample) `places` and the cells' `centres` are x + iy.
    """
    (lines, samples), values = places.shape, nearest(block, pixel)
    at_line, at_sample = _place_in_swath(centres, pixel, places)
    usable = _planes(~has(block.flags, Flag.UNUSABLE))
    planes = np.where(usable, _planes(block.values), 0)
    total, weights = np.zeros((2, *values.shape))
    for line in (at_line // 1, at_line // 1 + 1):
        for sample in (at_sample // 1, at_sample // 1 + 1):
            corner = np.clip(line, 0, lines - 1) * samples + np.clip(sample, 0, samples - 1)
            weight = (1 - np.abs(at_line - line)) * (1 - np.abs(at_sample - sample))
            total += weight * planes.take(corner.astype(int), 1)
            weights += weight * usable.take(corner.astype(int), 1)
    known = usable.take(pixel, 1) & (weights > 0)
    values[known] = to_type(total[known] / weights[known], values.dtype, block.nodata)
    return values


def _planes(frames: Array) -> Array:
    return frames.transpose(1, 0, 2).reshape(frames.shape[1], -1)


def _place_in_swath(centres: Array, pixel: Array, places: Array) -> tuple[Array, Array]:
    """Return the fractional line and sample of `centres`, each near its `pixel`."""
    padded = np.pad(places, 1, constant_values=np.nan)
    down, across = np.diff(padded[:, 1:-1], axis=0), np.diff(padded[1:-1], axis=1)
    line, sample = np.divmod(pixel, places.shape[1])
    offset = centres - places[line, sample]
    with np.errstate(divide="ignore", invalid="ignore"):
        sideways = _towards(offset, across[line, sample], across[line, sample + 1])
        # In units of that step, the real part runs along the line and the imaginary part off it.
        offset, before, after = (z / sideways for z in (offset, *down[[line, line + 1], sample]))
        onwards = _towards(1j * offset.imag, before, after)
        by_line = offset.imag / onwards.imag
        between = np.abs(by_line) <= 1
        by_sample = np.where(between, offset.real - by_line * onwards.real, 0)
    return line + np.where(between, by_line, 0), sample + by_sample


def _towards(offset: Array, before: Array, after: Array) -> Array:
    """Choose, of the steps to a pixel and from it, the one on the side of `offset`."""
    return np.where(((offset * after.conj()).real >= 0) | np.isnan(before), after, before)
