"""Temperature and emissivity separation."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import fields, replace

import numpy as np

from ..algorithms.codes import Array, has
from ..algorithms.errors import BlindpixError
from ..algorithms.stats import robust
from ..algorithms.thermal.atmosphere import Atmosphere
from ..algorithms.thermal.combined import Belief, Combined
from ..algorithms.thermal.separation import (
    METHODS,
    Doubt,
    Retrieval,
    Separator,
    Settings,
    clear_bands,
    poor_fit,
)
from ..algorithms.thermal.wavelets import WAVELETS
from ..engine.job import Job
from ..engine.sources import Span
from ..workflows.retrieval.atmosphere import (
    read_tables,
    report_fit,
    scene_atmosphere,
    warn_of_misfit,
)
from ..workflows.retrieval.radiance import Radiance
from .common import shared, thermal
from .common.parameters import Choice, File, Integer, Number, Raster, RasterOutput, Result, Switch
from .common.tool import RETRIEVE, tool

_QUALITY_BANDS = ("residual (W m-2 sr-1 um-1)", "doubt (0 is trusted)", "standard error (K)")
_NOTABLE_FRACTION = 0.05  # of undetermined pixels, for a warning


@tool(
    id="tes",
    title="Separate temperature and emissivity",
    group=RETRIEVE,
    help="""
        Finds each pixel's surface temperature and emissivity spectrum in a thermal radiance cube.
        Choose it after blindpix:clean, and give it the flags: one faulty band can move a
        temperature by kelvins.

        The default fits the table's humidity, wavelengths and resolution to the scene. It weighs
        what the sky's sharp lines say against a highest emissivity near 0.975, so it serves any
        number of bands.

        The other methods take the table as it is. Three seek the temperature at which the lines
        vanish from the emissivity, and need dozens of narrow bands. wttes fits the emissivity with
        wavelets (after Zhang et al. 2017). artemiss smooths it over three bands (after Borel
        2008). rdss does so at a lower resolution (after Shao et al. 2020). nem assumes a highest
        emissivity: choose it if you know that.

        Without a table the atmosphere is estimated from the scene. Temperatures are then too low
        by a few kelvin.""",
    tags=("TES", "LST", "land surface temperature", "WTTES", "ARTEMISS", "RDSS", "NEM", "thermal"),
    parameters=(
        thermal.RADIANCE,
        File(
            "ATMOSPHERE",
            "Atmosphere table",
            "The columns wavelength_um, transmittance, path_radiance and downwelling, in "
            "W m-2 sr-1 um-1, or MODTRAN's tape7 or .chn file. It is resampled to the bands.",
            optional=True,
        ),
        thermal.FLAGS,
        Raster(
            "UNCERTAINTY",
            "Uncertainty of the radiance",
            "One standard deviation for each sample, in the input's unit, as blindpix:clean writes "
            "it. Each sample, repaired or not, then counts for what it is worth.",
            optional=True,
        ),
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
            "Wavelet (auto, wttes)",
            "The Daubechies wavelet whose approximation holds the emissivity.",
            choices=tuple(WAVELETS),
            advanced=True,
        ),
        Integer(
            "WAVELET_LEVEL",
            "Wavelet level (auto, wttes)",
            "Each level halves the detail. By default 3, or more for bands under 0.022 um apart. "
            "auto takes 2 for bands over 0.07 um apart.",
            optional=True,
            advanced=True,
            minimum=1,
            maximum=8,
        ),
        Integer(
            "WAVELET_SHIFTS",
            "Wavelet placements (auto, wttes)",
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
            "A fraction. It also serves the pixels that wttes, artemiss or rdss cannot fix.",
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
        thermal.NO_SUNLIGHT,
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
            "standard error in kelvin, as in TEMPERATURE_UNCERTAINTY.",
            optional=True,
        ),
        RasterOutput(
            "TEMPERATURE_UNCERTAINTY",
            "Uncertainty of the temperature (K)",
            "One standard deviation, from the noise, the method's assumption and the "
            "atmosphere's error, as far as the scene shows it.",
            optional=True,
            created=False,
        ),
        RasterOutput(
            "EMISSIVITY_UNCERTAINTY",
            "Uncertainty of the emissivity",
            "One standard deviation in each band, from the same causes.",
            optional=True,
            created=False,
        ),
    ),
    results=(
        Result("RETRIEVED_COUNT", "Pixels with a temperature"),
        Result("DOUBTFUL_COUNT", "Those of them that are not to be trusted"),
    ),
)
def tes(job: Job) -> None:
    settings = Settings(**{each.name: job[each.name.upper()] for each in fields(Settings)})
    method, radiance = settings.method, Radiance(job)
    given, belief, misfit = _atmosphere(job, radiance)
    spectra = radiance.some_spectra()
    if method not in ("nem", "auto") and _lacks_sky(job, radiance, given, settings):
        job.warn(
            f"Without downwelling radiance {method} cannot tell temperature from emissivity. "
            f"nem is used, with a highest emissivity of {settings.max_emissivity:g}."
        )
        settings, job.parameters["METHOD"] = replace(settings, method="nem"), "nem"
    _require_clear(radiance, given, settings)
    if not clear_bands(belief.air, settings).any():
        belief = Belief(given)
    best = Combined(belief, settings, radiance.noise)
    separator = best if method == "auto" else Separator(given, settings, radiance.noise)
    # Under a wrong table, a residual like the scene's is no reason for trust.
    typical = robust.median(np.r_[separator.separate(spectra).residual, np.nan]).item()
    counts = _write(job, radiance, separator, best, -1 if misfit else poor_fit(typical))
    _report(job, radiance, settings, counts)


def _atmosphere(job: Job, radiance: Radiance) -> tuple[Atmosphere, Belief, bool]:
    """Return the table on the bands, what the scene makes of it, and whether it fits poorly."""
    path, as_given = job["ATMOSPHERE"], job["METHOD"] != "auto"
    if not path:
        air = scene_atmosphere(job, radiance, "ATMOSPHERE")
        return air, Belief(air), False
    scene, [(table, *nearby)] = read_tables(job, radiance, [path])
    given, fit = scene.on_bands(table), scene.fit(table, tick=job.check_cancel)
    if fit and not as_given:
        report_fit(job, path, fit)
    belief = fit.belief(job.limits.better_table) if fit else scene.unchecked(table)
    errors = [*belief.errors, *(scene.on_bands(each).minus(given) for each in nearby)]
    return given, belief._replace(errors=errors), warn_of_misfit(job, path, fit, as_given=as_given)


def _require_clear(radiance: Radiance, air: Atmosphere, settings: Settings) -> None:
    clear, least = int(clear_bands(air, settings).sum()), settings.least_bands
    if clear < least:
        raise BlindpixError(
            f"{radiance.name} has {clear} usable band(s) with a transmittance of "
            f"{settings.min_transmittance:g} or more, and {settings.method} needs {least}. Check "
            f"the atmosphere and MIN_TRANSMITTANCE{', or choose METHOD=auto' if clear else ''}."
        )


def _lacks_sky(job: Job, radiance: Radiance, air: Atmosphere, settings: Settings) -> bool:
    """Tell whether there is no downwelling, and the scene is too noisy to do without it."""
    spectra = radiance.some_spectra()
    if not job["ATMOSPHERE"] or air.downwelling.any() or not len(spectra):
        return not job["ATMOSPHERE"]
    _require_clear(radiance, air, settings)
    doubt = Separator(air, settings, radiance.noise).separate(spectra).doubt
    return bool(has(doubt, Doubt.UNDETERMINED).mean() > 0.5)


def _write(
    job: Job, radiance: Radiance, separator: Separator, best: Combined, limit: float
) -> Array:
    """Write the rasters, and count the pixels that have each value of doubt."""
    source = radiance.source
    image = source.info.with_bands(["temperature"]).with_meaning("f4", nodata=np.nan, unit="K")
    cube = source.info.with_meaning("f4", nodata=np.nan)
    infos = {
        "TEMPERATURE": image,
        "EMISSIVITY": cube,
        "QUALITY": cube.with_bands(_QUALITY_BANDS),
        "TEMPERATURE_UNCERTAINTY": image,
        "EMISSIVITY_UNCERTAINTY": cube,
    }
    kinds = {
        key: "uncertainty" if "UNCERTAINTY" in key else "data" for key in infos if job.has(key)
    }
    writers = {key: job.writer(key, infos[key], kind=kind) for key, kind in kinds.items()}

    def retrieve(span: Span) -> tuple[dict[str, Array], Array, int]:
        spectra, sigma, mostly_repaired, wild = radiance.pixels(
            span, use_repaired=job["USE_REPAIRED"]
        )
        found = separator.separate(spectra, sigma)
        doubt = found.doubt
        doubt[found.residual > limit] |= Doubt.POOR_FIT
        doubt[mostly_repaired] |= Doubt.REPAIRED
        values = _values(writers, separator, best, found, spectra, sigma)
        shape = span[1] - span[0], source.plane[1], -1
        frames = {
            key: values[key].reshape(shape).transpose(0, 2, 1).astype(np.float32, "C")
            for key in writers
        }
        return frames, doubt.reshape(shape[:2]), wild

    counts, poor, left_out = np.zeros(256, np.int64), np.zeros(source.plane[1]), 0
    for frames, doubt, wild in job.map(retrieve, source.spans(job.block_frames), 1.0):
        counts += np.bincount(doubt.ravel(), minlength=256)
        poor, left_out = poor + has(doubt, Doubt.POOR_FIT).sum(0), left_out + wild
        for key, writer in writers.items():
            writer.append(frames[key])
    if left_out:
        job.warn(
            f"{left_out:,} samples of {source.name} are many times as bright as the bands beside "
            "them, and get no weight. They may be uncalibrated, or from unrepaired elements."
        )
    if limit >= 0 and (columns := np.flatnonzero(poor > source.shape[0] / 2)).size:
        job.warn(
            f"{columns.size:,} column(s) of {source.name} fit poorly in most lines, the first at "
            f"sample {columns[0]} from 0, and their temperatures may be far off. QUALITY shows "
            "them. Unless they see an unusual material, clean the cube first."
        )
    return counts


def _values(
    wanted: Collection[str],
    separator: Separator,
    best: Combined,
    found: Retrieval,
    spectra: Array,
    sigma: Array | None,
) -> dict[str, Array]:
    """Return the `wanted` outputs. A method errs as the `best` one does, and by their distance."""
    values = {"TEMPERATURE": found.temperature}
    if any("EMISSIVITY" in key for key in wanted):
        values["EMISSIVITY"] = separator.emissivity(spectra, found.temperature)
    if set(wanted) <= set(values):
        return values
    surest = found if separator is best else best.separate(spectra, sigma)
    error = np.hypot(found.temperature - surest.temperature, surest.uncertainty)
    values["TEMPERATURE_UNCERTAINTY"] = error
    values["QUALITY"] = np.stack([found.residual, found.doubt, error], 1)
    if "EMISSIVITY_UNCERTAINTY" in wanted:
        apart = values["EMISSIVITY"] - best.emissivity(spectra, surest.temperature)
        error = best.emissivity_error(spectra, surest, sigma)
        values["EMISSIVITY_UNCERTAINTY"] = np.hypot(apart, error)
    return values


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
    if undetermined > _NOTABLE_FRACTION:
        job.warn(
            f"{settings.method} could not fix the temperature of {undetermined:.0%} of the pixels, "
            "and QUALITY marks them. Bare metal, unrepaired elements, a wrong atmosphere or a sky "
            "without sharp lines can cause this."
        )
