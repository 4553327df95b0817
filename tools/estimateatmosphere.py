"""The atmosphere from the scene itself, or fitted to it from some candidates."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..algorithms.codes import Array
from ..algorithms.errors import BlindpixError
from ..algorithms.stats import robust
from ..algorithms.thermal import isac
from ..algorithms.thermal.atmosphere import Atmosphere
from ..algorithms.thermal.fit import Fit, Scene
from ..algorithms.thermal.separation import LEAST_BANDS
from ..engine.job import Job
from ..formats.tables.spectra import write_atmosphere
from ..workflows.retrieval.atmosphere import Tables, scene_atmosphere, scene_estimate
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
        one and a drier or wetter one or by scaling it, and a shift of the wavelengths. Two
        candidates that bracket the day's humidity do far better than one. It warns if even the
        result fits poorly.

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
            "Fit the water vapour and a shift of the wavelengths",
            "Turn it off to get the best candidate as it is.",
            default=True,
        ),
        thermal.FLAGS,
        thermal.RADIANCE_UNIT,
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
    reader, names = Tables(job, radiance), job["CANDIDATES"]
    scene, tables = reader.scene, [reader.read(name)[0] for name in names]
    shortlist = _shortlist(radiance, scene, tables)
    residuals = _residuals(job, scene, tables, shortlist, 0.0)
    if np.isnan(residuals).all():
        raise BlindpixError(
            f"No candidate leaves {LEAST_BANDS} clear bands with data in {radiance.name}, so none "
            "can be judged. Choose a hyperspectral cube, or other CANDIDATES."
        )
    fit = scene.fit(tables[np.nanargmin(residuals)], search=job["FIT"], tick=job.check_cancel)
    if job["FIT"] and fit and abs(fit.shift[0]) > job.limits.better_table * fit.shift[1]:
        # Lines in the wrong place would favour the table in which they are weakest.
        residuals = _residuals(job, scene, tables, shortlist, fit.shift[0])
    for index in shortlist:
        job.info(f"{names[index]} leaves a residual of {residuals[index]:.3g} W m-2 sr-1 um-1.")
    best = int(np.nanargmin(residuals))
    job.info(f"{names[best]} fits best.")
    result, name = [tables[best]], names[best]
    if job["FIT"] and (fitted := _fit(job, scene, tables, residuals)):
        result, name = [fitted.table, fitted.nearby], f"Even after the fit, {name}"
    reader.warn_of_misfit(name, scene.fit(result[0], tick=job.check_cancel))
    job.results["BEST_CANDIDATE"] = best + 1
    job.results["RESIDUAL"] = float(robust.median(scene.residuals(result[0])))
    write_atmosphere(output, *result)


def _shortlist(radiance: Radiance, scene: Scene, tables: list[Atmosphere]) -> list[int]:
    own = scene_estimate(radiance)[0] if len(tables) > _SHORTLIST else None
    if own is None:
        return list(range(len(tables)))
    angles = [isac.spectral_angle(own[1], scene.on_bands(table)[1]) for table in tables]
    return list(np.argsort(angles, kind="stable")[:_SHORTLIST])


def _residuals(
    job: Job, scene: Scene, tables: list[Atmosphere], shortlist: list[int], shift: float
) -> Array:
    residuals = np.full(len(tables), np.nan)
    found = job.map(lambda index: scene.residuals(tables[index], shift), shortlist, 0.3)
    residuals[shortlist] = [robust.median(each) for each in found]
    return residuals


def _fit(job: Job, scene: Scene, tables: list[Atmosphere], residuals: Array) -> Fit | None:
    """Report the fit, and return it if it is better than the best candidate as it is."""
    best = tables[np.nanargmin(residuals)]
    others: list[Atmosphere | None] = [tables[index] for index in scene.partners(tables, residuals)]
    fit_with = partial(scene.fit, best, search=True, tick=job.check_cancel)
    fits = job.map(fit_with, others or [None], 0.8)
    fit = min(filter(None, fits), key=lambda each: (each.share < 0, each.residual), default=None)
    if fit is None:
        job.warn("Nothing is fitted: that needs a downwelling radiance and some dozens of pixels.")
        return None
    for name, values in (("WATER_VAPOUR", fit.water), ("WAVELENGTH_SHIFT", fit.shift)):
        job.results[name], job.results[f"{name}_ERROR"] = values
    job.info(
        "The optical depth is {:.3f} +- {:.3f} times that candidate's, and the bands lie {:+.5f} "
        "+- {:.5f} um from their stated centres.".format(*fit.water, *fit.shift)
    )
    if fit.significance > job.limits.better_table:
        return fit
    job.info("That fits hardly better, so the candidate is written as it is.")
    return None
