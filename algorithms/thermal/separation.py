"""Temperature and emissivity from at-sensor radiance and a known atmosphere.

A sample far brighter than the scene and the bands beside it imply is left out of the fit.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..codes import Array, Flag, has
from ..stats import robust
from ..stats.blas import matmul
from . import smoothness
from .atmosphere import Atmosphere
from .planck import inverse_planck, planck, planck_slope
from .search import Ladder, Spectra

METHODS = ("wttes", "artemiss", "rdss", "nem", "auto")
LEAST_BANDS = 12  # for a test of smoothness

_FUNCTION_SPACING = 0.25  # um between scaling functions: level 3 for 128 bands over 4 um
_COARSE = 0.07  # um between bands, from which level 3 cannot follow a mineral's features
_SEARCH = (1.006, 0.96, 1.25)  # start, lowest and highest, times the mean brightness temperature
_KELVIN_RANGE = (100.0, 5000.0)  # a mean brightness temperature beyond it is no measurement
LARGEST_ERROR = 5.0  # kelvin; a less certain result is worse than NEM's assumption
_LEAST_NOISE = 1e-5  # radiance; a smaller residual is rounding
_OUTLYING = 1.5  # times a sample's usual error; up to here equal weights lose under 1 %
_POOR_FIT = 3.0  # times the scene's median residual
_WILD = 5.0  # times the radiance that the bands beside a sample imply
_HARMLESS_RESIDUAL = 0.02  # W m-2 sr-1 um-1, about 0.15 K
LARGEST_EMISSIVITY = 1.05  # over the whole spectrum
_BATCH = 1 << 19  # samples that are solved together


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

    method: str = "auto"
    wavelet: str = "db4"
    wavelet_level: int | None = None
    wavelet_shifts: int = 8
    rdss_window: int = 3
    max_emissivity: float = 0.99
    min_transmittance: float = 0.2

    @property
    def least_bands(self) -> int:
        """The usable bands that the method needs."""
        return 1 if self.method in ("nem", "auto") else LEAST_BANDS


class Retrieval(NamedTuple):
    """One value a pixel. NaN means that there is no result."""

    temperature: Array
    residual: Array  # RMS, in radiance at the sensor
    uncertainty: Array  # the standard error, in kelvin
    doubt: Array


class Tangent(NamedTuple):
    """The fit of some pixels, linearised about their temperatures. All are (pixel, band).

    Radiances are weighted, and the bands are the separator's own.
    """

    spectra: Spectra
    used: Array
    temperature: Array  # (pixel,)
    contrast: Array  # t (B(T) - D)
    emissivity: Array  # smoothed
    warming: Array  # the change of the radiance for each kelvin
    influence: Array  # the change of the temperature found, for each unit of radiance
    slopes: Array  # three changes of the radiance: for each unit of t, of U and of D


class Separator:
    """One method under one atmosphere, which is on the sensor's bands, in any order.

    Radiance is (pixel, band). NaN marks the samples that get no weight. `noise` is each band's
    typical standard deviation, and `sigma` each sample's. Without them all count alike.
    For the method `auto` this class gives only what the lines say, and `Combined` the whole.
    """

    def __init__(
        self, atmosphere: Atmosphere, settings: Settings, noise: Array | None = None
    ) -> None:
        self.settings, self.clear = settings, clear_bands(atmosphere, settings)
        order = np.argsort(atmosphere.wavelength, kind="stable")
        inner = np.flatnonzero(self.clear[order])
        self.bands = order[inner[0] : inner[-1] + 1]
        self.air = Atmosphere(*(column[self.bands] for column in atmosphere))
        self._wavelength, transmittance, path, self._sky = self.air
        self.weight = np.ones(len(self.bands))
        if noise is not None:
            median_noise = robust.median(np.where(noise <= robust.median(noise), noise, np.nan))
            ratio = robust.divide(noise[self.bands], median_noise, 1.0)
            self.weight = 1 / np.where(ratio > _OUTLYING, ratio, 1)
        self._seen = self.clear[self.bands] * self.weight
        self._transmittance = transmittance * self._seen
        self._gain = robust.divide(1.0, self._transmittance, 0.0)
        self._mirror = path + transmittance * self._sky
        self._wavelets = settings.method in ("wttes", "auto")
        if self._wavelets:
            level = settings.wavelet_level or default_level(self._wavelength, settings.method)
            roughness = smoothness.wavelet_span(
                self._transmittance, settings.wavelet, level, settings.wavelet_shifts
            )
        else:
            degrade = settings.rdss_window if settings.method == "rdss" else 1
            roughness = smoothness.boxcar(self._transmittance, degrade)
        self.ladder = Ladder(lambda kelvin: roughness(self._contrast(kelvin)), len(self.bands))

    def separate(self, radiance: Array, sigma: Array | None = None) -> Retrieval:
        """Find each pixel's temperature."""
        blank, doubt = np.full(len(radiance), np.nan), np.full(len(radiance), Doubt.NO_RESULT, "u1")
        result = Retrieval(blank, blank.copy(), blank.copy(), doubt)
        # Absurd samples overflow. Their pixels end as NaN, which is recorded.
        with np.errstate(all="ignore"):
            signal, used = self._signal(radiance)
            mean = self._mean_brightness(signal, used)
            enough = used.sum(1) >= self.settings.least_bands
            enough &= (mean > _KELVIN_RANGE[0]) & (mean < _KELVIN_RANGE[1])
            # Pixels of like temperature share their trials.
            order = np.flatnonzero(enough)[np.argsort(mean[enough])]
            step = _BATCH // len(self.bands)
            for start in range(0, len(order), step):
                pixels = order[start : start + step]
                errors = None if sigma is None else sigma[pixels]
                found = self._solve(signal[pixels], used[pixels], mean[pixels], errors)
                for whole, values in zip(result, found):
                    whole[pixels] = values
        return result

    def emissivity(self, radiance: Array, temperature: Array) -> Array:
        """Return (pixel, band) emissivity: NaN if opaque, interpolated where there is no weight."""
        result = np.full(radiance.shape, np.nan, np.float32)
        with np.errstate(all="ignore"):
            signal, used = self._signal(radiance)
            signal /= self._contrast(temperature[:, None])
            bridge(signal, used)
            result[:, self.bands] = signal
        result[:, ~self.clear] = np.nan
        return result

    def tangent(self, radiance: Array, temperature: Array, sigma: Array | None = None) -> Tangent:
        """Linearise the fit of pixels that have a temperature."""
        signal, used = self._signal(radiance)
        spectra = self._spectra(signal, used, self._mean_brightness(signal, used), sigma)
        return self._tangent(spectra, used, temperature)

    def _tangent(self, spectra: Spectra, used: Array, temperature: Array) -> Tangent:
        contrast = self._contrast(temperature[:, None])
        rough = self.ladder.times(spectra.values[None], spectra, temperature)[0]
        emissivity = np.clip(robust.divide(spectra.values - rough, contrast, 1.0), 0, 2)
        bridge(emissivity, used & ~spectra.loose)
        slope = self._transmittance * planck_slope(self._wavelength, temperature[:, None])
        warming = emissivity * slope
        seen = self.ladder.times(warming[None], spectra, temperature)[0]
        influence = robust.divide(seen, np.einsum("pb,pb->p", seen, warming)[:, None], 0.0)
        leaving = emissivity * contrast * self._gain + self._sky
        reflected = (1 - emissivity) * self._transmittance
        slopes = np.stack(np.broadcast_arrays(leaving * self._seen, self._seen, reflected))
        return Tangent(spectra, used, temperature, contrast, emissivity, warming, influence, slopes)

    def _spectra(self, signal: Array, used: Array, mean: Array, sigma: Array | None) -> Spectra:
        """Return the spectra with their weights."""
        sky = np.nan_to_num(inverse_planck(self._wavelength, self._sky))
        low, high = (mean[:, None] * factor for factor in _SEARCH[1:])
        if not self._wavelets and sky.max() >= low.min():
            # The emissivity has a pole where ground and sky are equally bright.
            used = used & ((sky < low) | (sky > high))
            signal = signal * used
        missing = ~used & (self._gain > 0)
        if sigma is None:
            return Spectra(signal, missing)
        ratio = np.where(used, np.take(sigma, self.bands, 1) * self.weight, np.nan)
        ratio = robust.divide(ratio, robust.median(ratio, keepdims=True))
        outlying = ratio > _OUTLYING
        stiffness = np.where(outlying, robust.divide(1.0, ratio**2 - 1), 0)
        return Spectra(signal, missing | outlying, stiffness)

    def _signal(self, radiance: Array) -> tuple[Array, Array]:
        """Return t (G - D), which is 0 in the samples that are not used, and which ones are."""
        signal = np.take(radiance, self.bands, 1) - self._mirror
        signal *= self.weight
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

    def _solve(self, signal: Array, used: Array, mean: Array, sigma: Array | None) -> Retrieval:
        spectra, doubt = self._spectra(signal, used, mean, sigma), np.zeros(len(mean), np.uint8)
        if self.settings.method == "nem":
            temperature, uncertainty = self._normalised(signal, used), np.full(len(mean), np.nan)
            within = np.fmax(np.fmin(temperature, mean * _SEARCH[2]), mean * _SEARCH[1])
            residual = self._residual(spectra, self.ladder.squares(spectra, within))
        else:
            temperature, residual, uncertainty = self._smoothest(spectra, mean)
            lost = ~(uncertainty < LARGEST_ERROR)
            temperature[lost] = self._normalised(signal[lost], used[lost])
            uncertainty[lost], doubt[lost] = np.nan, Doubt.UNDETERMINED
        doubt[self._too_bright(temperature, mean)] |= Doubt.UNPHYSICAL
        doubt[np.isnan(temperature)] = Doubt.NO_RESULT
        return Retrieval(temperature, residual, uncertainty, doubt)

    def _smoothest(self, spectra: Spectra, mean: Array) -> tuple[Array, Array, Array]:
        """Return the temperature of least roughness, its residual, and the error that implies."""
        temperature, squares, curvature = self.ladder.minimum(spectra, *np.outer(_SEARCH, mean))
        residual = np.maximum(self._residual(spectra, squares), _LEAST_NOISE)
        return temperature, residual, residual * np.sqrt(2 / curvature)

    def _residual(self, spectra: Spectra, squares: Array) -> Array:
        count = np.count_nonzero(spectra.values, axis=1)
        return np.where(count < LEAST_BANDS, np.nan, np.sqrt(squares / count))

    def _too_bright(self, temperature: Array, mean: Array) -> Array:
        middle = self._wavelength.mean(keepdims=True)
        return planck(middle, mean) > planck(middle, temperature) * LARGEST_EMISSIVITY

    def _normalised(self, signal: Array, used: Array) -> Array:
        """Return NEM's temperature: the fixed point of its iteration of the reflected term.

        Where the sky is the brighter, a lower emissivity makes the ground look warmer, so such
        bands count only if there are no others.
        """
        emitted = signal * (self._gain / self.settings.max_emissivity) + self._sky
        kelvin = np.where(used, inverse_planck(self._wavelength, emitted), np.nan)
        highest: Array = np.fmax.reduce(np.where(signal > 0, kelvin, np.nan), 1)
        lowest: Array = np.fmin.reduce(kelvin, 1)
        return np.where(np.isnan(highest), lowest, highest)


