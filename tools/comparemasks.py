"""A mask scored against the truth."""

from __future__ import annotations

import numpy as np

from ..algorithms.codes import Defect, has
from ..engine.job import Job
from ..formats.masks.rasters import VERDICTS
from ..formats.raster.info import RasterInfo
from ..workflows.pipeline.masks import matching_masks
from .common.parameters import Raster, RasterOutput, Result, Switch
from .common.tool import MASKS, tool


@tool(
    id="comparemasks",
    title="Compare a mask with the truth",
    group=MASKS,
    help="""
        Counts the bad elements that a mask finds and misses, and the good ones that it flags.
        Choose it to score a detector against a simulation or an instrument team's map. The class
        of a fault does not matter.""",
    tags=("score", "accuracy", "validation", "false alarm"),
    parameters=(
        Raster("INPUT", "Mask to score", "A detector's output."),
        Raster("REFERENCE", "True mask", "The mask that is taken to be right."),
        Switch(
            "COUNT_BLINKING",
            "Count blinking elements as bad",
            "Otherwise an element that only blinks counts as good, in both masks.",
        ),
        RasterOutput(
            "OUTPUT", "Comparison", "0 good in both, 1 found, 2 missed, 3 false.", optional=True
        ),
    ),
    results=(
        Result("FOUND", "Bad elements found"),
        Result("MISSED", "Bad elements missed"),
        Result("FALSE", "Good elements flagged"),
        Result("MISSED_RATE", "Missed, as a fraction of the bad elements"),
        Result("FALSE_RATE", "False, as a fraction of the good elements"),
    ),
    layouts=(),
)
def compare_masks(job: Job) -> None:
    bits = Defect.BAD | (Defect.BLINKING if job["COUNT_BLINKING"] else 0)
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
