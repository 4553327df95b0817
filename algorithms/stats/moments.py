"""Each element's mean and standard deviation, gathered block by block."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from .robust import divide


class Moments(NamedTuple):
    """Planes of the number of readings, their sum, and their squared deviations from the mean."""

    readings: Array
    total: Array
    squares: Array

    @classmethod
    def empty(cls, plane: tuple[int, ...]) -> Moments:
        """Return the moments of no frames."""
        return cls(np.zeros(plane, np.int64), np.zeros(plane), np.zeros(plane))

    @classmethod
    def of(cls, frames: Array) -> Moments:
        """Return the moments of (frame, ...) values, leaving out NaN."""
        if len(frames) and not np.isnan(total := frames.sum(0, np.float64)).any():
            values = frames - (total / len(frames)).astype(frames.dtype)
            squares = np.einsum("i...,i...->...", values, values).astype(np.float64)
            if np.isfinite(squares).all():
                return cls(np.full(total.shape, len(frames)), total, squares)
        missing = np.isnan(frames)
        readings = len(frames) - missing.sum(0)
        values = frames.astype(np.float64)
        values[missing] = 0
        total = values.sum(0)
        values -= divide(total, readings, 0)
        values[missing] = 0
        return cls(readings, total, np.einsum("i...,i...->...", values, values))

    def merged(self, other: Moments) -> Moments:
        """Return the moments of both sets of frames."""
        readings = self.readings + other.readings
        weight = self.readings * other.readings
        between = divide((self.mean - other.mean) ** 2 * weight, readings, 0)
        return Moments(readings, self.total + other.total, self.squares + other.squares + between)

    @property
    def mean(self) -> Array:
        """The mean, NaN without readings."""
        return divide(self.total, self.readings)

    @property
    def deviation(self) -> Array:
        """The root of the mean squared deviation, NaN without readings."""
        return np.sqrt(divide(self.squares, self.readings))
