"""The main job: find the faulty elements, calibrate if asked to, and repair."""

from __future__ import annotations

from dataclasses import replace

from ..algorithms.codes import Array
from ..engine.job import Job
from ..engine.sources import Source, Stage
from ..workflows.pipeline.calibrate import Calibration
from ..workflows.pipeline.captures import chosen_references
from ..workflows.pipeline.detector import FittedDetector
from ..workflows.pipeline.flicker import without_flicker
from ..workflows.pipeline.liu2022 import paper_calibrated, union_mask, without_spikes
from ..workflows.pipeline.references import References
from ..workflows.pipeline.repair import fixed_repairs
from ..workflows.pipeline.resampled import warn_if_resampled
from ..workflows.pipeline.review import begin_review, end_review, repaired, warn_of_layout
from .common import citations, review, shared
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
        review.KEEP,
        review.DETECT,
        review.SENSITIVITY,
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
        review.EVIDENCE,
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
    warn_of_layout(job, source)
    before, result, mask = (_liu2022 if job["METHOD"] == "liu2022" else _adaptive)(
        job, source, wanted
    )
    page = CleanReport(job, before, result) if job.has("REPORT") else None
    job.save(result, page.blocks() if page else None)
    end_review(job, mask, "OUTPUT_MASK", done=repaired)
    if page:
        page.write(mask, wanted.kind)


def _adaptive(job: Job, source: Source, wanted: Calibration) -> Chain:
    references, mask = References(job, source), begin_review(job, source)
    if job["DETECT"] and (references.cold or references.darks):
        mask = mask | references.faults()
    detector = FittedDetector(job, source, mask, references, wanted)
    if job["DETECT"]:
        detector.mask = mask | detector.scene_faults()
    rescaled, fill = fixed_repairs(job, detector, "adaptive")
    if source.staring:
        return detector.source, *without_flicker(job, Stage(rescaled, fill.repair), detector.mask)
    steady, mask = detector.without_transients(rescaled)  # first, so that no blink enters the fill
    return detector.source, Stage(steady, fill.repair), mask


def _liu2022(job: Job, source: Source, wanted: Calibration) -> Chain:
    references, mask = References(job, source), begin_review(job, source)
    if job["DETECT"]:
        mask = mask | union_mask(job, references, job["IMAGING_ROWS"])
    counts = Stage(
        source, fixed_repairs(job, FittedDetector(job, source, mask), "neighbours")[1].repair
    )
    before, after = (
        paper_calibrated(job, each, references, mask, wanted) for each in (source, counts)
    )
    return before, *without_spikes(job, after, mask)
