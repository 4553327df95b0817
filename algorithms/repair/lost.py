"""The replacement of lost samples: dropouts, and runs in which an element sticks or turns noisy.

A short run in many bands that fills under 16 frames of the sample is learnt with the scene. Its
repair is then only about as good as one from the neighbouring columns.
"""

from __future__ import annotations

import numpy as np

from ..block import Block
from ..codes import Array, Flag
from ..predict.bands import LEAST_UNIT
from ..predict.screen import Screen
from ..stats import robust
from ..stats.gain_offset import GainOffset, scaled
from ..stats.interpolation import between, closeness, places
from ..validity.samples import Status

Index = tuple[Array, ...]


def replace_lost(
    block: Block,
    status: Array,
    masked: Array,
    screen: Screen | None,
    flat: GainOffset | None = None,
) -> Array:
    """Replace in place the samples of a window that its `status` gives as lost.

    A cube has a `screen`, and `flat` makes counts comparable.
    Return the floats by which its other samples can be judged.
    """
    frames, index = block.floats(), places(status >= Status.DROPOUT)
    if not len(index[0]):
        return frames
    values = _from_neighbourhood(scaled(flat, frames), index, masked)
    values = values if flat is None else flat.undo(values, index[1:])
    predicted = np.full(len(values), np.nan)
    if screen is not None:
        lines, line = np.unique(index[0], return_inverse=True)
        spectra = frames[lines]
        screen.predictor.complete(spectra, screen.left_out)
        predicted = spectra[(line, *index[1:])]
        values = np.where(np.isnan(predicted), values, predicted)
        values[~_is_fault(block, status, index, predicted, screen)] = np.nan
    done = ~np.isnan(values)
    block.put(tuple(axis[done] for axis in index), values[done], Flag.PASSING_FAULT)
    if screen is None:
        return block.floats()
    # What was interpolated is other ground, by which the pixel's good bands cannot be judged.
    frames[index] = np.where(done, predicted, np.nan)
    return frames


def _is_fault(block: Block, status: Array, index: Index, predicted: Array, screen: Screen) -> Array:
    """Clipped or quiet ground repeats a value too, but its other bands predict that it does."""
    limits, readings, sigma = screen.limits, block.values[index], screen.sigma[index[1:]]
    error = predicted - readings
    faulty, stuck = ~(error < limits.spike * sigma), status[index] == Status.STUCK
    if not stuck.any():
        return faulty
    frames, (_, row, column) = block.floats(), (axis[stuck] for axis in index)
    readings, error, sigma = readings[stuck], error[stuck], sigma[stuck]
    # Near an end of the band's range a reading may be clipped, each element at its own level.
    rows, own = np.unique(row, return_inverse=True)
    images = frames[:, rows].swapaxes(0, 1).reshape(len(rows), -1)
    low, high = (end[own] for end in robust.quantiles(images, (0.01, 0.99)))
    margin = limits.range_end * (high - low)
    error[
        np.where(error > 0, readings > high - margin, (readings < low + margin) & (error < 0))
    ] = 0
    # Without a prediction it is the noise that tells: it moves every reading of the ground.
    # Residuals far below what the predictor allows for are no noise.
    noisy = sigma > robust.quantum(frames)
    noisy &= robust.median(screen.predictor.unit) > LEAST_UNIT
    wrong = np.where(np.isnan(error), noisy, np.abs(error) > limits.offset * sigma)
    # Each run is judged whole, and with those in the other bands of its column.
    alone = _mostly(wrong & ~np.isnan(error), column * len(rows) + own)
    faulty[stuck] = alone | _mostly(wrong, column)
    return faulty


def _mostly(true: Array, group: Array) -> Array:
    """Tell for each member whether most of its `group` are `true`."""
    return np.asarray((2 * np.bincount(group, true) > np.bincount(group))[group])


def _from_neighbourhood(frames: Array, index: Index, masked: Array) -> Array:
    """Interpolate along and across the track, or return NaN."""
    rows, row = np.unique(index[1], return_inverse=True)
    images, index = frames[:, rows], (index[0], row, index[2])
    unusable = np.isnan(images) | masked[rows]
    total = weights = np.zeros(len(row))
    for axis in (0, 2):
        before, after, fraction = between(unusable, index, axis)
        first, second = (
            images[(*index[:axis], end, *index[axis + 1 :])] for end in (before, after)
        )
        weight = closeness(before, after, index[axis])
        total = total + weight * np.nan_to_num(first + (second - first) * fraction)
        weights = weights + weight
    return robust.divide(total, weights)
