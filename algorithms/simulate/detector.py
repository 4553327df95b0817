"""A 14-bit thermal push-broom detector."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..codes import Array
from ..thermal.planck import planck
from .faults import Faults, FaultSizes, FaultyRecording

FULL_SCALE = 2**14 - 1
_COUNTS_PER_RADIANCE = 210.0
_GAIN_SIGMA = 0.035
_OFFSET, _OFFSET_SIGMA = 2000.0, 80.0  # counts
_NOISE_KELVIN = 0.15  # at 300 K

Damage = Callable[[Array, Array, Array], object]  # changes counts and flags, given the radiance


class Detector:
    """(band, sample) planes of `gain`, `offset` and `noise`, in counts, and the `faults`."""

    def __init__(self, centres: Array, samples: int, seed: int, sizes: FaultSizes) -> None:
        rng = np.random.default_rng([seed, 3])
        plane = len(centres), samples
        wavelength = centres[:, None]
        optics = (1 - 0.05 * (wavelength - 9.7) ** 2) * (
            1 - 0.08 * np.linspace(-1, 1, samples) ** 2
        )
        self.gain = _COUNTS_PER_RADIANCE * optics * rng.normal(1, _GAIN_SIGMA, plane)
        self.offset = rng.normal(_OFFSET, _OFFSET_SIGMA, plane)
        per_kelvin = planck(wavelength, 300.5) - planck(wavelength, 299.5)
        factor = rng.lognormal(0, sizes.noise_scatter, plane)
        self.noise = _NOISE_KELVIN * per_kelvin * self.gain * factor
        self.faults = Faults(plane, rng, sizes)
        self._level = self.offset + self.gain * planck(wavelength, 300.0)
        self._seed = seed

    def recorder(self, number: int, *, reference: bool) -> Callable[[Array], tuple[Array, Array]]:
        """Return a function from a recording's next radiance frames to counts and true flags."""
        rng = np.random.default_rng([self._seed, 4, number])
        damage = self._damage(rng, number, reference)

        def record(radiance: Array) -> tuple[Array, Array]:
            counts = rng.standard_normal(radiance.shape, np.float32) * self.noise
            counts += radiance * self.gain + self.offset
            flags = np.zeros(counts.shape, np.uint8)
            damage(counts, radiance, flags)
            return np.clip(np.rint(counts), 0, FULL_SCALE).astype(np.uint16), flags

        return record

    def _damage(self, rng: np.random.Generator, number: int, reference: bool) -> Damage:
        recording = FaultyRecording(
            self.faults,
            rng,
            noise=self.noise,
            dark=self.offset,
            level=self._level,
            bright=np.full(self.gain.shape, FULL_SCALE),
            reference=reference,
        )
        return lambda counts, radiance, flags: np.copyto(flags, recording.damage(counts))
