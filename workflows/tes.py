"""Temperature and emissivity separation."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import TYPE_CHECKING

import numpy as np

from ..algorithms import robust
from ..algorithms.block import Block
from ..algorithms.codes import Array, has
from ..algorithms.errors import BlindpixError, require_choice
from ..algorithms.thermal.atmosphere import Atmosphere
from ..algorithms.thermal.separation import (
    LEAST_BANDS,
    METHODS,
    Doubt,
    Separator,
    Settings,
    clear_bands,
)
from ..algorithms.thermal.wavelets import WAVELETS
from ..formats.reader import FileName
from .estimate_atmosphere import scene_atmosphere, warn_of_misfit
from .job import Job
from .options import Options, Results
from .radiance import DEFAULT_UNIT, Radiance

if TYPE_CHECKING:
    from typing_extensions import Unpack

_QUALITY_BANDS = ("residual (W m-2 sr-1 um-1)", "doubt (0 is trusted)", "standard error (K)")
_POOR_FIT = 3.0  # times the scene's median residual
_LEAST_POOR_FIT = 0.02  # W m-2 sr-1 um-1, about 0.15 K, for scenes with little noise
_NOTABLE_SHARE = 0.05  # of undetermined pixels, for a warning


def tes(
    *,
    input: FileName,
    temperature: FileName,
    atmosphere: FileName | None = None,
    flags: FileName | None = None,
    emissivity: FileName | None = None,
    quality: FileName | None = None,
    method: str = "wttes",
    radiance_unit: str = DEFAULT_UNIT,
    check_unit: bool = True,
    use_repaired: bool = False,
    wavelet: str = Settings.wavelet,
    wavelet_level: int | None = None,
    wavelet_shifts: int = Settings.wavelet_shifts,
    rdss_window: int = Settings.rdss_window,
    max_emissivity: float = Settings.max_emissivity,
    min_transmittance: float = Settings.min_transmittance,
    **options: Unpack[Options],
) -> Results:
    """Write each pixel's temperature, its emissivity, and how far they can be trusted."""
    settings = Settings(
        method,
        wavelet,
        wavelet_level,
        wavelet_shifts,
        rdss_window,
        max_emissivity,
        min_transmittance,
    )
    _require_sensible(settings)
    with Job(
        "tes",
        inputs={"INPUT": input, "FLAGS": flags},
        tables={"ATMOSPHERE": atmosphere},
        outputs={"TEMPERATURE": temperature, "EMISSIVITY": emissivity, "QUALITY": quality},
        settings={**asdict(settings), "radiance_unit": radiance_unit, "use_repaired": use_repaired},
        **options,
    ) as job:
        radiance = Radiance(job, radiance_unit, check_unit=check_unit)
        spectra = radiance.some_spectra()
        if atmosphere:
            air = radiance.atmosphere(atmosphere)
        else:
            air = scene_atmosphere(job, radiance, "ATMOSPHERE")
        if method != "nem" and (not atmosphere or _lacks_sky(radiance, air, settings, spectra)):
            job.warn(
                f"Without downwelling radiance {method} cannot tell temperature from emissivity. "
                f"nem is used, with a highest emissivity of {max_emissivity:g}."
            )
            settings, job.parameters["METHOD"] = replace(settings, method="nem"), "nem"
        separator, typical = _separator(radiance, air, settings), np.nan
        if len(spectra):
            typical = float(robust.median(separator.separate(spectra).residual))
            judged = atmosphere if settings.method != "nem" else None
            if judged and warn_of_misfit(job, judged, separator, spectra, typical):
                typical = 0.0  # a residual like the scene's is then no reason for trust
        limit = float(np.fmax(_POOR_FIT * typical, _LEAST_POOR_FIT))
        _report(job, radiance, settings, _write(job, radiance, separator, limit, use_repaired))
    return job.results


def _require_sensible(settings: Settings) -> None:
    require_choice("METHOD", settings.method, METHODS)
    require_choice("WAVELET", settings.wavelet, tuple(WAVELETS))
    for name, valid, remedy in (
        ("wavelet_level", settings.wavelet_level in (None, *range(1, 9)), "a level from 1 to 8"),
        ("wavelet_shifts", settings.wavelet_shifts in range(1, 257), "a count from 1 to 256"),
        ("rdss_window", settings.rdss_window in range(1, 100, 2), "an odd count of bands"),
        ("max_emissivity", 0 < settings.max_emissivity <= 1, "a fraction above 0, such as 0.99"),
        ("min_transmittance", 0 <= settings.min_transmittance <= 1, "a fraction, such as 0.2"),
    ):
        if not valid:
            raise BlindpixError(
                f"{name.upper()} cannot be {getattr(settings, name)}. Give {remedy}."
            )


