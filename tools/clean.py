"""The main job: find the faulty elements, calibrate if asked to, and repair."""

from __future__ import annotations

from dataclasses import replace

from ..algorithms.codes import Array
from ..algorithms.published import citations
from ..engine.job import Job
from ..engine.sources import Source, Stage
from ..workflows.pipeline.calibrate import Calibration
from ..workflows.pipeline.captures import chosen_references
from ..workflows.pipeline.detector import FittedDetector
from ..workflows.pipeline.flicker import without_flicker
from ..workflows.pipeline.liu2022 import paper_calibrated, union_mask, without_spikes
from ..workflows.pipeline.references import References
from ..workflows.pipeline.repair import fixed_repairs
from ..workflows.pipeline.repaired_references import matching_repair, save_references
from ..workflows.pipeline.resampled import warn_if_resampled
from ..workflows.pipeline.review import begin_review, end_review, repaired, warn_of_layout
from ..workflows.pipeline.uncertainty import with_uncertainty
from ..workflows.pipeline.uniformity import SceneCorrection
from .common import review, shared
from .common.dark_gain import REPAIRED_REFERENCES
from .common.parameters import Choice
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
        radiance. Dark frames and a maker's gain file calibrate it as well. Without references the
        scene alone is used. The recording must be as the detector saw it, not resampled to a map.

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
        Choice(
            "UNIFORMITY",
            "Correct stripes and banding from the scene",
            "auto corrects calibrated output, as part of its calibration and without a flag; of "
            "other output it only says what it sees. on always corrects, and sets flag 64.",
            choices=("auto", "on", "off"),
        ),
        shared.CORRECTION,
        shared.FLAGS,
        shared.UNCERTAINTY,
        *shared.READING,
        replace(shared.REPAIRED, label="Cleaned"),
        shared.OUTPUT_MASK,
        shared.OUTPUT_FLAGS,
        shared.OUTPUT_UNCERTAINTY,
        shared.OUTPUT_CORRECTION,
        shared.REPORT,
        review.EVIDENCE,
        *REPAIRED_REFERENCES,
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
    adaptive = job["METHOD"] == "adaptive"
    uniformity = SceneCorrection(job, calibrated=adaptive and wanted.kind != "none")
    before, result, mask = (_adaptive if adaptive else _liu2022)(job, source, wanted, uniformity)
    page = CleanReport(job, before, result) if job.has("REPORT") else None
    job.save(result, page.blocks() if page else None)
    end_review(job, mask, "OUTPUT_MASK", done=repaired)
    if page:
        page.write(mask, wanted.kind, uniformity)


def _adaptive(job: Job, source: Source, wanted: Calibration, uniformity: SceneCorrection) -> Chain:
    references, mask = References(job, source), begin_review(job, source)
    if job["DETECT"]:
        mask = mask | wanted.faults(job, source)
    if job["DETECT"] and (references.cold or references.darks):
        mask = mask | references.faults()
    detector = FittedDetector(job, source, mask, references, wanted, uniformity)
    before = detector.source
    detector.correct_uniformity()
    if job["DETECT"]:
        detector.mask = mask | detector.scene_faults()
    save_references(job, source, references, detector.mask, matching_repair(detector))
    rescaled, fill = fixed_repairs(job, detector, "adaptive")
    if source.staring:
        result, mask = without_flicker(job, Stage(rescaled, fill.repair), detector.mask)
    else:  # the transients go first, so that no blink enters the fill
        steady, mask = detector.without_transients(rescaled)
        result = Stage(steady, fill.repair)
    return before, with_uncertainty(job, result, detector, references), mask


def _liu2022(job: Job, source: Source, wanted: Calibration, uniformity: SceneCorrection) -> Chain:
    references, mask = References(job, source), begin_review(job, source)
    if job["DETECT"]:
        mask = mask | union_mask(job, references, job["IMAGING_ROWS"]) | wanted.faults(job, source)
    fill = fixed_repairs(job, FittedDetector(job, source, mask), "neighbours")[1]
    counts = Stage(source, fill.repair)
    save_references(job, source, references, mask, lambda each: Stage(each, fill.repair))
    before, after = (
        paper_calibrated(job, each, references, mask, wanted) for each in (source, counts)
    )
    if uniformity.flag or job.has("OUTPUT_CORRECTION"):
        uniformity.fit(after, mask, None)
    detector = FittedDetector(job, uniformity.corrected(before), mask)
    result, mask = without_spikes(job, uniformity.corrected(after), mask)
    return before, with_uncertainty(job, result, detector, references), mask
