"""Repair of the elements that a mask names."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ..algorithms.published import citations
from ..engine.job import Job
from ..engine.sources import Stage
from ..workflows.pipeline.calibrate import Calibration
from ..workflows.pipeline.detector import FittedDetector
from ..workflows.pipeline.references import References
from ..workflows.pipeline.repair import blanked, faulty_elements, fixed_repairs
from ..workflows.pipeline.repaired_references import matching_repair, save_references
from ..workflows.pipeline.review import begin_review
from ..workflows.pipeline.uncertainty import with_uncertainty
from .common import review, shared
from .common.dark_gain import GAIN, REPAIRED_REFERENCES
from .common.parameters import Switch
from .common.tool import REPAIR, tool


@tool(
    id="repair",
    title="Repair masked elements",
    group=REPAIR,
    help=f"""
        Gives the elements in a mask new values in every frame. All other samples stay bit for bit
        as they are. Choose it when you already have a mask. For raw counts add both references,
        so that the elements' gains and offsets are taken out for the prediction.

        adaptive learns from the scene how a pixel's bands predict each other, and uses
        neighbouring pixels where that does better. The log gives the expected error. An element
        that is only miscalibrated keeps its data: its gain and offset are measured in the scene
        and undone. If that does not bring it into line it is replaced.

        rescale does the same from neighbouring pixels alone, band by band. Choose it for stripes
        in bands that have little in common.

        quadratic fits a parabola down each column of an interferometer's frames. Where fringes are
        too narrow for that, it adds what the same fit misses in the neighbouring columns. Source:
        {citations.LIU_TEMPLATES}.

        neighbours is the mean of the good elements in a 3x3 window that grows until it holds one.
        Source: {citations.LIU_2022}.

        spatial interpolates within the image, and spectral along the spectrum. nodata invents
        nothing: it marks the samples as no-data.""",
    tags=("interpolate", "fill", "bad pixel", "replace", "destripe"),
    parameters=(
        shared.INPUT,
        shared.MASK,
        shared.optional(shared.COLD),
        shared.optional(shared.WARM),
        replace(shared.DARK, help="They give the elements' offsets, for the prediction."),
        replace(GAIN, help="The maker's gains that will be applied later. The repair suits them."),
        shared.LAYOUT,
        shared.method(
            "How new values are found.",
            "adaptive",
            "neighbours",
            "spatial",
            "spectral",
            "quadratic",
            "rescale",
            "nodata",
        ),
        Switch(
            "REPLACE_BLINKING",
            "Replace blinking elements too",
            "Discards all their samples, the good ones too. Otherwise they are left for "
            "blindpix:repairblinks.",
            advanced=True,
        ),
        review.KEEP,
        shared.FLAGS,
        shared.UNCERTAINTY,
        shared.MONITOR_ROWS,
        *shared.READING,
        shared.REPAIRED,
        shared.OUTPUT_FLAGS,
        shared.OUTPUT_UNCERTAINTY,
        *REPAIRED_REFERENCES,
    ),
    results=(shared.CHANGED_COUNT, shared.EXPECTED_ERROR),
)
def repair(job: Job) -> None:
    source, method = job.source("INPUT"), job["METHOD"]
    mask, blinking = begin_review(job, source), job["REPLACE_BLINKING"]
    references = References(job, source)
    if method == "nodata":
        wanted = faulty_elements(mask, source, blinking=blinking)
        save_references(job, source, references, wanted, lambda each: blanked(each, wanted))
        result = blanked(source, wanted) if wanted.any() else source
        job.save(with_uncertainty(job, result, FittedDetector(job, source, mask), references))
        return
    # Liu et al. repair the references alike, and the gains cancel in the calibration.
    alike = method == "neighbours"
    detector = FittedDetector(
        job, source, mask, None if alike else references, Calibration.none(job, source)
    )
    rescaler, fill = fixed_repairs(job, detector, method, replace_blinking=blinking)
    matching = partial(Stage, treat=fill.repair) if alike else matching_repair(detector)
    save_references(job, source, references, mask, matching)
    rescaled = Stage(detector.source, rescaler.repair) if rescaler else detector.source
    job.save(with_uncertainty(job, Stage(rescaled, fill.repair), detector, references))
