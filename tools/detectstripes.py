"""Faulty columns, found band by band in the scene itself."""

from __future__ import annotations

from ..algorithms.detect import stripes
from ..algorithms.errors import BlindpixError
from ..algorithms.published import jung
from ..algorithms.thresholds import DEFAULTS
from ..engine.job import Job
from ..workflows.pipeline.resampled import warn_if_resampled
from ..workflows.pipeline.review import begin_review, end_review
from ..workflows.pipeline.stripes import adaptive_stripes_mask, profile_mask, too_small
from .common import review, shared
from .common.parameters import Number
from .common.tool import SCENE, tool

_THRESHOLDS = {
    "adaptive": stripes.THRESHOLD,
    "jung": jung.JUNG_THRESHOLD,
    "difference": jung.DIFFERENCE_THRESHOLD,
}


@tool(
    id="detectstripes",
    title="Find stripes",
    group=SCENE,
    help="""
        Finds the columns that draw stripes along the track, band by band and with no reference.
        Choose it for a satellite band that has not been resampled to a map. For stripes that run
        left to right choose the layout pushbroom-rotated.

        Stuck columns are marked dead or hot. A column that is only off in gain or offset is
        marked miscalibrated, and blindpix:repair rescales it and keeps its data.

        adaptive compares neighbouring columns line by line, so that coasts, clouds and borders
        raise no alarm, nor does a line that the optics have blurred. It also finds noisy and
        inverted columns.

        jung looks for peaks in the high-pass filtered column means, and needs a long image.
        Source: Jung, Kang, Lee and Won, The efficient method to detect defective detector of the
        SWIR band of SPOT 4.

        difference is the older rule that they improve on: it thresholds the derivative of the
        column means, and misses faulty columns that lie side by side.""",
    tags=("destripe", "striping", "satellite", "column", "dead detector", "SPOT", "push-broom"),
    parameters=(
        shared.INPUT,
        shared.LAYOUT,
        shared.method("How columns are judged.", *_THRESHOLDS),
        Number(
            "THRESHOLD",
            "Threshold (standard deviations)",
            "How far a column must stand out. By default 5 for adaptive, and otherwise 3.8. "
            "SENSITIVITY scales that of adaptive.",
            optional=True,
            advanced=True,
            minimum=1,
        ),
        Number(
            "LEAST_PERCENT",
            "Least error (% of the scene's range, adaptive)",
            "Columns that are miscalibrated by less are not marked, however sure the evidence.",
            default=0.5,
            advanced=True,
            minimum=0,
        ),
        Number(
            "CUTOFF",
            "Cut-off (cycles per pixel, jung)",
            "Slower changes across the track are the scene's. The paper's value is 0.06.",
            default=jung.JUNG_CUTOFF,
            advanced=True,
            above=0,
            below=0.5,
        ),
        review.KEEP,
        review.SENSITIVITY,
        *shared.READING,
        shared.MASK_AS_OUTPUT,
        review.EVIDENCE,
    ),
    results=shared.MASK_COUNTS,
)
def detect_stripes(job: Job) -> None:
    method = job["METHOD"]
    threshold = job.parameters["THRESHOLD"] = job["THRESHOLD"] or _THRESHOLDS[method]
    source = job.source("INPUT")
    if problem := too_small(source):
        raise BlindpixError(f"{problem} Choose a larger image, and check LAYOUT.")
    warn_if_resampled(job, source)
    known = begin_review(job, source)
    if method == "adaptive":
        threshold *= job.limits.outlier / DEFAULTS.outlier
        least = job["LEAST_PERCENT"] / 100
        asked = stripes.StripeLimits(threshold, least, least)
        mask = adaptive_stripes_mask(job, source, known, asked)
    else:
        mask = profile_mask(job, source, method, threshold, job["CUTOFF"])
    end_review(job, mask)
