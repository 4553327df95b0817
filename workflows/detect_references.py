"""Faulty elements, from uniform references."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..algorithms.codes import Array
from ..algorithms.detect.references import THRESHOLD, detect_faults
from ..algorithms.detect.steady_view import FRAMES_FOR_BLINKS, FRAMES_FOR_NOISE
from ..algorithms.errors import require_choice
from ..formats.reader import FileName
from .job import Job
from .liu2022 import union_mask
from .options import Options, Results
from .references import References

if TYPE_CHECKING:
    from typing_extensions import Unpack

METHODS = ("adaptive", "liu2022")


def detect_references(
    *,
    cold: FileName,
    output: FileName,
    warm: FileName | None = None,
    dark: FileName | None = None,
    method: str = "adaptive",
    threshold: float = THRESHOLD,
    imaging_rows: str | None = None,
    **options: Unpack[Options],
) -> Results:
    """Write the mask of the elements that one or two references show to be faulty."""
    require_choice("METHOD", method, METHODS)
    with Job(
        "detectreferences",
        inputs={"COLD": cold, "WARM": warm, "DARK": dark},
        outputs={"OUTPUT": output},
        settings={"method": method, "threshold": threshold, "imaging_rows": imaging_rows},
        **options,
    ) as job:
        references = References(job, job.source("COLD"))
        if method == "liu2022":
            job.save_mask(union_mask(job, references, imaging_rows))
        else:
            job.save_mask(adaptive_mask(job, references, threshold))
    return job.results


def adaptive_mask(job: Job, references: References, threshold: float = THRESHOLD) -> Array:
    """Judge the elements by whichever references there are, and say which tests were skipped."""
    given = [r for r in (references.cold, references.warm, *references.darks) if r is not None]
    for reference in given:
        frames = reference.source.shape[0]
        if frames < FRAMES_FOR_BLINKS:
            skipped = "blink and drift" if frames >= FRAMES_FOR_NOISE else "noise, blink and drift"
            job.info(f"{reference.name} has {frames} frame(s): its {skipped} tests were skipped.")
    if references.warm:
        (first, warm), others = references.views, references.darks
    else:
        job.info("Without WARM the response test was skipped.")
        first, warm, others = given[0].imaging_view, None, given[1:]
    darks = [reference.imaging_view for reference in others]
    source = given[0].source
    mask = detect_faults(first, warm, darks, staring=source.staring, threshold=threshold)
    mask[source.ignored] = 0
    return mask
