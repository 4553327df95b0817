"""The ground under a simulated flight, with real things that look like detector faults."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..on_demand import ndimage
from ..thermal.atmosphere import Atmosphere
from ..thermal.planck import planck
from .faults import log_uniform

ROAD, FIRE, PLUME = 1, 2, 3

_FIELD_PIXELS = 28
_BORDER_PIXELS = 1.5  # over which two fields mix
_LINES_PER_FIRE = 50
_PLUME_KELVIN = 280.0


class FeatureSizes(NamedTuple):
    """Widths are in samples, and slants in samples across the track for each line along it."""

    road_width: float = 1.0
    road_slant: float = 0.0
    road_warmth: float = 9.0  # kelvin
    fire_width: int = 1
    fire_kelvin: tuple[float, float] = (340.0, 420.0)
    plume_width: float = 15.0
    plume_slant: float = 0.0
    plume_depth: float = 0.25  # optical depth at its core

    @classmethod
    def wide(cls, rng: np.random.Generator) -> FeatureSizes:
        """Draw sizes to which no threshold can have been fitted.

        Half of the roads keep to their columns, which is when they look most like a fault.
        """
        return cls(
            road_width=log_uniform(0.6, 4, 1, rng)[0],
            road_slant=log_uniform(0.001, 0.1, 1, rng)[0] * rng.choice([-1, 0, 0, 1]),
            road_warmth=log_uniform(3, 20, 1, rng)[0] * rng.choice([-1, 1, 1]),
            fire_width=int(rng.integers(1, 4)),
            fire_kelvin=(rng.uniform(315, 350), rng.uniform(370, 520)),
            plume_width=log_uniform(4, 50, 1, rng)[0],
            plume_slant=rng.uniform(-0.15, 0.15),
            plume_depth=log_uniform(0.06, 0.8, 1, rng)[0],
        )


class View(NamedTuple):
    """Some lines: (line, band, sample) radiance, and (line, sample) temperature and features."""

    radiance: Array
    emissivity: Array
    temperature: Array
    features: Array


class Ground:
    """Fields of (material, band) `materials` at 300 K give or take 5, a road, fires and a plume."""

    def __init__(
        self,
        lines: int,
        samples: int,
        materials: Array,
        atmosphere: Atmosphere,
        seed: int,
        sizes: FeatureSizes,
    ) -> None:
        rng = np.random.default_rng([seed, 1])
        self._seed, self.lines, self._samples, self._sizes = seed, lines, samples, sizes
        self._materials, self._atmosphere = materials, atmosphere
        cells = (lines // _FIELD_PIXELS + 3, samples // _FIELD_PIXELS + 3)
        self._sites = (np.indices(cells) - 1 + rng.random((2, *cells))) * _FIELD_PIXELS
        self._material = rng.integers(len(materials), size=cells)
        self._warmth = rng.normal(0, 4.0, cells)
        self._weather = rng.normal(0, 4.0, cells)
        self._road, self._road_material = round(samples * 0.3), rng.integers(len(materials))
        fires = max(1, lines // _LINES_PER_FIRE)
        self._fires = rng.integers(lines, size=fires), rng.integers(samples, size=fires)
        self._fire_kelvin = rng.uniform(*sizes.fire_kelvin, fires)
        self._plume = lines * rng.uniform(0.3, 0.7), samples * 0.7, min(lines / 6, 150)
        bands = len(atmosphere.wavelength)
        # A gas shows best where the air is clear.
        clear = np.argsort(-atmosphere.transmittance[: max(bands - 1, 1)])[: max(bands // 3, 1)]
        self.plume_band = int(rng.choice(clear))

    def view(self, start: int, stop: int) -> View:
        """Return the lines from `start` up to `stop`."""
        sizes = self._sizes
        line, sample = np.mgrid[start:stop, : self._samples]
        emissivity, temperature = self._fields(line, sample)
        for index in range(start, stop):
            texture = np.random.default_rng([self._seed, 2, index]).normal(0, 0.5, self._samples)
            temperature[index - start] += texture
        features = np.zeros(line.shape, np.uint8)
        middle, centre, half_length = self._plume
        wander = 3 * np.sin((line - middle) / 40) + sizes.plume_slant * (line - middle)
        reach = ((sample - centre - wander) / (sizes.plume_width / 2)) ** 2
        depth = sizes.plume_depth * np.clip(1 - reach - ((line - middle) / half_length) ** 4, 0, 1)
        features[depth > 0] = PLUME
        aside = np.abs(sample - self._road - sizes.road_slant * (line - self.lines / 2))
        cover = np.clip((sizes.road_width + 1) / 2 - aside, 0, min(sizes.road_width, 1))
        road = cover > 0
        paved = cover[road][:, None]
        emissivity[road] = (
            emissivity[road] * (1 - paved) + self._materials[self._road_material] * paved
        )
        temperature += sizes.road_warmth * cover
        features[road] = ROAD
        for top, left, kelvin in zip(self._fires[0] - start, self._fires[1], self._fire_kelvin):
            fire = np.s_[
                max(top, 0) : max(top + sizes.fire_width, 0), left : left + sizes.fire_width
            ]
            temperature[fire], features[fire] = kelvin, FIRE

        radiance = self._atmosphere.at_sensor(emissivity, temperature)
        for band, strength in zip(range(self.plume_band, radiance.shape[2]), (1.0, 0.4)):
            gas = planck(self._atmosphere.wavelength[band], _PLUME_KELVIN)
            radiance[..., band] += (gas - radiance[..., band]) * -np.expm1(-strength * depth)
        return View(
            radiance.transpose(0, 2, 1), emissivity.transpose(0, 2, 1), temperature, features
        )

    def _fields(self, line: Array, sample: Array) -> tuple[Array, Array]:
        """Mix the two fields whose sites are nearest to each pixel."""
        down, across = np.indices((3, 3)).reshape(2, 9, 1, 1)
        cell = line // _FIELD_PIXELS + down, sample // _FIELD_PIXELS + across
        distance = np.hypot(self._sites[0][cell] - line, self._sites[1][cell] - sample)
        nearest = np.argsort(distance, 0)[:2]
        near, far = np.take_along_axis(distance, nearest, 0)
        fraction = 0.5 + 0.5 * np.tanh((far - near) / (2 * _BORDER_PIXELS))
        material, warmth = (
            np.take_along_axis(plane[cell], nearest, 0) for plane in (self._material, self._warmth)
        )
        first, second = self._materials[material]
        position = np.stack([line, sample]) / _FIELD_PIXELS + 1
        weather = ndimage.map_coordinates(self._weather, position, order=1, mode="nearest")
        temperature = 300 + weather + warmth[1] + fraction * (warmth[0] - warmth[1])
        return second + fraction[..., None] * (first - second), temperature
