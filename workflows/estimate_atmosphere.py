"""The atmosphere from the scene itself, or the best of some candidates."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..algorithms import robust
from ..algorithms.codes import Array
from ..algorithms.errors import BlindpixError
from ..algorithms.thermal import isac
from ..algorithms.thermal.atmosphere import Atmosphere
from ..algorithms.thermal.separation import LEAST_BANDS, Separator, Settings, clear_bands
from ..formats.reader import FileName
from ..formats.spectra import read_atmosphere, write_atmosphere
from .job import Job
from .options import Options, Results
from .radiance import DEFAULT_UNIT, Radiance

if TYPE_CHECKING:
    from typing_extensions import Unpack

_ISAC_PIXELS = 8000
_SHORTLIST = 12  # candidates, nearest in angle, that are fitted
_SHARED_MISFIT = 0.6  # the mean spectrum's residual over a typical pixel's
_HARMLESS_RESIDUAL = 0.02  # W m-2 sr-1 um-1, about 0.15 K


def estimate_atmosphere(
    *,
    input: FileName,
    output: FileName,
    candidates: Sequence[FileName] | FileName | None = None,
    flags: FileName | None = None,
    radiance_unit: str = DEFAULT_UNIT,
    check_unit: bool = True,
    **options: Unpack[Options],
) -> Results:
    """Write an atmosphere table: ISAC's estimate, or the candidate that fits the scene best."""
    tables = [candidates] if isinstance(candidates, (str, os.PathLike)) else list(candidates or ())
    with Job(
        "estimateatmosphere",
        inputs={"INPUT": input, "FLAGS": flags},
        tables={"CANDIDATES": tables},
        documents={"OUTPUT": output},
        **options,
    ) as job:
        radiance = Radiance(job, radiance_unit, check_unit=check_unit)
        if tables:
            best = _best_candidate(job, radiance, tables)
            job.results["BEST_CANDIDATE"] = best + 1
            atmosphere = read_atmosphere(Path(tables[best]))
        else:
            atmosphere = scene_atmosphere(job, radiance, "CANDIDATES")
        write_atmosphere(job.document("OUTPUT"), atmosphere)
    return job.results


def scene_atmosphere(job: Job, radiance: Radiance, remedy: str) -> Atmosphere:
    """Return ISAC's estimate, and warn of what it lacks. `remedy` is the parameter to give."""
    atmosphere, reference = _isac(radiance)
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


def warn_of_misfit(
    job: Job, name: FileName, separator: Separator, spectra: Array, typical: float
) -> bool:
    """Warn, and return true, if the `typical` residual stays in the mean spectrum.

    Noise averages out there. An error of the atmosphere does not.
    """
    shared = separator.separate(robust.mean(spectra, 0)[None]).residual[0]
    limit = max(_SHARED_MISFIT * typical, _HARMLESS_RESIDUAL)
    misfit = bool(len(spectra) >= isac.LEAST_PIXELS and shared > limit)
    if misfit:
        job.warn(
            f"{name} fits the scene poorly: the pixels share a residual of {shared:.3g} W m-2 sr-1 "
            "um-1, so temperatures can be wrong by tens of kelvin. Check the table's humidity and "
            "the bands' wavelengths, and clean the cube first. The scene's own estimate is safer "
            "than a wrong table."
        )
    return misfit


def _isac(radiance: Radiance) -> tuple[Atmosphere | None, int]:
    spectra = radiance.some_spectra(_ISAC_PIXELS)
    if not len(spectra):
        return None, 0
    reference = isac.reference_band(radiance.centres, spectra)
    return isac.isac(radiance.centres, spectra, reference), reference


def _best_candidate(job: Job, radiance: Radiance, tables: list[FileName]) -> int:
    atmospheres = [radiance.atmosphere(table) for table in tables]
    shortlist = list(range(len(tables)))
    own = _isac(radiance)[0] if len(tables) > _SHORTLIST else None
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
