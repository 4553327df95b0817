"""The main job: find the faulty elements, calibrate if asked to, and repair."""

from __future__ import annotations

from dataclasses import replace

from ..algorithms.codes import Array
from ..algorithms.model.fit import Fit, Plan
from ..algorithms.published import citations
from ..engine.job import Job
from ..engine.sources import Source, Stage
from ..workflows.pipeline.calibrate import Calibration
from ..workflows.pipeline.captures import add_references_beside
from ..workflows.pipeline.cleaning import fit_cleaning
from ..workflows.pipeline.detector import (
    Applied,
    cleaned,
    fit_model,
    given_model,
    repair_method,
    with_sigma,
)
from ..workflows.pipeline.liu2022 import paper_calibration, union_mask, without_spikes
from ..workflows.pipeline.references import References
from ..workflows.pipeline.repaired_references import matching_repair, save_references
from ..workflows.pipeline.resampled import allow_for_resampling
from ..workflows.pipeline.review import begin_review, end_review, repaired, warn_of_layout
from ..workflows.pipeline.slanted import as_cleaning_asks
from ..workflows.pipeline.uncertainty import is_wanted
from ..workflows.pipeline.uniformity import (
    account_for_uniformity,
    check_uniformity,
    cleaning_request,
)
from .common import review, shared
from .common.dark_gain import REPAIRED_REFERENCES
from .common.parameters import Choice
from .common.tool import CLEAN, tool


@tool(
    id="clean",
    title="Clean a recording",
    group=CLEAN,
    help="""
        Finds dead, hot, noisy and blinking detector pixels and repairs them. Choose the recording
        and press Run: all else is optional. Good samples stay as they are, and the flags record
        every change.

        Thermal push-broom flight: add the two black bodies. With their temperatures too, the
        output is radiance.

        Laboratory scanner: choose CALIBRATION=reflectance. The dark and white files beside the
        capture are found.

        Satellite product: give the band or the cube alone. On a map grid (Landsat, ECOSTRESS,
        EnMAP, PRISMA) it mends what it soundly can, and marks no detector elements. For faint
        stripes at any angle use blindpix:removestripes.

        Frame camera: give the stack of frames alone. For a folder of drone pictures use
        blindpix:cleanframes.""",
    tags=(
        *("bad pixel", "blind pixel", "dead pixel", "hot pixel", "stuck pixel", "defective pixel"),
        *("blinking", "flicker", "noise", "stripes", "repair", "fix", "reflectance", "radiance"),
        *("hyperspectral", "thermal", "infrared", "SWIR", "LWIR", "push-broom", "scanner"),
        *("Specim", "HySpex", "HyTES", "camera", "video", "drone", "FLIR"),
        *("satellite", "Landsat", "ECOSTRESS", "EnMAP", "PRISMA", "EMIT", "Hyperion"),
    ),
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
        replace(shared.LAYOUT, advanced=True),
        *shared.CALIBRATION_OPTIONS,
        shared.liu_method(
            f"liu2022 is the whole method of {citations.LIU_2022}. It needs both references, and "
            "alters good samples, for it takes sharp atmospheric lines for spikes."
        ),
        shared.IMAGING_ROWS,
        Choice(
            "UNIFORMITY",
            "Correct stripes and banding from the scene",
            "auto corrects calibrated output, and only for what the ground cannot have made; of "
            "the rest it says what it sees. on also corrects what is only likely the detector's. "
            "Both set flag 64.",
            choices=("auto", "on", "off"),
            labels={"on": "On, also where only likely the detector's", "off": "Off"},
            advanced=True,
        ),
        shared.CORRECTION,
        shared.FLAGS,
        shared.UNCERTAINTY,
        *shared.READING,
        replace(shared.REPAIRED, label="Cleaned"),
        shared.OUTPUT_MASK,
        shared.OUTPUT_FLAGS,
        replace(shared.OUTPUT_UNCERTAINTY, advanced=True),
        replace(shared.OUTPUT_CORRECTION, advanced=True),
        shared.REPORT,
        replace(review.EVIDENCE, advanced=True),
        *REPAIRED_REFERENCES,
    ),
    results=(*shared.MASK_COUNTS, shared.CHANGED_COUNT, shared.EXPECTED_ERROR),
)
def clean(job: Job) -> None:
    if job.has("REPORT"):  # slow to load, and if matplotlib is missing that shows before any work
        from ..workflows.report.cleaning import write_report
        from ..workflows.report.comparison import Comparison
    source = job.source("INPUT")
    wanted = Calibration.of(job, source, "none")
    if job["FIND_REFERENCES"]:
        add_references_beside(job)
    allow_for_resampling(job, source)
    warn_of_layout(job, source)
    check_uniformity(job)
    method = _adaptive if job["METHOD"] == "adaptive" else _liu2022
    found, result, mask = method(job, source, References(job, source), wanted)
    page = None
    if job.has("REPORT"):
        calibrated = replace(found.model.without_repairs(), uniformity=None, validity=None)
        page = Comparison(job, Applied(job, source, calibrated), result)
    job.save(result, page.blocks() if page else None)
    end_review(job, mask, "OUTPUT_MASK", done=repaired)
    if page:
        write_report(job, page, mask, wanted.kind, found)


def _adaptive(
    job: Job, source: Source, references: References, wanted: Calibration
) -> tuple[Fit, Source, Array]:
    """Return the fit, the result, and a mask that is complete once that is read."""
    source, slanted = as_cleaning_asks(job, source)
    found = fit_cleaning(
        job, source, references, wanted, errors=is_wanted(job), uniformity=not slanted
    )
    model = found.model
    save_references(job, source, references, model.mask, matching_repair(source, model))
    return found, *cleaned(job, source, model)


def _liu2022(
    job: Job, source: Source, references: References, wanted: Calibration
) -> tuple[Fit, Source, Array]:
    """Do as `_adaptive` by the paper, which repairs the counts and then calibrates them."""
    mask, method = begin_review(job, source), repair_method(source, "neighbours")
    if job["DETECT"]:
        mask = mask | union_mask(job, references, job["IMAGING_ROWS"]) | wanted.faults(job, source)
    fill = method.classic(method.wanted(mask), source.kind, None)
    save_references(job, source, references, mask, lambda each: Stage(each, fill.repair))
    known = paper_calibration(job, source, references, mask, wanted)
    request = cleaning_request(job, source, given_model(job, source, mask, known))
    plan = Plan(uniformity=request, repair=method)
    found = fit_model(job, source, mask, plan, known, references)
    account_for_uniformity(job, source, found)
    calibrated = Applied(job, Stage(source, fill.repair), found.model.without_repairs())
    result, mask = without_spikes(job, calibrated, mask)
    return found, with_sigma(job, source, result, found.model), mask