def clear_bands(atmosphere: Atmosphere, settings: Settings) -> Array:
    """Tell which bands see the ground."""
    return (atmosphere.transmittance >= settings.min_transmittance) & (atmosphere.transmittance > 0)


def leave_out_wild(radiance: Array, typical: Array) -> int:
    """Set to NaN, and count, samples such as raw counts: far above what the next bands imply.

    `typical` is the scene's spectrum. A fire is bright in all bands, and stays.
    """
    pixels = np.flatnonzero((radiance > _WILD * typical).any(1))
    if not pixels.size or len(typical) < LEAST_BANDS:
        return 0
    ratio = robust.divide(radiance[pixels], typical)
    nearby = robust.local_median(np.clip(ratio, 0, 1e30), 1, 9)
    pixel, band = np.nonzero(ratio > _WILD * np.fmax(nearby, 1))
    radiance[pixels[pixel], band] = np.nan
    return len(pixel)


def poor_fit(typical: float) -> float:
    """Return the residual above which a pixel is in doubt, from the scene's `typical` one."""
    return float(np.fmax(_POOR_FIT * typical, _HARMLESS_RESIDUAL))


def unweighted(flags: Array, known: Array, *, use_repaired: bool) -> tuple[Array, Array]:
    """Tell which (line, band, sample) repairs get no weight, and which pixels are mostly repairs.

    Those pixels keep theirs, or they would have no result.
    """
    repaired = has(flags, Flag.REPAIRED) & known
    leaning = 2 * repaired.sum(1) > known.sum(1)
    return repaired & ~(leaning[:, None] | use_repaired), leaning


def default_level(wavelengths: Array, method: str) -> int:
    """Return 3, or more for bands that lie much closer than the features of solids are wide."""
    spacing = np.ptp(wavelengths) / max(len(wavelengths) - 1, 1)
    if method == "auto" and spacing > _COARSE:
        return 2
    return int(np.clip(np.rint(np.log2(_FUNCTION_SPACING / max(spacing, 1e-6))), 3, 8))


def bridge(values: Array, known: Array) -> None:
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
    fraction = (band - below) / np.maximum(above - below, 1)
    values[pixel, band] = values[pixel, below] * (1 - fraction) + values[pixel, above] * fraction
