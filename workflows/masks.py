"""Combining and comparing masks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..algorithms.codes import Array, Defect, has
from ..formats.info import RasterInfo
from ..formats.masks import VERDICTS, Mask, read_mask
from ..formats.reader import FileName
from .feedback import Feedback
from .job import Job
from .options import Results


def combine_masks(
    *, inputs: Sequence[FileName], output: FileName, feedback: Feedback | None = None
) -> Results:
    """Write the union of masks. An element keeps every class that any of them gives it."""
    with Job(
        "combinemasks", inputs={"INPUTS": inputs}, outputs={"OUTPUT": output}, feedback=feedback
    ) as job:
        job.save_mask(np.bitwise_or.reduce(matching_masks(job, "INPUTS")))
    return job.results


def compare_masks(
    *,
    input: FileName,
    reference: FileName,
    output: FileName | None = None,
    count_blinking: bool = False,
    feedback: Feedback | None = None,
) -> Results:
    """Score a mask against one that is taken as the truth."""
    with Job(
        "comparemasks",
        inputs={"INPUT": input, "REFERENCE": reference},
        outputs={"OUTPUT": output},
        settings={"count_blinking": count_blinking},
        feedback=feedback,
    ) as job:
        bits = Defect.BAD | (Defect.BLINKING if count_blinking else 0)
        flagged, bad = (has(codes, bits) for codes in matching_masks(job, "INPUT", "REFERENCE"))
        verdict = np.select([flagged & bad, bad, flagged], [1, 2, 3], 0).astype(np.uint8)
        good, found, missed, false = np.bincount(verdict.ravel(), minlength=4).tolist()
        job.results.update(FOUND=found, MISSED=missed, FALSE=false)
        job.results["MISSED_RATE"] = missed / max(found + missed, 1)
        job.results["FALSE_RATE"] = false / max(good + false, 1)
        job.info(f"{found:,} found, {missed:,} missed, {false:,} false.")
        if job.has("OUTPUT"):
            rows, columns = verdict.shape
            info = RasterInfo((1, rows, columns), verdict.dtype, legend=VERDICTS)
            job.writer("OUTPUT", info, kind="comparison", layout="staring").append(verdict[None])
    return job.results


def matching_masks(job: Job, *keys: str) -> list[Array]:
    """Read masks that must share a size and a layout. The job takes that layout for its record."""
    masks: list[Mask] = [read_mask(found) for key in keys for found in job.recordings(key)]
    model = next((mask for mask in masks if mask.layout), masks[0])
    for mask in masks:
        mask.require_fit(model.name, model.codes.shape, model.layout)
        if mask.layout is None:
            job.info(f"{mask.name} is not a Blindpix mask: every non-zero value counts as bad.")
    job.layout = model.layout or job.layout
    return [mask.codes for mask in masks]
