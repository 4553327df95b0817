"""Temperature and emissivity from at-sensor radiance and a known atmosphere."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..stats import robust
from ..stats.blas import matmul
from . import smoothness
from .atmosphere import Atmosphere
from .planck import inverse_planck, planck
from .search import Ladder

METHODS = ("wttes", "artemiss", "rdss", "nem")
LEAST_BANDS = 12  # for a test of smoothness

_FUNCTION_SPACING = 0.25  # um between scaling functions: level 3 for 128 bands over 4 um
_SEARCH = (1.006, 0.96, 1.25)  # start, lowest and highest, times the mean brightness temperature
_KELVIN_RANGE = (100.0, 5000.0)  # a mean brightness temperature beyond it is no measurement
_LARGEST_ERROR = 5.0  # kelvin; a less certain result is worse than NEM's assumption
_LEAST_NOISE = 1e-5  # radiance; a smaller residual is rounding
_POOR_FIT = 3.0  # times the scene's median residual
_SHARED_MISFIT = 0.6  # the mean spectrum's residual over a typical pixel's
_HARMLESS_RESIDUAL = 0.02  # W m-2 sr-1 um-1, about 0.15 K
_LARGEST_EMISSIVITY = 1.05  # over the whole spectrum


class Doubt:
    """Why a pixel is not to be trusted. Stored files hold these bits, so they never change."""

    NO_RESULT = 1
    UNDETERMINED = 2
    POOR_FIT = 4
    UNPHYSICAL = 8
    REPAIRED = 16


@dataclass(frozen=True)
class Settings:
    """The options of `tes`, under their parameters' names."""

    method: str = "wttes"
    wavelet: str = "db4"
    wavelet_level: int | None = None
    wavelet_shifts: int = 8
    rdss_window: int = 3
    max_emissivity: float = 0.99
    min_transmittance: float = 0.2


class Retrieval(NamedTuple):
    """One value a pixel. NaN means that there is no result."""

    temperature: Array
    residual: Array  # RMS, in radiance at the sensor
    uncertainty: Array  # the standard error that the residual implies, in kelvin
    doubt: Array


