"""The atmosphere from the scene itself, or the best of some candidates."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..algorithms.errors import BlindpixError
from ..algorithms.stats import robust
from ..algorithms.thermal import isac
from ..algorithms.thermal.separation import LEAST_BANDS, Separator, Settings, clear_bands
from ..engine.job import Job
from ..formats.raster.reader import FileName
from ..formats.tables.spectra import read_atmosphere, write_atmosphere
from ..workflows.pipeline.atmosphere import scene_atmosphere, scene_estimate, warn_of_misfit
from ..workflows.pipeline.radiance import Radiance
from .common import thermal
from .common.parameters import FileOutput, Files, Result
from .common.tool import RETRIEVE, tool

_SHORTLIST = 12  # candidates, nearest in angle, that are fitted


@tool(
    id="estimateatmosphere",
    title="Estimate the atmosphere",
    group=RETRIEVE,
    help="""
        Writes an atmosphere table for blindpix:tes. Choose it when you have no sounding for the
        flight, or several modelled atmospheres to choose from.

        With candidates, it returns the one that leaves the smoothest emissivities, and warns if
        even that one fits poorly. After Borel (2008), International Journal of Remote Sensing 29.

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
            "Tables with the columns wavelength_um, transmittance, path_radiance and downwelling.",
            optional=True,
        ),
        thermal.FLAGS,
        thermal.RADIANCE_UNIT,
        *thermal.READING,
        FileOutput("OUTPUT", "Atmosphere", "A table with the same columns as the candidates."),
    ),
    results=(
        Result("BEST_CANDIDATE", "Place of the best candidate in the list, from 1"),
        Result("RESIDUAL", "Its median residual (W m-2 sr-1 um-1)"),
    ),
)
def estimate_atmosphere(job: Job) -> None:
    tables = job["CANDIDATES"]
    radiance = Radiance(job)
    if tables:
        best = _best_candidate(job, radiance, tables)
        job.results["BEST_CANDIDATE"] = best + 1
        atmosphere = read_atmosphere(Path(tables[best]))
    else:
        atmosphere = scene_atmosphere(job, radiance, "CANDIDATES")
    write_atmosphere(job.document("OUTPUT"), atmosphere)


def _best_candidate(job: Job, radiance: Radiance, tables: list[FileName]) -> int:
    atmospheres = [radiance.atmosphere(table) for table in tables]
    shortlist = list(range(len(tables)))
    own = scene_estimate(radiance)[0] if len(tables) > _SHORTLIST else None
    if own is not None:
        angles = [isac.spectral_angle(own.transmittance, a.transmittance) for a in atmospheres]
        shortlist = np.argsort(angles, kind="stable")[:_SHORTLIST].tolist()
    spectra, settings = radiance.some_spectra(), Settings()

    def misfit(index: int) -> float:
        if not len(spectra) or clear_bands(atmospheres[index], settings).sum() < LEAST_BANDS:
            return np.nan
        residual = Separator(atmospheres[index], settings).separate(spectra).residual
        return float(robust.median(residual))

    misfits = np.array(list(job.map(misfit, shortlist, 0.9)))
    if np.isnan(misfits).all():
        raise BlindpixError(
            f"No candidate leaves {LEAST_BANDS} clear bands with data in {radiance.name}, so none "
            "can be judged. Choose a hyperspectral cube, or other CANDIDATES."
        )
    for index, value in zip(shortlist, misfits):
        job.info(f"{tables[index]} leaves a residual of {value:.3g} W m-2 sr-1 um-1.")
    best, least = shortlist[int(np.nanargmin(misfits))], float(np.nanmin(misfits))
    job.info(f"{tables[best]} fits best.")
    job.results["RESIDUAL"] = least
    warn_of_misfit(job, tables[best], Separator(atmospheres[best], settings), spectra, least)
    return best
