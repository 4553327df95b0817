"""The main job: the single tools' steps, without the files between them."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING

from ..algorithms.codes import Array
from ..algorithms.errors import require_choice
from ..formats.reader import FileName
from .calibrate import Calibration, calibrated
from .captures import chosen_references
from .detect_references import adaptive_mask
from .detect_scene import scene_mask
from .job import Job
from .liu2022 import union_mask
from .options import Options, Results
from .references import References
from .repair import repaired
from .repair_blinks import without_blinks
from .resampled import warn_if_resampled
from .sources import Source
from .suppress_flicker import without_flicker

if TYPE_CHECKING:
    from typing_extensions import Unpack

METHODS = ("adaptive", "liu2022")


def clean(
    *,
    input: FileName,
    output: FileName,
    cold: FileName | None = None,
    warm: FileName | None = None,
    dark: FileName | None = None,
    mask: FileName | None = None,
    flags: FileName | None = None,
    output_mask: FileName | None = None,
    output_flags: FileName | None = None,
    method: str = "adaptive",
    calibration: str = "auto",
    cold_temperature: float | None = None,
    warm_temperature: float | None = None,
    blackbody_emissivity: float = 1.0,
    ambient_temperature: float | None = None,
    panel_reflectance: float = 1.0,
    imaging_rows: str | None = None,
    find_references: bool = False,
    **options: Unpack[Options],
) -> Results:
    """Find the faulty elements, calibrate if asked to, and repair."""
    require_choice("METHOD", method, METHODS)
    wanted = Calibration(
        calibration,
        cold_temperature,
        warm_temperature,
        blackbody_emissivity,
        ambient_temperature,
        panel_reflectance,
    ).resolved("none")
    cold, warm = chosen_references(input, cold, warm, find_references, options)
    references = {"COLD": cold, "WARM": warm, "DARK": dark}
    with Job(
        "clean",
        inputs={"INPUT": input, **references, "MASK": mask, "FLAGS": flags},
        outputs={"OUTPUT": output, "OUTPUT_MASK": output_mask, "OUTPUT_FLAGS": output_flags},
        settings={"method": method, "imaging_rows": imaging_rows, **asdict(wanted)},
        **options,
    ) as job:
        source = job.source("INPUT")
        if wanted.calibration != "none":
            wanted.targets(source)  # fails before any work if wavelengths are missing
        warn_if_resampled(job, source)
        if method == "liu2022":
            result, codes = _liu2022(job, source, wanted, imaging_rows)
        else:
            result, codes = _adaptive(job, source, wanted)
        job.save(result)
        job.save_mask(codes, "OUTPUT_MASK")
    return job.results


def _adaptive(job: Job, source: Source, wanted: Calibration) -> tuple[Source, Array]:
    references = References(job, source)
    mask = job.mask(source)
    if references.cold or references.darks:
        mask = mask | adaptive_mask(job, references)
    source = calibrated(job, source, references, mask, wanted, "adaptive")
    mask = mask | scene_mask(job, source)
    raw = references if wanted.calibration == "none" else None
    source = repaired(job, source, mask, raw.evening(mask) if raw else None, "adaptive")
    if source.staring:
        return without_flicker(job, source, mask, None)
    return without_blinks(job, source, mask, raw, "adaptive")


def _liu2022(
    job: Job, source: Source, wanted: Calibration, imaging_rows: str | None
) -> tuple[Source, Array]:
    references = References(job, source)
    mask = job.mask(source) | union_mask(job, references, imaging_rows)
    source = repaired(job, source, mask, None, "neighbours")
    source = calibrated(job, source, references, mask, wanted, "liu2022")
    return without_blinks(job, source, mask, None, "liu2022")
