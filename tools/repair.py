"""Repair of the elements that a mask names."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ..algorithms.codes import Defect, has
from ..algorithms.model.fit import Plan
from ..algorithms.published import citations
from ..engine.job import Job
from ..engine.sources import Stage
from ..workflows.pipeline.calibrate import Calibration, from_references
from ..workflows.pipeline.detector import Applied, fit_model, repair_method, with_sigma
from ..workflows.pipeline.nodata import as_nodata
from ..workflows.pipeline.references import References
from ..workflows.pipeline.repaired_references import matching_repair, save_references
from ..workflows.pipeline.review import begin_review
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
    source, name = job.source("INPUT"), job["METHOD"]
    mask, blinking = begin_review(job, source), job["REPLACE_BLINKING"]
    references, method = References(job, source), repair_method(source, name, blinking=blinking)
    wanted = method.wanted(mask)
    if name == "nodata":
        save_references(job, source, references, wanted, lambda each: as_nodata(each, wanted))
        model = fit_model(job, source, mask, references=references).model
        job.save(
            with_sigma(job, source, as_nodata(source, wanted) if wanted.any() else source, model)
        )
        return
    if name == "rescale" and wanted.any() and has(mask[wanted], Defect.NEVER_TRUST).all():
        job.warn("MASK marks no element as only miscalibrated: all are replaced, none rescaled.")
    # Liu et al. repair the references alike, and the gains cancel in the calibration.
    alike, counts = name == "neighbours", Calibration.none(job, source)
    known = None if alike else from_references(job, source, references, mask, counts)
    model = fit_model(job, source, mask, Plan(repair=method), known, references).model
    matching = matching_repair(source, model)
    if alike and model.fill:
        matching = partial(Stage, treat=model.fill.repair)
    save_references(job, source, references, mask, matching)
    job.save(Applied(job, source, model))
