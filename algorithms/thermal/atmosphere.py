"""An atmosphere between the ground and the sensor."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..stats import robust
from .planck import FWHM_PER_SIGMA, planck

_AIR_KELVIN = (150.0, 350.0)  # what an atmosphere's brightest band may look like
_GROUND_KELVIN = 300.0
_DEEPEST = 20.0  # optical depth that stands for opaque
_OPAQUE = 0.01  # transmittance through which no sky can be told
_WINDOW = 0.65  # um, within which some wavelength lies between the lines
_OZONE = (9.2, 9.35, 10.0, 10.15)  # um: the foot and the shoulder of its band, on either side
_CONTINUUM_LEEWAY = 0.2  # in share; a square and a square root of the humidity differ by so much
_FINE_POINTS = 4  # per FWHM, from which a table resolves the band's response


class Atmosphere(NamedTuple):
    """Transmittance, path radiance and downwelling radiance at rising wavelengths."""

    wavelength: Array
    transmittance: Array
    path_radiance: Array
    downwelling: Array

    def on_bands(self, centres: Array, widths: Array | None = None) -> Atmosphere:
        """Resample to a sensor's bands. A table on those very bands has their resolution."""
        if len(centres) == len(self.wavelength) and np.allclose(np.sort(centres), self.wavelength):
            widths = None
        return Atmosphere(centres, *resample(self.wavelength, np.stack(self[1:]), centres, widths))

    def at_sensor(self, emissivity: Array, temperature: Array) -> Array:
        """Return the (..., band) radiance of ground with (..., band) emissivity."""
        emitted = planck(self.wavelength, temperature[..., None])
        leaving = emissivity * (emitted - self.downwelling) + self.downwelling
        return self.transmittance * leaving + self.path_radiance

    def optical_depth(self) -> Array:
        """Return the optical depth along the line of sight."""
        return -np.log(np.clip(self.transmittance, np.exp(-_DEEPEST), 1))

    def for_shifted_bands(self, shift: float) -> Atmosphere:
        """Return the table for bands that lie `shift` above their stated centres, at those centres.

        The ground's own radiance differs there too, and the transmittance takes that up.
        """
        if not shift:
            return self
        stated, steps = self.wavelength - shift, np.diff(self.wavelength)
        ratio = planck(self.wavelength, _GROUND_KELVIN) / planck(stated, _GROUND_KELVIN)
        transmittance = np.minimum(self.transmittance * ratio, 1)
        moved = Atmosphere(stated, transmittance, self.path_radiance, self.downwelling / ratio)
        # One more row keeps it covering what it did.
        end = stated[-1] + max(shift, steps[-1]) if shift > 0 else stated[0] - max(-shift, steps[0])
        return moved.on_bands(np.sort(np.r_[stated, end]))

    def blurred(self, variance: float, least_step: float) -> Atmosphere:
        """Return the table under a discrete Gaussian, whose `variance` is in squared steps.

        A step is the table's own, or `least_step` um if that is more. A negative variance
        sharpens. The sky is blurred as the sensor sees it, through the air.
        """
        if not variance:
            return self
        wavelength, transmittance, path, sky = self
        step = max(float(np.median(np.diff(wavelength))), least_step)
        reach = 2 + int(4 * np.sqrt(abs(variance)))
        taps = np.arange(-reach, reach + 1)
        spectrum = np.exp(variance * (np.cos(2 * np.pi * taps / len(taps)) - 1))
        weights = np.cos(2 * np.pi * np.outer(taps, taps) / len(taps)) @ spectrum / len(taps)
        places = wavelength[:, None] + step * taps
        transmittance, path, reflected = (
            np.interp(places, wavelength, column) @ weights
            for column in (transmittance, path, transmittance * sky)
        )
        sky = np.where(transmittance > _OPAQUE, robust.divide(reflected, transmittance), sky)
        return Atmosphere(wavelength, np.clip(transmittance, 0, 1), path, sky)

    def plus(self, change: Array) -> Atmosphere:
        """Return the table with a (3, wavelength) change of all but its wavelengths."""
        return Atmosphere(self.wavelength, *(np.stack(self[1:]) + change))

    def minus(self, other: Atmosphere) -> Array:
        """Return the change that leads here from another table at the same wavelengths."""
        return np.stack(self[1:]) - np.stack(other[1:])

    def is_possible(self, bands: Array) -> bool:
        """Tell whether air can emit the radiances of these bands."""
        wavelength, transmittance, path, sky = (column[bands] for column in self)
        least, most = (planck(wavelength, kelvin) for kelvin in _AIR_KELVIN)
        glow = np.maximum(np.abs(path), np.abs(sky))
        too_faint = transmittance.min() < 0.8 and glow.any() and (glow < least).all()
        # Below 5 um the sky may hold scattered sunlight.
        return not (too_faint or (glow > most)[wavelength > 5].any())


