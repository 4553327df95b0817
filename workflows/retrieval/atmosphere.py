"""Atmosphere tables on a cube's bands, the verdict on their fit, and the scene's own estimate."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...algorithms.errors import BlindpixError
from ...algorithms.thermal import isac
from ...algorithms.thermal.atmosphere import Atmosphere, band_spacing, covers, resolves
from ...algorithms.thermal.fit import Fit, Scene
from ...algorithms.thermal.separation import poor_fit
from ...engine.job import Job
from ...formats.memory_files import as_path
from ...formats.raster.reader import FileName
from ...formats.tables.columns import Table
from ...formats.tables.spectra import read_atmospheres
from .radiance import Radiance

_ISAC_PIXELS = 8000
_SUNLIT = 6.0  # um; in the window beyond, the sun is under 3 % as bright as the ground


def read_tables(
    job: Job, radiance: Radiance, paths: Sequence[FileName | Table]
) -> tuple[Scene, list[list[Atmosphere]]]:
    """Return the scene that judges tables, and each one as `read_atmospheres` gives it."""
    tables = [read_atmospheres(p if isinstance(p, Table) else as_path(p)) for p in paths]
    centres, widths = radiance.centres, radiance.widths
    assumed = band_spacing(centres) if widths is None else None
    widths = assumed if widths is None else widths
    if assumed is not None and any(
        resolves(t[0].wavelength, centres, assumed).any() for t in tables
    ):
        job.warn(
            f"{radiance.name} has no band widths (fwhm), so the spacing of its bands, "
            f"{np.median(assumed):.3g} um, is taken as their width. If they are wider or "
            "narrower, give their FWHM with WAVELENGTHS."
        )
    _leave_out_sunlit(job, radiance)
    for path, (table, *_) in zip(paths, tables):
        _check(radiance, path, table, table.on_bands(centres, widths))
    return Scene(centres, widths, radiance.good, radiance.some_spectra()), tables


def _check(radiance: Radiance, path: FileName | Table, table: Atmosphere, air: Atmosphere) -> None:
    wavelength, needed = table.wavelength, radiance.centres[radiance.good]
    if not covers(wavelength, needed):
        raise BlindpixError(
            f"{path} spans {wavelength[0]:g} to {wavelength[-1]:g} um, and does not cover the "
            f"bands of {radiance.name}, from {needed.min():g} to {needed.max():g} um. Choose a "
            "wider table, or list the bands beyond it in EXCLUDE_ROWS."
        )
    if not air.is_possible(radiance.good):
        raise BlindpixError(
            f"{path} has radiances of up to {np.max(air[2:]):g}, which no air emits. Give "
            "path_radiance and downwelling in W m-2 sr-1 um-1, whatever RADIANCE_UNIT is, or "
            "state their unit in brackets in the headings."
        )


def _leave_out_sunlit(job: Job, radiance: Radiance) -> None:
    """Leave out the bands that the sun reaches, since the model has no term for it."""
    reached = radiance.good & (radiance.centres < _SUNLIT)
    if job["NO_SUNLIGHT"] or not reached.any():
        return
    cause = (
        f"{radiance.name} may hold reflected sunlight below {_SUNLIT:g} um, which would "
        "make the ground look many kelvin too warm."
    )
    remedy = "If it was recorded at night or indoors, turn NO_SUNLIGHT on."
    if reached.sum() == radiance.good.sum():
        raise BlindpixError(f"{cause} {remedy} By day a temperature needs long-wave bands.")
    job.warn(f"{cause} Those {reached.sum()} band(s) get no weight and no emissivity. {remedy}")
    radiance.leave_out(reached)


def warn_of_misfit(job: Job, name: FileName, fit: Fit | None, *, as_given: bool) -> bool:
    """Warn, and return true, if a table fits poorly: after its `fit`, or else `as_given`."""
    if fit is None:
        return False
    limits = job.limits
    # Noise averages out in the means, and rough ground spoils only some. A wrong table spoils all.
    shared = fit.residual > max(limits.shared_residual * fit.typical, poor_fit(0))
    if shared or fit.fitted.offset > limits.harmless_table:
        job.warn(
            f"{name} fits the scene poorly: at any humidity the pixels share a residual of "
            f"{fit.residual:.3g} W m-2 sr-1 um-1, so temperatures can be wrong by many kelvin. "
            "Give blindpix:estimateatmosphere a drier and a wetter table for this flight's "
            "height, both finer than the bands, and clean the cube first."
        )
        return True
    if as_given and fit.significance > limits.better_table and fit.moved > limits.harmless_table:
        job.warn(
            f"{name} fits the scene poorly: another humidity, shift of the wavelengths or "
            f"resolution fits better, and moves the temperatures by {fit.moved:.1f} K. Fit it with "
            "blindpix:estimateatmosphere."
        )
        return True
    return False


def report_fit(job: Job, name: FileName, fit: Fit) -> None:
    """Put what was fitted in the log."""
    (water, water_error), (shift, shift_error) = fit.water, fit.shift
    job.info(
        f"The optical depth is {water:.3f} +- {water_error:.3f} times that of {name}, and the "
        f"bands lie {shift:+.5f} +- {shift_error:.5f} um from their stated centres. The table's "
        "spectral resolution is fitted too."
    )


def scene_atmosphere(job: Job, radiance: Radiance, remedy: str) -> Atmosphere:
    """Return ISAC's estimate, and warn of what it lacks. `remedy` is the parameter to give."""
    _leave_out_sunlit(job, radiance)
    atmosphere, reference = scene_estimate(radiance)
    if atmosphere is None:
        raise BlindpixError(
            f"The atmosphere cannot be estimated from {radiance.name}: that needs "
            f"{isac.LEAST_PIXELS} pixels whose temperatures spread by {isac.LEAST_SPREAD:g} K or "
            f"more. Give {remedy}."
        )
    job.warn(
        f"The atmosphere is estimated from the scene. It has no downwelling radiance, and takes "
        f"the air to be wholly clear in band {reference + 1} ({radiance.centres[reference]:.2f} "
        "um). Temperatures will be too low, often by 2 to 5 K, and emissivities only relative. "
        f"For absolute values give {remedy}."
    )
    return atmosphere


def scene_estimate(radiance: Radiance) -> tuple[Atmosphere | None, int]:
    spectra = radiance.some_spectra(_ISAC_PIXELS)
    if not len(spectra):
        return None, 0
    reference = isac.reference_band(radiance.centres, spectra)
    return isac.isac(radiance.centres, spectra, reference), reference
