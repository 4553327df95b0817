"""Ground that was clipped before it was resampled to a map.

Interpolation takes some readings beyond the level of the clipping, but its areas have no noise.
"""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..stats import robust

_LEAST_AREA = 16  # cells inside a plateau; a pixel that fills five cells by five has nine
_BESIDE = 1 / 3  # of a pile; noise of half a level puts more into the two beside it
_STRAY = 0.1  # of the samples, which faults and interpolation may take off a level of clipping
_FLAT = 2e-4  # of a band's standard deviation, which is less than any detector's noise
_RINGING = 0.1  # of it, by which a cubic moves clipped ground


def plateaus(frames: Array) -> Array:
    """Return the (plateau, lower and upper bound, row, 1) levels of the clipped ones among (frame,
    row, column) readings, or NaN. A band can have two.
    """
    bounds = np.full((2, 2, frames.shape[1], 1), np.nan, np.float32)
    rows = np.flatnonzero(~robust.is_constant(frames).all(1)).tolist()
    levels = [_levels(frames[:, row]) for row in rows]
    if not any(levels):
        return bounds
    step = robust.quantum(frames)
    # A level that two bands share is the whole cube's, and needs no flat area in the others.
    found = np.sort([level for own in levels for level in own])
    shared = found[1:][np.diff(found) <= _FLAT * robust.sigma(frames.ravel())]
    shared = shared[len(shared) // 2 :][:1]
    for row, own in zip(rows, levels):
        values = frames[:, row][~np.isnan(frames[:, row])]
        for number, level in enumerate(own or shared):
            margin = _ringing(values - level, values.std(dtype=float), step)
            bounds[number, :, row, 0] = level - margin, level + margin
    return bounds


def _levels(image: Array) -> list[float]:
    """Return the levels of up to two flat areas of an image."""
    deviation, levels = np.nanstd(image, dtype=float), []
    flat = _flat_readings(image, _FLAT * deviation)
    for _ in range(2):
        if flat.size:
            level = np.sort(flat)[len(flat) // 2]
            if np.count_nonzero(np.abs(flat - level) <= _FLAT * deviation) >= _LEAST_AREA:
                levels.append(level)
            flat = flat[np.abs(flat - level) > _RINGING * deviation]
    return levels


def on_plateaus(frames: Array, bounds: Array) -> Array:
    """Tell which (frame, row, column) readings lie within the `bounds` of `plateaus`."""
    within = np.zeros(frames.shape, bool)
    for number, row, _ in np.argwhere(~np.isnan(bounds[:, 0])):
        low, high = bounds[number, :, row]
        within[:, row] |= (frames[:, row] >= low) & (frames[:, row] <= high)
    return within


def _ringing(offsets: Array, deviation: float, step: float) -> float:
    """Return how far clipped readings lie from a level, given all readings' `offsets` from it, or
    NaN if it is none of clipping.

    Rounding to a `step` makes flat areas too, but also fills the next levels. A filled gap
    has ground on both sides of its level.
    """
    pile = np.mean(np.abs(offsets) <= _FLAT * deviation)
    beside = np.mean(np.isclose(np.abs(offsets), step, rtol=0.01, atol=0))
    beyond = min((offsets, -offsets), key=lambda each: np.mean(each > deviation / 2))
    close = np.abs(offsets) < _RINGING**2 * deviation
    if beside >= _BESIDE * pile or np.mean(beyond > deviation / 2) > min(close.mean(), _STRAY):
        return np.nan
    return _RINGING * deviation * bool(np.count_nonzero(close & (beyond > 0)) >= _LEAST_AREA)


def _flat_readings(image: Array, tolerance: float) -> Array:
    """Return the readings that the eight around them equal."""
    close = np.abs(np.diff(image)) <= tolerance
    middles = np.where(close[:, 1:] & close[:, :-1], image[:, 1:-1], np.nan)
    close = np.abs(np.diff(middles, axis=0)) <= tolerance
    return np.asarray(middles[1:-1][close[1:] & close[:-1]])
