"""The atmosphere from the scene itself, and the warning for a table that does not fit."""

from __future__ import annotations

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from ...algorithms.thermal import isac
from ...algorithms.thermal.atmosphere import Atmosphere
from ...algorithms.thermal.separation import Separator
from ...engine.job import Job
from ...formats.raster.reader import FileName
from .radiance import Radiance

_ISAC_PIXELS = 8000


def scene_atmosphere(job: Job, radiance: Radiance, remedy: str) -> Atmosphere:
    """Return ISAC's estimate, and warn of what it lacks. `remedy` is the parameter to give."""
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


def warn_of_misfit(
    job: Job, name: FileName, separator: Separator, spectra: Array, typical: float
) -> bool:
    """Warn, and return true, if the pixels share much of their `typical` residual."""
    shared = separator.shared_misfit(spectra, typical) if len(spectra) >= isac.LEAST_PIXELS else 0
    if shared:
        job.warn(
            f"{name} fits the scene poorly: the pixels share a residual of {shared:.3g} W m-2 sr-1 "
            "um-1, so temperatures can be wrong by tens of kelvin. Check the table's humidity and "
            "the bands' wavelengths, and clean the cube first. The scene's own estimate is safer "
            "than a wrong table."
        )
    return bool(shared)


def scene_estimate(radiance: Radiance) -> tuple[Atmosphere | None, int]:
    spectra = radiance.some_spectra(_ISAC_PIXELS)
    if not len(spectra):
        return None, 0
    reference = isac.reference_band(radiance.centres, spectra)
    return isac.isac(radiance.centres, spectra, reference), reference
