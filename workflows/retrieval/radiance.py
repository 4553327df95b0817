"""A raster read as spectral radiance: its wavelengths, its unit, and what each sample is worth."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...algorithms.block import Block
from ...algorithms.codes import Array, Flag, has
from ...algorithms.errors import BlindpixError
from ...algorithms.stats import robust
from ...algorithms.thermal.planck import inverse_band_radiance, inverse_by_constants
from ...algorithms.thermal.separation import leave_out_wild, unweighted
from ...algorithms.thermal.units import (
    RADIANCE_UNITS,
    brightness,
    is_plausible,
    is_same_unit,
    plausible_units,
    rival_reading,
    stated_factors,
)
from ...engine.job import Job
from ...engine.sampling import frames_within, sample
from ...engine.sources import Source, Span
from ...formats.raster.envi_header import PLANCK_KEYS
from ...formats.raster.info import RasterInfo
from ...formats.tables.text import excerpt
from ...formats.uncertainty import stored_factors
from ...formats.values import CALIBRATION, applied, has_physical_unit, stated_unit
from ..pipeline.uncertainty import check_uncertainty

_SAMPLE_BUDGET = 1 << 21
_JUDGED_PIXELS = 2000
_TEMPERATURE_UNITS = ("k", "kelvin", "celsius")


class Pixels(NamedTuple):
    """(pixel, band) radiance, NaN where it gets no weight, and its standard deviation if given."""

    radiance: Array
    sigma: Array | None
    mostly_repaired: Array
    wild: int  # samples that were left out as no radiance


class Radiance:
    """A job's INPUT. `good` are the bands that neither `bbl` nor EXCLUDE_ROWS rules out.

    With an UNCERTAINTY, `noise` is each band's typical one.
    """

    def __init__(self, job: Job) -> None:
        self.source = job.source("INPUT")
        self.name, info = self.source.name, self.source.info
        centres, self.widths = info.spectral_bands()
        assumed = job["RADIANCE_UNIT"] == "auto" and not stated_unit(info)
        unit = radiance_unit(job, self.source)
        if (factors := stated_factors(unit, np.ones(1) if centres is None else centres)) is None:
            remedy = (
                "It holds temperatures already; Landsat's radiance is in level 1, or in ST_TRAD."
                if unit.lower() in _TEMPERATURE_UNITS
                else "Calibrate raw counts first."
            )
            raise BlindpixError(
                f"{self.name} states that it is in {excerpt(unit)}, which is no unit of spectral "
                f"radiance that Blindpix knows. {remedy} If it does hold radiance, choose its "
                "RADIANCE_UNIT."
            )
        if centres is None:
            raise BlindpixError(
                f"{self.name} has no wavelengths, and temperatures cannot be had without them. "
                "Give WAVELENGTHS."
            )
        self.centres = centres
        self.good = ~self.source.ignored.all(1)
        gain, offset = info.band_scales()
        self._gain, self._offset = (gain * factors)[:, None], (offset * factors)[:, None]
        weighed = job.has("UNCERTAINTY")  # repairs then keep their weight
        self._sample = self._sampled(job, self.source, lambda b: self._spectra(b, weighed)[0])
        self._typical = robust.median(self._sample[:: len(self._sample) // _JUDGED_PIXELS | 1], 0)
        leave_out_wild(self._sample, self._typical)
        self._uncertainty, self.noise = job.optional("UNCERTAINTY"), None
        if self._uncertainty is not None:
            check_uncertainty(job)
            stored = stored_factors(self._uncertainty.info, info)
            self._sigma_gain = np.abs(self._gain) * stored[:, None]
            self.noise = robust.median(self._sampled(job, self._uncertainty, self._sigma), 0)
        if job["CHECK_UNIT"]:
            self._require_plausible(unit, factors)
            self._question_unit(job, unit, assumed=assumed)

    def leave_out(self, bands: Array) -> None:
        """Count some bands as good no longer."""
        self.good = self.good & ~bands
        self._sample[:, bands] = np.nan

    def frames(self, block: Block) -> Array:
        """Return (line, band, sample) radiance in W m-2 sr-1 um-1, NaN where unusable."""
        values = block.values * self._gain + self._offset
        if block.holds(Flag.UNUSABLE):
            values[has(block.flags, Flag.UNUSABLE)] = np.nan
        return values

    def inverse(self) -> Callable[[Array], Array]:
        """Return what turns `frames` into kelvin: the producer's constants, or Planck's law."""
        k1, k2 = (self.source.info.band_numbers(key) for key in PLANCK_KEYS)
        if k1 is None or k2 is None:
            return inverse_band_radiance(self.centres, self.widths)
        return partial(inverse_by_constants, k1[:, None], k2[:, None])

    def pixels(self, span: Span, *, use_repaired: bool) -> Pixels:
        """Read some lines. Repaired samples keep their weight if an UNCERTAINTY tells it."""
        sigma = self._sigma(self._uncertainty.read(*span)) if self._uncertainty else None
        radiance, mostly_repaired = self._spectra(
            self.source.read(*span), use_repaired or sigma is not None
        )
        if sigma is not None:
            radiance[np.isnan(sigma)] = np.nan
        return Pixels(radiance, sigma, mostly_repaired, leave_out_wild(radiance, self._typical))

    def some_spectra(self, most: int = _JUDGED_PIXELS) -> Array:
        """Return up to `most` spectra with data, from all over the raster."""
        spectra = self._sample
        pixels = np.flatnonzero((spectra > 0).any(1))
        return spectra[np.random.default_rng(0).permutation(pixels)[:most]]

    def _spectra(self, block: Block, use_repaired: bool) -> tuple[Array, Array]:
        values = self.frames(block)
        values[:, self.source.ignored | ~self.good[:, None]] = np.nan
        mostly_repaired = np.zeros(values[:, 0].shape, bool)
        if block.holds(Flag.REPAIRED):
            left_out, mostly_repaired = unweighted(
                block.flags, ~np.isnan(values), use_repaired=use_repaired
            )
            values[left_out] = np.nan
        return _by_pixel(values), mostly_repaired.ravel()

    def _sigma(self, block: Block) -> Array:
        values = block.floats()
        return _by_pixel(np.where(values >= 0, values * self._sigma_gain, np.nan))

    def _sampled(self, job: Job, source: Source, keep: Callable[[Block], Array]) -> Array:
        count, bands = frames_within(source, _SAMPLE_BUDGET, 4), len(self.centres)
        found = sample(job, source, count, 0.05, keep=lambda b: keep(b).reshape(len(b), -1, bands))
        return found.frames.reshape(-1, bands)

    def _require_plausible(self, unit: str, factors: Array) -> None:
        spectra = self.some_spectra()
        kelvin = brightness(self.centres, spectra)
        if not len(spectra) or is_plausible(kelvin):
            return
        values = spectra / factors
        # Some unit makes nearly any counts plausible, and the temperature would still be wrong.
        if _are_counts(self.source.info, values):
            remedy = (
                "Its values look like counts. Calibrate them first, or add the producer's scale "
                "to its header as data gain values and data offset values."
            )
        else:
            fitting = plausible_units(self.centres, robust.median(values, 0))
            hint = f"The values would suit {' or '.join(fitting)}. " if fitting else ""
            remedy = f"{hint}Correct RADIANCE_UNIT or the wavelengths, or calibrate counts first."
        raise BlindpixError(
            f"Read in {unit}, {self.name} has an implausible brightness temperature of "
            f"{robust.median(kelvin):,.0f} K. {remedy} For a scene so hot or cold, turn CHECK_UNIT "
            "off."
        )

    def _question_unit(self, job: Job, unit: str, *, assumed: bool) -> None:
        """In the mid-wave, a unit that is wrong by ten still gives a possible temperature."""
        spectra = self.some_spectra()
        if not len(spectra) or not (kelvins := rival_reading(self.centres, spectra)):
            return
        text = (
            f"Read in {unit}, {self.name} has a brightness temperature of {kelvins[0]:.0f} K, and "
            f"in a unit that differs by a factor of ten a more usual {kelvins[1]:.0f} K."
        )
        if assumed:
            raise BlindpixError(f"{text} It states no unit, so choose its RADIANCE_UNIT.")
        job.warn(f"{text} Unless the scene is so hot or cold, correct RADIANCE_UNIT.")


def radiance_unit(job: Job, source: Source) -> str:
    """Return RADIANCE_UNIT, or for auto the raster's own, which may be no unit of radiance."""
    chosen, stated = job["RADIANCE_UNIT"], stated_unit(source.info)
    if chosen == "auto":
        chosen = stated or RADIANCE_UNITS[0]
    elif has_physical_unit(source.info) and not is_same_unit(chosen, stated):
        job.warn(
            f"{source.name} states that it is in {stated}, but is read in {chosen}. Unless the "
            "file is wrong, choose RADIANCE_UNIT=auto."
        )
    job.parameters["RADIANCE_UNIT"] = chosen
    return str(chosen)


def _are_counts(info: RasterInfo, values: Array) -> bool:
    """Tell whole numbers without a scale, and what a calibration has left without a unit."""
    if has_physical_unit(info):
        return False
    return CALIBRATION in applied(info) or np.allclose(values, np.rint(values), 1e-6, 0, True)


def _by_pixel(frames: Array) -> Array:
    return frames.transpose(0, 2, 1).reshape(-1, frames.shape[1])
