"""The main job: find the faulty elements, calibrate if asked to, and repair."""

from __future__ import annotations

from dataclasses import replace

from ..algorithms.codes import Array
from ..engine.job import Job
from ..engine.sources import Source
from ..workflows.detect_references import adaptive_mask
from ..workflows.detect_scene import scene_mask
from ..workflows.pipeline.calibrate import Calibration, calibrated
from ..workflows.pipeline.captures import chosen_references
from ..workflows.pipeline.flicker import without_flicker
from ..workflows.pipeline.liu2022 import union_mask
from ..workflows.pipeline.references import References
from ..workflows.pipeline.repair import repaired
from ..workflows.pipeline.resampled import warn_if_resampled
from ..workflows.repair_blinks import without_blinks
from .common import citations, shared
from .common.tool import CLEAN, tool

Chain = tuple[Source, Source, Array]  # only calibrated, repaired too, and the mask


@tool(
    id="clean",
    title="Clean a recording",
    group=CLEAN,
    help=f"""
        Finds dead, hot, noisy and blinking detector elements and repairs their samples. Start
        here. Good samples stay as they are, and the flags record every change.

        Give the two references if you have them. With their temperatures too, the output is
        radiance. Without references the scene alone is used. The recording must be as the
        detector saw it, not resampled to a map.

        liu2022 is the whole method of {citations.LIU_2022}. It needs both references. Its second
        stage takes sharp atmospheric lines for spikes and so alters good samples: use it for
        comparison.""",
    tags=("bad pixel", "blind pixel", "dead", "blinking", "hyperspectral", "thermal", "repair"),
    parameters=(
        shared.INPUT,
        shared.optional(shared.COLD),
        shared.optional(shared.WARM),
        shared.FIND_REFERENCES,
        shared.DARK,
        replace(shared.optional(shared.MASK), label="Elements known to be faulty", advanced=True),
        shared.LAYOUT,
        *shared.CALIBRATION_OPTIONS,
        shared.liu_method("adaptive, or the paper's method."),
        shared.IMAGING_ROWS,
        shared.FLAGS,
        *shared.READING,
        replace(shared.REPAIRED, label="Cleaned"),
        shared.OUTPUT_MASK,
        shared.OUTPUT_FLAGS,
        shared.REPORT,
    ),
    results=(*shared.MASK_COUNTS, shared.CHANGED_COUNT, shared.EXPECTED_ERROR),
)
def clean(job: Job) -> None:
    if job.has("REPORT"):  # slow to load, and if matplotlib is missing that shows before any work
        from ..workflows.report.cleaning import CleanReport
    source = job.source("INPUT")
    wanted = Calibration.of(job, source, "none")
    if job["FIND_REFERENCES"]:
        found = chosen_references(job["INPUT"], job["COLD"], job["WARM"], job.options)
        for key, name in zip(("COLD", "WARM"), found):
            if name and not job.has(key):
                job.add_input(key, name)
    warn_if_resampled(job, source)
    before, result, mask = (_liu2022 if job["METHOD"] == "liu2022" else _adaptive)(
        job, source, wanted
    )
    page = CleanReport(job, before, result) if job.has("REPORT") else None
    job.save(result, page.blocks() if page else None)
    job.save_mask(mask, "OUTPUT_MASK")
    if page:
        page.write(mask, wanted.kind)


def _adaptive(job: Job, source: Source, wanted: Calibration) -> Chain:
    references = References(job, source)
    mask = job.mask(source)
    if references.cold or references.darks:
        mask = mask | adaptive_mask(job, references)
    source = before = calibrated(job, source, references, mask, wanted, "adaptive")
    mask = mask | scene_mask(job, source)
    raw = references if wanted.kind == "none" else None
    source = repaired(job, source, mask, raw.correction(mask) if raw else None, "adaptive")
    if source.staring:
        return before, *without_flicker(job, source, mask)
    return before, *without_blinks(job, source, mask, raw, "adaptive")


def _liu2022(job: Job, source: Source, wanted: Calibration) -> Chain:
    references = References(job, source)
    mask = job.mask(source) | union_mask(job, references, job["IMAGING_ROWS"])
    before = source
    if job.has("REPORT"):
        before = calibrated(job, source, references, mask, wanted, "liu2022")
    source = repaired(job, source, mask, None, "neighbours")
    source = calibrated(job, source, references, mask, wanted, "liu2022")
    return before, *without_blinks(job, source, mask, None, "liu2022")
