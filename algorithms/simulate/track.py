"""Where a simulated flight's pixels lie: a slanted swath from an aircraft that wobbles."""

from __future__ import annotations

import numpy as np

from ..codes import Array

_START = (9.4, 48.2)  # longitude and latitude
_HEIGHT = 400.0  # of the ground, in metres
_PIXEL = 2.0  # metres
_METRES_PER_DEGREE = 111_200.0
# Amplitude, and period in lines: roll and pitch in pixels, yaw in radians.
_ROLL, _PITCH, _YAW = (4.0, 170.0), (1.5, 90.0), (0.02, 260.0)


class Track:
    """A flight line whose heading and wobble follow from the seed."""

    def __init__(self, samples: int, seed: int) -> None:
        rng = np.random.default_rng([seed, 5])
        self.samples = samples
        self._heading = np.radians(rng.uniform(20, 40))
        self._phases = rng.uniform(0, 2 * np.pi, 3)

    def coordinates(self, start: int, stop: int) -> Array:
        """Return longitude, latitude and height as (line, 3, sample)."""
        line = np.arange(start, stop)[:, None]
        roll, pitch, yaw = (
            amplitude * np.sin(2 * np.pi * line / period + phase)
            for (amplitude, period), phase in zip((_ROLL, _PITCH, _YAW), self._phases)
        )
        aside = np.arange(self.samples) - (self.samples - 1) / 2 + roll
        along, across = line + pitch + aside * np.sin(yaw), aside * np.cos(yaw)
        sine, cosine = np.sin(self._heading), np.cos(self._heading)
        scale = _PIXEL / _METRES_PER_DEGREE
        latitude = _START[1] + (along * cosine - across * sine) * scale
        east = (along * sine + across * cosine) * scale
        longitude = _START[0] + east / np.cos(np.radians(_START[1]))
        return np.stack([longitude, latitude, np.full_like(latitude, _HEIGHT)], 1)
