"""Planck's law, in kelvin, micrometres and W m-2 sr-1 um-1."""

from __future__ import annotations

import numpy as np

from ..codes import Array

C1 = 1.191042972e8  # 2 h c^2
C2 = 14387.769  # h c / k
FWHM_PER_SIGMA = 2.354820045

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


def planck(wavelength: Array, temperature: Array | float) -> Array:
    """Return a black body's spectral radiance. The arguments broadcast."""
    with np.errstate(over="ignore"):
        return C1 / (wavelength**5 * np.expm1(C2 / (wavelength * temperature)))


def band_radiance(centres: Array, widths: Array | None, temperature: float) -> Array:
    """Return a black body's radiance over Gaussian band responses of these FWHM."""
    if widths is None:
        return planck(centres, temperature)
    wavelengths = centres[:, None] + widths[:, None] / FWHM_PER_SIGMA * _NODES
    return planck(np.maximum(wavelengths, 0.01), temperature) @ (_WEIGHTS / _WEIGHTS.sum())