class Blend:
    """The atmospheres between and beyond two tables, or between one and empty air.

    Optical depths mix linearly, and path radiance and downwelling follow the absorbed fraction.
    One part of the absorption has a further share of its own. Between two tables it is the
    continuum, which grows faster with humidity than the lines. Otherwise it is the ozone.
    """

    def __init__(self, first: Atmosphere, other: Atmosphere | None) -> None:
        wavelength, none = first.wavelength, 0 * first.wavelength
        empty = Atmosphere(wavelength, none + 1, none, none)
        self.first, self._other = first, other.on_bands(wavelength) if other else empty
        self._step = self._other.optical_depth() - first.optical_depth()
        size, window = np.abs(self._step), (wavelength - wavelength[0]) // _WINDOW
        parts = np.split(np.arange(len(size)), np.flatnonzero(np.diff(window)) + 1)
        lowest = [part[size[part].argmin()] for part in parts]
        floor = np.interp(wavelength, wavelength[lowest], size[lowest])
        continuum = np.minimum(robust.divide(floor, size, 0.0), 1)
        ozone = np.interp(wavelength, _OZONE, [0, 1, 1, 0]) * (1 - continuum)
        self._part = _CONTINUUM_LEEWAY * continuum if other else ozone

    def at(self, share: float, further: float = 0.0) -> Atmosphere:
        """Return the table with a `share` of the other. `further` is usually within 1 of 0."""
        shares, depth = share + further * self._part, self.first.optical_depth()
        change = np.maximum(shares * self._step, -depth)
        absorbed = robust.divide(np.expm1(-change), np.expm1(-self._step))
        absorbed = np.where(np.isnan(absorbed), shares, absorbed)
        path, sky = (a + absorbed * (b - a) for a, b in zip(self.first[2:], self._other[2:]))
        return Atmosphere(self.first.wavelength, np.exp(-depth - change), path, sky)


def resolves(wavelength: Array, centres: Array, widths: Array) -> Array:
    """Tell the responses of which bands a table at `wavelength` is fine enough to resolve."""
    if len(wavelength) < 2:
        return np.zeros(len(centres), bool)
    return np.interp(centres, wavelength, np.gradient(wavelength)) * _FINE_POINTS <= widths


def resample(wavelength: Array, spectra: Array, centres: Array, widths: Array | None) -> Array:
    """Bring (spectrum, wavelength) to bands: by their responses if much finer, else linearly."""
    result = np.stack([np.interp(centres, wavelength, spectrum) for spectrum in spectra])
    if widths is None or len(wavelength) < 2:
        return result
    spacing = np.gradient(wavelength)
    first, last = np.searchsorted(wavelength, [centres - 4 * widths, centres + 4 * widths])
    for band in np.flatnonzero(resolves(wavelength, centres, widths)):
        near = slice(first[band], last[band])
        distance = (wavelength[near] - centres[band]) * FWHM_PER_SIGMA / widths[band]
        response = np.exp(-0.5 * distance**2) * spacing[near]
        if response.any():
            result[:, band] = spectra[:, near] @ response / response.sum()
    return result


def band_spacing(centres: Array) -> Array | None:
    """Return the distance between neighbouring bands, in any order, across no gap in the list."""
    unique, index = np.unique(centres, return_inverse=True)
    if len(unique) < 2:
        return None
    steps = np.pad(np.diff(unique), 1, constant_values=np.inf)
    return np.minimum(steps[1:], steps[:-1])[index]


def covers(wavelength: Array, centres: Array) -> bool:
    """Tell whether a table at rising `wavelength` reaches every band, to within one step."""
    first, last = np.diff(wavelength)[[0, -1]] if len(wavelength) > 1 else (1e-6, 1e-6)
    return bool(wavelength[0] - first <= centres.min() and centres.max() <= wavelength[-1] + last)