class Separator:
    """One method under one atmosphere, which is on the sensor's bands, in any order.

    Radiance is (pixel, band). NaN marks the samples that get no weight.
    """

    def __init__(self, atmosphere: Atmosphere, settings: Settings) -> None:
        self._settings = settings
        self.clear = clear_bands(atmosphere, settings)
        order = np.argsort(atmosphere.wavelength, kind="stable")
        inner = np.flatnonzero(self.clear[order])
        self._bands = order[inner[0] : inner[-1] + 1]
        self._wavelength, transmittance, path, self._sky = (c[self._bands] for c in atmosphere)
        self._transmittance = transmittance * self.clear[self._bands]
        self._gain = robust.divide(1.0, self._transmittance, 0.0)
        self._mirror = path + transmittance * self._sky
        if settings.method == "wttes":
            level = settings.wavelet_level or default_level(self._wavelength)
            roughness = smoothness.wavelet_span(
                self._transmittance, settings.wavelet, level, settings.wavelet_shifts
            )
        else:
            degrade = settings.rdss_window if settings.method == "rdss" else 1
            roughness = smoothness.boxcar(self._transmittance, degrade)
        self._ladder = Ladder(lambda kelvin: roughness(self._contrast(kelvin)), len(self._bands))

    def separate(self, radiance: Array) -> Retrieval:
        """Find each pixel's temperature."""
        blank, doubt = np.full(len(radiance), np.nan), np.full(len(radiance), Doubt.NO_RESULT, "u1")
        result = Retrieval(blank, blank.copy(), blank.copy(), doubt)
        # Absurd samples overflow. Their pixels end as NaN, which is recorded.
        with np.errstate(all="ignore"):
            signal, used = self._signal(radiance)
            mean = self._mean_brightness(signal, used)
            least = 1 if self._settings.method == "nem" else LEAST_BANDS
            enough = (used.sum(1) >= least) & (mean > _KELVIN_RANGE[0]) & (mean < _KELVIN_RANGE[1])
            if enough.any():
                pixels = slice(None) if enough.all() else enough
                found = self._solve(signal[pixels], used[pixels], mean[pixels])
                for whole, values in zip(result, found):
                    whole[pixels] = values
        return result

    def emissivity(self, radiance: Array, temperature: Array) -> Array:
        """Return (pixel, band) emissivity: NaN if opaque, interpolated where there is no weight."""
        result = np.full(radiance.shape, np.nan, np.float32)
        with np.errstate(all="ignore"):
            signal, used = self._signal(radiance)
            signal /= self._contrast(temperature[:, None])
            _bridge(signal, used)
            result[:, self._bands] = signal
        result[:, ~self.clear] = np.nan
        return result

    def shared_misfit(self, radiance: Array, typical: float) -> float:
        """Return the mean spectrum's residual if much of the `typical` one stays in it, or else 0.

        Noise averages out there. An error of the atmosphere does not.
        """
        shared = self.separate(robust.mean(radiance, 0)[None]).residual[0]
        return float(shared) if shared > max(_SHARED_MISFIT * typical, _HARMLESS_RESIDUAL) else 0.0

    def _signal(self, radiance: Array) -> tuple[Array, Array]:
        """Return t (G - D), which is 0 in the samples that are not used, and which ones are."""
        signal = np.take(radiance, self._bands, 1) - self._mirror
        emitting = np.where(self._gain > 0, -self._transmittance * self._sky, np.inf)
        used = (signal > emitting) & (signal < np.inf)
        signal[~used] = 0
        return signal, used

    def _contrast(self, temperature: Array | float) -> Array:
        return self._transmittance * (planck(self._wavelength, temperature) - self._sky)

    def _mean_brightness(self, signal: Array, used: Array) -> Array:
        """Return the temperature of the black body whose weighted mean radiance is the ground's."""
        terms = (self._sky, self._wavelength, planck(self._wavelength, 300.0), 1)
        weighted = np.stack([term * self._transmittance for term in terms])
        sky, wavelength, typical, weight = matmul(weighted, used.T.astype(weighted.dtype))
        radiance, wavelength = (signal.sum(1) + sky) / weight, wavelength / weight
        first = inverse_planck(wavelength, radiance)
        # Planck's curve bends over the bands, by much the same at any temperature.
        return first * 300.0 / inverse_planck(wavelength, typical / weight)

    def _solve(self, signal: Array, used: Array, mean: Array) -> Retrieval:
        method = self._settings.method
        start, low, high = (mean * factor for factor in _SEARCH)
        tested, spectra = used, signal
        sky = np.nan_to_num(inverse_planck(self._wavelength, self._sky))
        if method != "wttes" and sky.max() >= low.min():
            # The emissivity has a pole where ground and sky are equally bright.
            tested = used & ((sky < low[:, None]) | (sky > high[:, None]))
            spectra = signal * tested
        missing, count = ~tested & (self._gain > 0), tested.sum(1)
        doubt = np.zeros(len(mean), np.uint8)
        if method == "nem":
            temperature, uncertainty = self._normalised(signal, used), np.full(len(mean), np.nan)
            within = np.fmax(np.fmin(temperature, high), low)
            residual = np.sqrt(self._ladder.squares(spectra, missing, within) / count)
        else:
            temperature, squares, curvature = self._ladder.minimum(
                spectra, missing, start, low, high
            )
            residual = np.sqrt(squares / count)
            uncertainty = np.maximum(residual, _LEAST_NOISE) * np.sqrt(2 / curvature)
            lost = ~(uncertainty < _LARGEST_ERROR) | (count < LEAST_BANDS)
            temperature[lost] = self._normalised(signal[lost], used[lost])
            uncertainty[lost], doubt[lost] = np.nan, Doubt.UNDETERMINED
        residual[count < LEAST_BANDS] = np.nan
        middle = self._wavelength.mean(keepdims=True)
        brightest = planck(middle, temperature) * _LARGEST_EMISSIVITY
        doubt[planck(middle, mean) > brightest] |= Doubt.UNPHYSICAL
        doubt[np.isnan(temperature)] = Doubt.NO_RESULT
        return Retrieval(temperature, residual, uncertainty, doubt)

    def _normalised(self, signal: Array, used: Array) -> Array:
        """Return NEM's temperature: the fixed point of its iteration of the reflected term.

        Where the sky is the brighter, a lower emissivity makes the ground look warmer, so such
        bands count only if there are no others.
        """
        emitted = signal * (self._gain / self._settings.max_emissivity) + self._sky
        kelvin = np.where(used, inverse_planck(self._wavelength, emitted), np.nan)
        highest: Array = np.fmax.reduce(np.where(signal > 0, kelvin, np.nan), 1)
        lowest: Array = np.fmin.reduce(kelvin, 1)
        return np.where(np.isnan(highest), lowest, highest)


def clear_bands(atmosphere: Atmosphere, settings: Settings) -> Array:
    """Tell which bands see the ground."""
    return (atmosphere.transmittance >= settings.min_transmittance) & (atmosphere.transmittance > 0)


def poor_fit(typical: float) -> float:
    """Return the residual above which a pixel is in doubt, from the scene's `typical` one."""
    return float(np.fmax(_POOR_FIT * typical, _HARMLESS_RESIDUAL))


def default_level(wavelengths: Array) -> int:
    """Return 3, or more for bands that lie much closer than the features of solids are wide."""
    spacing = np.ptp(wavelengths) / max(len(wavelengths) - 1, 1)
    return int(np.clip(np.rint(np.log2(_FUNCTION_SPACING / max(spacing, 1e-6))), 3, 8))


def _bridge(values: Array, known: Array) -> None:
    """Interpolate (pixel, band) `values` linearly over the bands that are not `known`, in place."""
    pixel, band = np.nonzero(~known & known.any(1, keepdims=True))
    if not band.size:
        return
    begins = np.r_[True, (np.diff(band) != 1) | (np.diff(pixel) != 0)]
    gap = np.cumsum(begins) - 1
    below, above = band[begins][gap] - 1, band[np.r_[begins[1:], True]][gap] + 1
    below, above = (
        np.where(below < 0, above, below),
        np.where(above == known.shape[1], below, above),
    )
    share = (band - below) / np.maximum(above - below, 1)
    values[pixel, band] = values[pixel, below] * (1 - share) + values[pixel, above] * share
