"""Faulty elements, from uniform references."""

from __future__ import annotations

from ..algorithms.codes import Array
from ..algorithms.detect.references import THRESHOLD, detect_faults
from ..algorithms.detect.steady_view import FRAMES_FOR_BLINKS, FRAMES_FOR_NOISE
from ..engine.job import Job
from .pipeline.references import References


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