def _separator(radiance: Radiance, air: Atmosphere, settings: Settings) -> Separator:
    clear = int(clear_bands(air, settings).sum())
    least = 1 if settings.method == "nem" else LEAST_BANDS
    if clear < least:
        raise BlindpixError(
            f"{radiance.name} has {clear} usable band(s) with a transmittance of "
            f"{settings.min_transmittance:g} or more, and {settings.method} needs {least}. Check "
            f"the atmosphere and MIN_TRANSMITTANCE{', or choose METHOD=nem' if clear else ''}."
        )
    return Separator(air, settings)


def _lacks_sky(radiance: Radiance, air: Atmosphere, settings: Settings, spectra: Array) -> bool:
    """Tell whether a table has no downwelling, and the scene is too noisy to do without it."""
    if air.downwelling.any() or not len(spectra):
        return False
    doubt = _separator(radiance, air, settings).separate(spectra).doubt
    return bool(has(doubt, Doubt.UNDETERMINED).mean() > 0.5)


def _write(
    job: Job, radiance: Radiance, separator: Separator, limit: float, use_repaired: bool
) -> Array:
    """Write the rasters, and count the pixels that have each value of doubt."""
    info = radiance.source.info
    infos = {
        "TEMPERATURE": info.with_bands(["temperature"]).with_meaning("f4", nodata=np.nan, unit="K"),
        "EMISSIVITY": info.with_meaning("f4", nodata=np.nan),
        "QUALITY": info.with_bands(_QUALITY_BANDS).with_meaning("f4", nodata=np.nan),
    }
    writers = {key: job.writer(key, each) for key, each in infos.items() if job.has(key)}

    def retrieve(block: Block) -> tuple[dict[str, Array], Array]:
        spectra, leaning = radiance.spectra(block, use_repaired=use_repaired)
        kelvin, residual, uncertainty, doubt = separator.separate(spectra)
        doubt[residual > limit] |= Doubt.POOR_FIT
        doubt[leaning] |= Doubt.REPAIRED
        values = {"TEMPERATURE": kelvin, "QUALITY": np.stack([residual, doubt, uncertainty], 1)}
        if "EMISSIVITY" in writers:
            values["EMISSIVITY"] = separator.emissivity(spectra, kelvin)
        lines, _, samples = block.values.shape
        frames = {
            key: values[key].reshape(lines, samples, -1).transpose(0, 2, 1).astype(np.float32, "C")
            for key in writers
        }
        return frames, np.bincount(doubt, minlength=256)

    counts = np.zeros(256, np.int64)
    for frames, some in job.map_blocks(retrieve, radiance.source, 1.0):
        counts += some
        for key, writer in writers.items():
            writer.append(frames[key])
    return counts


def _report(job: Job, radiance: Radiance, settings: Settings, counts: Array) -> None:
    doubt = np.arange(len(counts))
    retrieved = int(counts[~has(doubt, Doubt.NO_RESULT)].sum())
    if not retrieved:
        raise BlindpixError(
            f"No pixel of {radiance.name} has enough usable bands above the path radiance. Check "
            "its no-data value, FLAGS, RADIANCE_UNIT and the atmosphere."
        )
    doubtful = retrieved - int(counts[0])
    job.results.update(RETRIEVED_COUNT=retrieved, DOUBTFUL_COUNT=doubtful)
    job.info(
        f"{retrieved:,} of {counts.sum():,} pixels have a temperature; {doubtful:,} are in doubt."
    )
    undetermined = counts[has(doubt, Doubt.UNDETERMINED)].sum() / retrieved
    if undetermined > _NOTABLE_SHARE:
        job.warn(
            f"{settings.method} could not fix the temperature of {undetermined:.0%} of the pixels, "
            "which have that of nem. Unrepaired elements, a wrong atmosphere or a sky without "
            "sharp lines can cause this."
        )
