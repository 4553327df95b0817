"""Faulty elements, from uniform references."""

from __future__ import annotations

from dataclasses import replace

from ..algorithms.published import citations
from ..algorithms.thresholds import DEFAULTS
from ..engine.job import Job
from ..workflows.pipeline.liu2022 import union_mask
from ..workflows.pipeline.references import References
from ..workflows.pipeline.review import begin_review, end_review
from .common import review, shared
from .common.parameters import Number
from .common.tool import REFERENCES, tool


@tool(
    id="detectreferences",
    title="Find faulty elements in references",
    group=REFERENCES,
    help=f"""
        Finds dead, hot, weak, inverted, noisy, drifting and blinking elements in uniform views:
        black bodies, or a dark and a white reference. Choose it whenever you have such views.

        adaptive compares each element's response, level and noise with its neighbours. It works
        with one reference or a few frames, and the log says which tests it had to skip.

        liu2022 is the union of that paper's three masks, and needs both references. It flags some
        good elements too. Source: {citations.LIU_2022}.""",
    tags=("black body", "dark", "white", "bad pixel map", "dead", "hot", "noisy"),
    parameters=(
        shared.COLD,
        shared.optional(shared.WARM),
        shared.DARK,
        shared.LAYOUT,
        shared.liu_method("adaptive, or the paper's method."),
        Number(
            "THRESHOLD",
            "Threshold (robust sigma, adaptive)",
            "How far from its neighbours an element must lie, in robust standard deviations. "
            "SENSITIVITY scales it.",
            default=DEFAULTS.outlier,
            advanced=True,
            above=0,
        ),
        shared.MONITOR_ROWS,
        shared.IMAGING_ROWS,
        review.KEEP,
        review.SENSITIVITY,
        *shared.READING,
        shared.MASK_AS_OUTPUT,
        review.EVIDENCE,
    ),
    results=shared.MASK_COUNTS,
)
def detect_references(job: Job) -> None:
    job.limits = replace(job.limits, outlier=job["THRESHOLD"])
    source = job.source("COLD")
    references = References(job, source)
    begin_review(job, source)
    if job["METHOD"] == "liu2022":
        end_review(job, union_mask(job, references, job["IMAGING_ROWS"]))
    else:
        end_review(job, references.faults())
