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

Chain = tuple[Source, Source, Array]  # only calibrated, repaired too, and the mask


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
    report: FileName | None = None,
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
    if report:  # slow to load, and if matplotlib is missing that shows before any work is done
        from .report.cleaning import CleanReport
    cold, warm = chosen_references(input, cold, warm, find_references, options)
    references = {"COLD": cold, "WARM": warm, "DARK": dark}
    with Job(
        "clean",
        inputs={"INPUT": input, **references, "MASK": mask, "FLAGS": flags},
        outputs={"OUTPUT": output, "OUTPUT_MASK": output_mask, "OUTPUT_FLAGS": output_flags},
        documents={"REPORT": report},
        settings={"method": method, "imaging_rows": imaging_rows, **asdict(wanted)},
        **options,
    ) as job:
        source = job.source("INPUT")
        if wanted.calibration != "none":
            wanted.targets(source)  # fails before any work if wavelengths are missing
        warn_if_resampled(job, source)
        if method == "liu2022":
            before, result, codes = _liu2022(job, source, wanted, imaging_rows)
        else:
            before, result, codes = _adaptive(job, source, wanted)
        page = CleanReport(job, before, result) if report else None
        job.save(result, page.blocks() if page else None)
        job.save_mask(codes, "OUTPUT_MASK")
        if page:
            page.write(codes, wanted.calibration)
    return job.results


def _adaptive(job: Job, source: Source, wanted: Calibration) -> Chain:
    references = References(job, source)
    mask = job.mask(source)
    if references.cold or references.darks:
        mask = mask | adaptive_mask(job, references)
    source = before = calibrated(job, source, references, mask, wanted, "adaptive")
    mask = mask | scene_mask(job, source)
    raw = references if wanted.calibration == "none" else None
    source = repaired(job, source, mask, raw.evening(mask) if raw else None, "adaptive")
    if source.staring:
        return before, *without_flicker(job, source, mask)
    return before, *without_blinks(job, source, mask, raw, "adaptive")


def _liu2022(job: Job, source: Source, wanted: Calibration, imaging_rows: str | None) -> Chain:
    references = References(job, source)
    mask = job.mask(source) | union_mask(job, references, imaging_rows)
    before = source
    if job.has("REPORT"):
        before = calibrated(job, source, references, mask, wanted, "liu2022")
    source = repaired(job, source, mask, None, "neighbours")
    source = calibrated(job, source, references, mask, wanted, "liu2022")
    return before, *without_blinks(job, source, mask, None, "liu2022")
