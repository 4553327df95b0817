"""The atmosphere from the scene itself, or fitted to it from some candidates."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..algorithms.codes import Array
from ..algorithms.errors import BlindpixError
from ..algorithms.thermal import isac
from ..algorithms.thermal.atmosphere import Atmosphere
from ..algorithms.thermal.fit import Fit, Scene
from ..algorithms.thermal.separation import LEAST_BANDS
from ..engine.job import Job
from ..formats.tables.spectra import write_atmosphere
from ..workflows.retrieval.atmosphere import (
    read_tables,
    report_fit,
    scene_atmosphere,
    scene_estimate,
    warn_of_misfit,
)
from ..workflows.retrieval.radiance import Radiance
from .common import thermal
from .common.parameters import FileOutput, Files, Result, Switch
from .common.tool import RETRIEVE, tool

_SHORTLIST = 12  # candidates, nearest in angle, that are fitted


@tool(
    id="estimateatmosphere",
    title="Estimate the atmosphere",
    group=RETRIEVE,
    help="""
        Writes an atmosphere table for blindpix:tes. Choose it when you have no sounding for the
        flight, or several modelled atmospheres to choose from.

        With candidates, it finds the one that leaves the smoothest emissivities (after Borel 2008,
        International Journal of Remote Sensing 29). It then fits the water vapour, between that
        one and a drier or wetter one or by scaling it, a shift of the wavelengths, and the
        resolution. Two candidates that bracket the day's humidity do far better than one. It warns
        if even the result fits poorly.

        Without them it fits the upper edge of each band's radiance against that of a black body
        (ISAC). That needs some nearly black ground, such as water or plants, at a range of
        temperatures. It gives transmittance and path radiance relative to the clearest band, and
        no downwelling. After Young, Johnson and Hackwell (2002), Journal of Geophysical Research
        107.""",
    tags=("ISAC", "atmospheric correction", "transmittance", "MODTRAN", "thermal"),
    parameters=(
        thermal.RADIANCE,
        Files(
            "CANDIDATES",
            "Candidate atmospheres",
            "Tables with the columns wavelength_um, transmittance, path_radiance and downwelling, "
            "or MODTRAN's tape7 or .chn files.",
            optional=True,
        ),
        Switch(
            "FIT",
            "Fit the water vapour, the wavelengths and the resolution",
            "Turn it off to get the best candidate as it is.",
            default=True,
        ),
        thermal.FLAGS,
        thermal.RADIANCE_UNIT,
        thermal.NO_SUNLIGHT,
        *thermal.READING,
        FileOutput(
            "OUTPUT",
            "Atmosphere",
            "A table for blindpix:tes. A fitted one also has columns for its error.",
        ),
    ),
    results=(
        Result("BEST_CANDIDATE", "Place of the best candidate in the list, from 1"),
        Result("RESIDUAL", "Median residual under the result (W m-2 sr-1 um-1)"),
        Result("WATER_VAPOUR", "Fitted optical depth over the best candidate's"),
        Result("WATER_VAPOUR_ERROR", "Its standard error"),
        Result("WAVELENGTH_SHIFT", "Fitted band centres less the stated ones (um)"),
        Result("WAVELENGTH_SHIFT_ERROR", "Its standard error (um)"),
    ),
)
def estimate_atmosphere(job: Job) -> None:
    radiance, output = Radiance(job), job.document("OUTPUT")
    if not job["CANDIDATES"]:
        write_atmosphere(output, scene_atmosphere(job, radiance, "CANDIDATES"))
        return
    names = job["CANDIDATES"]
    scene, read = read_tables(job, radiance, names)
    tables = [each[0] for each in read]
    shortlist = _shortlist(radiance, scene, tables)
    residuals = _residuals(job, scene, tables, shortlist, None)
    if np.isnan(residuals).all():
        raise BlindpixError(
            f"No candidate leaves {LEAST_BANDS} clear bands with data in {radiance.name}, so none "
            "can be judged. Choose a hyperspectral cube, or other CANDIDATES."
        )
    best = int(np.nanargmin(residuals))
    fit = scene.fit(tables[best], tick=job.check_cancel)
    if job["FIT"] and len(tables) > 1 and fit and fit.significance > job.limits.better_table:
        # Lines in the wrong place, or too sharp, favour the table in which they are weakest.
        residuals = _residuals(job, scene, tables, shortlist, fit.parameters)
        best = int(np.nanargmin(residuals))
        fit = _blended(job, scene, tables, residuals)
    for index in shortlist:
        job.info(f"{names[index]} leaves a residual of {residuals[index]:.3g} W m-2 sr-1 um-1.")
    job.info(f"{names[best]} fits best.")
    job.results["BEST_CANDIDATE"] = best + 1
    if job["FIT"] and _is_better(job, names[best], fit) and fit:
        job.results["RESIDUAL"] = fit.typical
        warn_of_misfit(job, f"Even after the fit, {names[best]}", fit, as_given=False)
        write_atmosphere(output, fit.fitted.air, fit.nearby)
    else:
        job.results["RESIDUAL"] = scene.residual(scene.on_bands(tables[best]))
        warn_of_misfit(job, names[best], fit, as_given=True)
        write_atmosphere(output, tables[best])


def _shortlist(radiance: Radiance, scene: Scene, tables: list[Atmosphere]) -> list[int]:
    own = scene_estimate(radiance)[0] if len(tables) > _SHORTLIST else None
    if own is None:
        return list(range(len(tables)))
    angles = [isac.spectral_angle(own[1], scene.on_bands(table)[1]) for table in tables]
    return list(np.argsort(angles, kind="stable")[:_SHORTLIST])


def _residuals(
    job: Job, scene: Scene, tables: list[Atmosphere], shortlist: list[int], fitted: Array | None
) -> Array:
    residuals = np.full(len(tables), np.nan)
    airs = [scene.on_bands(tables[index], fitted) for index in shortlist]
    residuals[shortlist] = list(job.map(scene.residual, airs, 0.3))
    return residuals


def _blended(job: Job, scene: Scene, tables: list[Atmosphere], residuals: Array) -> Fit | None:
    """Fit the best table with a drier and with a wetter one, and return the better fit."""
    others: list[Atmosphere | None] = [tables[index] for index in scene.partners(tables, residuals)]
    fit_with = partial(scene.fit, tables[np.nanargmin(residuals)], tick=job.check_cancel)
    fits = filter(None, job.map(fit_with, others or [None], 0.8))
    return min(fits, key=lambda each: (each.parameters[0] < 0, each.residual), default=None)


def _is_better(job: Job, name: str, fit: Fit | None) -> bool:
    """Report a fit, and tell whether it beats its candidate."""
    if fit is None:
        job.warn("Nothing is fitted: that needs a downwelling radiance.")
        return False
    for key, values in (("WATER_VAPOUR", fit.water), ("WAVELENGTH_SHIFT", fit.shift)):
        job.results[key], job.results[f"{key}_ERROR"] = values
    report_fit(job, name, fit)
    better = fit.significance > job.limits.better_table
    if not better:
        job.info("That fits hardly better, so the candidate is written as it is.")
    return better
