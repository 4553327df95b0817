"""Made-up materials and a made-up atmosphere, with the kinds of feature that real ones have."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..thermal.atmosphere import Atmosphere
from ..thermal.planck import planck

_WAVELENGTHS = np.arange(7.5, 13.0, 0.002)
_AIR_KELVIN = 285.0


def _bump(centre: Array | float, width: Array | float) -> Array:
    return np.exp(-0.5 * ((_WAVELENGTHS - centre) / width) ** 2)


def invent_materials(count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return wavelengths and (material, wavelength) emissivities, each with a few troughs."""
    shape = (count, 4, 1)
    troughs = _bump(rng.uniform(8.0, 11.8, shape), rng.uniform(0.12, 0.5, shape))
    depths = rng.uniform(0, 1, shape) * rng.choice([0.01, 0.05, 0.14], (count, 1, 1))
    grey = rng.uniform(0.955, 0.99, (count, 1))
    return _WAVELENGTHS, grey * np.prod(1 - depths * troughs, 1)


def invent_atmosphere(rng: np.random.Generator) -> Atmosphere:
    """Return an atmosphere with a continuum, an ozone band and lines narrower than a band."""
    centres = np.r_[rng.uniform(7.5, 8.8, (45, 1)), rng.uniform(8.8, 13.0, (50, 1))]
    strengths = rng.exponential(0.35, centres.shape) * np.where(centres < 8.8, 1.5, 0.6)
    lines = (strengths / (1 + ((_WAVELENGTHS - centres) / 0.006) ** 2)).sum(0)
    depth = 0.08 + 0.012 * (_WAVELENGTHS - 10) ** 2 + 0.25 * _bump(9.6, 0.16) + lines
    air = planck(_WAVELENGTHS, _AIR_KELVIN)
    transmittance = np.exp(-depth)
    sky = 1 - np.exp(-1.9 * depth)  # the whole sky, seen at a slant
    return Atmosphere(_WAVELENGTHS, transmittance, (1 - transmittance) * air, sky * air * 0.9)
