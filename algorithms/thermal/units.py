"""Units of spectral radiance."""

from __future__ import annotations

import numpy as np

from ..codes import Array

# Factors to W m-2 sr-1 um-1, or to W m-2 sr-1 (cm-1)-1 for the units per wavenumber.
_FACTORS = {
    "W/m2/sr/um": 1.0,
    "microflicks": 0.01,
    "uW/cm2/sr/nm": 10.0,
    "nW/cm2/sr/nm": 0.01,
    "mW/m2/sr/um": 0.001,
    "W/m2/sr/nm": 1e3,
    "W/cm2/sr/um": 1e4,
    "W/m2/sr/cm-1": 1.0,
    "mW/m2/sr/cm-1": 0.001,
    "W/cm2/sr/cm-1": 1e4,
}
RADIANCE_UNITS = tuple(_FACTORS)


def unit_factors(unit: str, centres: Array) -> Array:
    """Return each band's factor from `unit` to W m-2 sr-1 um-1."""
    return _FACTORS[unit] * (1e4 / centres**2 if unit.endswith("cm-1") else np.ones_like(centres))
