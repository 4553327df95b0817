"""An atmosphere between the ground and the sensor."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from .planck import FWHM_PER_SIGMA, planck

_AIR_KELVIN = (150.0, 350.0)  # what an atmosphere's brightest band may look like
_FINE_POINTS = 4  # per FWHM, from which a table resolves the band's response


class Atmosphere(NamedTuple):
    """Transmittance, path radiance and downwelling radiance at rising wavelengths."""

    wavelength: Array
    transmittance: Array
    path_radiance: Array
    downwelling: Array

    def on_bands(self, centres: Array, widths: Array | None = None) -> Atmosphere:
        """Resample to a sensor's bands."""
        return Atmosphere(centres, *resample(self.wavelength, np.stack(self[1:]), centres, widths))

    def at_sensor(self, emissivity: Array, temperature: Array) -> Array:
        """Return the (..., band) radiance of ground with (..., band) emissivity."""
        emitted = planck(self.wavelength, temperature[..., None])
        leaving = emissivity * (emitted - self.downwelling) + self.downwelling
        return self.transmittance * leaving + self.path_radiance

    def is_possible(self, bands: Array) -> bool:
        """Tell whether air can emit the radiances of these bands."""
        wavelength, transmittance, path, sky = (column[bands] for column in self)
        least, most = (planck(wavelength, kelvin) for kelvin in _AIR_KELVIN)
        glow = np.maximum(np.abs(path), np.abs(sky))
        too_faint = transmittance.min() < 0.8 and glow.any() and (glow < least).all()
        # Below 5 um the sky may hold scattered sunlight.
        return not (too_faint or (glow > most)[wavelength > 5].any())


def resample(wavelength: Array, spectra: Array, centres: Array, widths: Array | None) -> Array:
    """Bring (spectrum, wavelength) to bands: by their responses if much finer, else linearly."""
    result = np.stack([np.interp(centres, wavelength, spectrum) for spectrum in spectra])
    if widths is None or len(wavelength) < 2:
        return result
    spacing = np.gradient(wavelength)
    fine = np.interp(centres, wavelength, spacing) * _FINE_POINTS <= widths
    for band in np.flatnonzero(fine):
        distance = (wavelength - centres[band]) * FWHM_PER_SIGMA / widths[band]
        response = np.exp(-0.5 * distance**2) * spacing
        if response.any():
            result[:, band] = spectra @ response / response.sum()
    return result


def covers(wavelength: Array, centres: Array) -> bool:
    """Tell whether a table at rising `wavelength` reaches every band, to within one step."""
    first, last = np.diff(wavelength)[[0, -1]] if len(wavelength) > 1 else (1e-6, 1e-6)
    return bool(wavelength[0] - first <= centres.min() and centres.max() <= wavelength[-1] + last)
