"""A raster read as spectral radiance: its wavelengths, its unit and the atmosphere on its bands."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...algorithms.block import Block
from ...algorithms.codes import Array, Flag, has
from ...algorithms.errors import BlindpixError
from ...algorithms.stats import robust
from ...algorithms.thermal.atmosphere import Atmosphere, covers
from ...algorithms.thermal.units import brightness, is_plausible, plausible_units, unit_factors
from ...engine.job import Job
from ...engine.sampling import frames_within, sample
from ...formats.raster.reader import FileName
from ...formats.tables.spectra import read_atmosphere

_SAMPLE_BUDGET = 1 << 21
_JUDGED_PIXELS = 2000


class Radiance:
    """A job's INPUT. `good` are the bands that neither `bbl` nor EXCLUDE_ROWS rules out."""

    def __init__(self, job: Job) -> None:
        unit = job["RADIANCE_UNIT"]
        self.source = job.source("INPUT")
        self.name, info = self.source.name, self.source.info
        centres, self.widths = info.spectral_bands()
        if centres is None:
            raise BlindpixError(
                f"{self.name} has no wavelengths, and temperatures cannot be had without them. "
                "Add them to its header, or give a WAVELENGTHS table."
            )
        self.centres = centres
        self.good = ~self.source.ignored.all(1)
        gain, offset = (
            np.full(len(centres), default) if (found := info.band_numbers(key)) is None else found
            for key, default in (("data gain values", 1.0), ("data offset values", 0.0))
        )
        factors = unit_factors(unit, centres)
        self._gain, self._offset = (gain * factors)[:, None], (offset * factors)[:, None]
        self._sample = sample(
            job,
            self.source,
            frames_within(self.source, _SAMPLE_BUDGET, 4),
            0.05,
            keep=lambda block: self.spectra(block)[0].reshape(len(block), -1, len(centres)),
        ).frames.reshape(-1, len(centres))
        if job["CHECK_UNIT"]:
            self._require_plausible(unit)

    def frames(self, block: Block) -> Array:
        """Return (line, band, sample) radiance in W m-2 sr-1 um-1, NaN where unusable."""
        values = block.values * self._gain + self._offset
        if block.holds(Flag.UNUSABLE):
            values[has(block.flags, Flag.UNUSABLE)] = np.nan
        return values

    def spectra(self, block: Block, *, use_repaired: bool = False) -> tuple[Array, Array]:
        """Return (pixel, band) radiance, NaN where it gets no weight.

        Repaired samples get none, unless they are more than half of a pixel's spectrum. The second
        array tells which pixels those are.
        """
        values = self.frames(block)
        values[:, self.source.ignored] = np.nan
        leaning = np.zeros(values[:, 0].shape, bool)
        if block.holds(Flag.REPAIRED):
            known = ~np.isnan(values)
            repaired = has(block.flags, Flag.REPAIRED) & known
            leaning = 2 * repaired.sum(1) > known.sum(1)
            if not use_repaired:
                values[repaired & ~leaning[:, None]] = np.nan
        return values.transpose(0, 2, 1).reshape(-1, len(self.centres)), leaning.ravel()

    def some_spectra(self, most: int = _JUDGED_PIXELS) -> Array:
        """Return up to `most` spectra with data, from all over the raster."""
        spectra = self._sample
        pixels = np.flatnonzero((spectra > 0).any(1))
        return spectra[np.random.default_rng(0).permutation(pixels)[:most]]

    def atmosphere(self, path: FileName) -> Atmosphere:
        """Read a table and bring it to the bands. Those that are not `good` become opaque."""
        table, needed = read_atmosphere(Path(path)), self.centres[self.good]
        if not covers(table.wavelength, needed):
            raise BlindpixError(
                f"{path} spans {table.wavelength[0]:g} to {table.wavelength[-1]:g} um, and does "
                f"not cover the bands of {self.name}, from {needed.min():g} to {needed.max():g} "
                "um. Choose a wider table, or list the bands beyond it in EXCLUDE_ROWS."
            )
        air = table.on_bands(self.centres, self.widths)
        if not air.is_possible(self.good):
            raise BlindpixError(
                f"{path} has radiances of up to {np.max(air[2:]):g}, which no air emits. Give "
                "path_radiance and downwelling in W m-2 sr-1 um-1, whatever RADIANCE_UNIT is."
            )
        return air._replace(transmittance=air.transmittance * self.good)

    def _require_plausible(self, unit: str) -> None:
        spectra = self.some_spectra()
        kelvin = brightness(self.centres, spectra)
        if not len(spectra) or is_plausible(kelvin):
            return
        stored = robust.median(spectra, 0) / unit_factors(unit, self.centres)
        fitting = plausible_units(self.centres, stored)
        hint = f"The values would suit {' or '.join(fitting)}. " if fitting else ""
        raise BlindpixError(
            f"With RADIANCE_UNIT={unit}, {self.name} has an implausible brightness temperature "
            f"of {robust.median(kelvin):,.0f} K. {hint}Correct the unit or the wavelengths, or "
            "calibrate raw counts first. For a scene so hot or cold, turn CHECK_UNIT off."
        )
