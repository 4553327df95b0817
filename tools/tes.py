"""Temperature and emissivity separation."""

from __future__ import annotations

from dataclasses import fields, replace

import numpy as np

from ..algorithms.block import Block
from ..algorithms.codes import Array, has
from ..algorithms.errors import BlindpixError
from ..algorithms.stats import robust
from ..algorithms.thermal.atmosphere import Atmosphere
from ..algorithms.thermal.separation import (
    LEAST_BANDS,
    METHODS,
    Doubt,
    Separator,
    Settings,
    clear_bands,
    poor_fit,
)
from ..algorithms.thermal.wavelets import WAVELETS
from ..engine.job import Job
from ..workflows.pipeline.atmosphere import scene_atmosphere, warn_of_misfit
from ..workflows.pipeline.radiance import Radiance
from .common import shared, thermal
from .common.parameters import Choice, File, Integer, Number, RasterOutput, Result, Switch
from .common.tool import RETRIEVE, tool

_QUALITY_BANDS = ("residual (W m-2 sr-1 um-1)", "doubt (0 is trusted)", "standard error (K)")
_NOTABLE_SHARE = 0.05  # of undetermined pixels, for a warning


@tool(
    id="tes",
    title="Separate temperature and emissivity",
    group=RETRIEVE,
    help="""
        Finds each pixel's surface temperature and emissivity spectrum in a thermal radiance cube.
        Choose it after blindpix:clean, and give it the flags: one faulty band can move a
        temperature by kelvins.

        The first three methods seek the temperature at which the sky's sharp lines vanish from
        the emissivity, so they need dozens of narrow bands and a good atmosphere table. wttes fits
        the emissivity with wavelets (after Zhang et al. 2017). artemiss smooths it over three
        bands (after Borel 2008). rdss does so at a lower resolution (after Shao et al. 2020).

        nem assumes a highest emissivity. Choose it for few bands, or a sky without sharp lines.

        Without a table the atmosphere is estimated from the scene and nem is used. Temperatures
        are then too low by a few kelvin.""",
    tags=("TES", "LST", "land surface temperature", "WTTES", "ARTEMISS", "RDSS", "NEM", "thermal"),
    parameters=(
        thermal.RADIANCE,
        File(
            "ATMOSPHERE",
            "Atmosphere table",
            "The columns wavelength_um, transmittance, path_radiance and downwelling, in "
            "W m-2 sr-1 um-1. It is resampled to the bands.",
            optional=True,
        ),
        thermal.FLAGS,
        shared.method("What is assumed of the emissivity.", *METHODS),
        thermal.RADIANCE_UNIT,
        Switch(
            "USE_REPAIRED",
            "Give weight to repaired samples",
            "Only saturated, no-data and unrepaired samples are then left out.",
            advanced=True,
        ),
        Choice(
            "WAVELET",
            "Wavelet (wttes)",
            "The Daubechies wavelet whose approximation holds the emissivity.",
            choices=tuple(WAVELETS),
            advanced=True,
        ),
        Integer(
            "WAVELET_LEVEL",
            "Wavelet level (wttes)",
            "Each level halves the detail. By default 3, or more for bands under 0.022 um apart.",
            optional=True,
            advanced=True,
            minimum=1,
            maximum=8,
        ),
        Integer(
            "WAVELET_SHIFTS",
            "Wavelet placements (wttes)",
            "The fit is averaged over this many shifts along the bands. 1 is the plain transform.",
            default=Settings.wavelet_shifts,
            advanced=True,
            minimum=1,
            maximum=256,
        ),
        Integer(
            "RDSS_WINDOW",
            "Bands averaged (rdss)",
            "An odd number of bands.",
            default=Settings.rdss_window,
            advanced=True,
            minimum=1,
            maximum=99,
            odd=True,
        ),
        Number(
            "MAX_EMISSIVITY",
            "Highest emissivity (nem)",
            "A fraction. It also serves the pixels whose temperature another method cannot fix.",
            default=Settings.max_emissivity,
            advanced=True,
            above=0,
            maximum=1,
        ),
        Number(
            "MIN_TRANSMITTANCE",
            "Least transmittance",
            "A band below this fraction is opaque: it gets no weight and no emissivity.",
            default=Settings.min_transmittance,
            advanced=True,
            minimum=0,
            maximum=1,
        ),
        *thermal.READING,
        RasterOutput("TEMPERATURE", "Temperature (K)", "The surface temperature."),
        RasterOutput(
            "EMISSIVITY",
            "Emissivity",
            "One band for each of the input's, interpolated over flagged samples.",
            optional=True,
        ),
        RasterOutput(
            "QUALITY",
            "Quality",
            "Band 1: the fit's RMS residual. Band 2: 0 if trusted, else the sum of 1 no result, 2 "
            "undetermined, 4 poor fit, 8 emissivity above 1, 16 mostly repaired. Band 3: the "
            "standard error in kelvin.",
            optional=True,
        ),
    ),
    results=(
        Result("RETRIEVED_COUNT", "Pixels with a temperature"),
        Result("DOUBTFUL_COUNT", "Those of them that are not to be trusted"),
    ),
)
def tes(job: Job) -> None:
    settings = Settings(**{each.name: job[each.name.upper()] for each in fields(Settings)})
    method, atmosphere = settings.method, job["ATMOSPHERE"]
    radiance = Radiance(job)
    spectra = radiance.some_spectra()
    if atmosphere:
        air = radiance.atmosphere(atmosphere)
    else:
        air = scene_atmosphere(job, radiance, "ATMOSPHERE")
    if method != "nem" and (not atmosphere or _lacks_sky(radiance, air, settings, spectra)):
        job.warn(
            f"Without downwelling radiance {method} cannot tell temperature from emissivity. "
            f"nem is used, with a highest emissivity of {settings.max_emissivity:g}."
        )
        settings, job.parameters["METHOD"] = replace(settings, method="nem"), "nem"
    separator, typical = _separator(radiance, air, settings), np.nan
    if len(spectra):
        typical = float(robust.median(separator.separate(spectra).residual))
        judged = atmosphere if settings.method != "nem" else None
        if judged and warn_of_misfit(job, judged, separator, spectra, typical):
            typical = 0.0  # a residual like the scene's is then no reason for trust
    limit = poor_fit(typical)
    _report(job, radiance, settings, _write(job, radiance, separator, limit, job["USE_REPAIRED"]))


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
