"""Where a simulated flight's pixels lie: a slanted swath from an aircraft that wobbles."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..geometry.rays import attitude, flat_array

_START = np.array([9.4, 48.2])  # longitude and latitude
_HEIGHT, _RELIEF = 400.0, 25.0  # of the ground, in metres
_HILLS = (0.031, 0.017)  # degrees of longitude and latitude from one to the next
_PIXEL = 2.0  # metres
_EQUATOR, _ECCENTRICITY_SQUARED = 6378137.0, 0.00669438  # WGS 84
# Amplitude in degrees, and period in lines.
_ROLL, _PITCH, _YAW = (0.4, 170.0), (0.15, 90.0), (1.15, 260.0)


class Track:
    """A flight line over low hills, whose heading and wobble follow from the seed."""

    def __init__(self, samples: int, seed: int) -> None:
        rng = np.random.default_rng([seed, 5])
        self.samples = samples
        self._heading = rng.uniform(20, 40)
        self._phases = rng.uniform(0, 2 * np.pi, 3)
        self._altitude = max(1200.0, 1.5 * _PIXEL * samples)  # above the ground
        self.field_of_view = 2 * float(np.degrees(np.arctan(_PIXEL * samples / 2 / self._altitude)))

    def poses(self, start: int, stop: int) -> Array:
        """Return (6, line) longitude, latitude, height, roll, pitch and heading."""
        line = np.arange(start, stop)
        roll, pitch, yaw = (
            amplitude * np.sin(2 * np.pi * line / period + phase)
            for (amplitude, period), phase in zip((_ROLL, _PITCH, _YAW), self._phases)
        )
        course = np.array([np.sin(np.radians(self._heading)), np.cos(np.radians(self._heading))])
        place = _START + line[:, None] * _PIXEL * course / _metres_per_degree(_START[1])
        height = np.full(len(line), _HEIGHT + self._altitude)
        return np.stack([*place.T, height, roll, pitch, self._heading + yaw])

    def coordinates(self, start: int, stop: int) -> Array:
        """Return longitude, latitude and height as (line, 3, sample)."""
        poses = self.poses(start, stop)
        views = attitude(*poses[3:]) @ flat_array(self.field_of_view, self.samples)
        slant = views[:, [1, 0]] / views[:, 2:] / _metres_per_degree(poses[1]).T[..., None]
        height = np.full((stop - start, 1, self.samples), _HEIGHT)
        for _ in range(4):
            place = poses[:2].T[..., None] + slant * (poses[2, :, None, None] - height)
            height = terrain(place[:, :1], place[:, 1:])
        return np.concatenate([place, height], 1)


def terrain(longitude: Array, latitude: Array) -> Array:
    """Return the ground's height in metres."""
    east, north = 2 * np.pi * longitude / _HILLS[0], 2 * np.pi * latitude / _HILLS[1]
    return _HEIGHT + _RELIEF * np.sin(east) * np.cos(north)


def _metres_per_degree(latitude: Array) -> Array:
    """Return those of longitude and of latitude."""
    factor = 1 - _ECCENTRICITY_SQUARED * np.sin(np.radians(latitude)) ** 2
    across = _EQUATOR / np.sqrt(factor) + _HEIGHT
    along = _EQUATOR * (1 - _ECCENTRICITY_SQUARED) / factor**1.5 + _HEIGHT
    return np.radians([across * np.cos(np.radians(latitude)), along])
