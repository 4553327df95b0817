"""A mask, or flags, scored against the truth."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..algorithms.codes import Array, Defect, Flag, has
from ..algorithms.errors import BlindpixError
from ..engine.job import Job
from ..formats.masks.rasters import VERDICTS, flags_info, require_flags
from ..formats.raster.info import RasterInfo
from ..formats.raster.recording import Recording
from ..workflows.pipeline.masks import matching_masks
from ..workflows.pipeline.placement import whole_source
from .common.parameters import Raster, RasterOutput, Result, Switch
from .common.tool import MASKS, tool

_FAULTY = Flag.REPAIRED | Flag.UNREPAIRED


@tool(
    id="comparemasks",
    title="Compare a mask with the truth",
    group=MASKS,
    help="""
        Counts the bad elements that a mask finds and misses, and the good ones that it flags.
        Choose it to score a detector against a simulation or an instrument team's map. The class
        of a fault does not matter.

        Given two flags rasters, it counts samples instead. A sample is bad if it was repaired or
        is known to be bad; saturation, no-data and a non-uniformity correction do not count.""",
    tags=("score", "accuracy", "validation", "false alarm"),
    parameters=(
        Raster("INPUT", "Mask or flags to score", "A detector's mask, or a repair's flags."),
        Raster("REFERENCE", "True mask or flags", "Those that are taken to be right."),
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
    rasters = [job.recordings(key)[0] for key in ("INPUT", "REFERENCE")]
    of_flags = any(raster.info.recorded("KIND") == "flags" for raster in rasters)
    counts = _compare_flags(job, *rasters) if of_flags else _compare_elements(job)
    good, found, missed, false = counts.tolist()
    job.results.update(FOUND=found, MISSED=missed, FALSE=false)
    job.results["MISSED_RATE"] = missed / max(found + missed, 1)
    job.results["FALSE_RATE"] = false / max(good + false, 1)
    unit = "Samples" if of_flags else "Elements"
    job.info(f"{unit}: {found:,} found, {missed:,} missed, {false:,} false.")


def _compare_elements(job: Job) -> Array:
    bits = Defect.BAD | (Defect.BLINKING if job["COUNT_BLINKING"] else 0)
    verdict = _verdict(*(has(codes, bits) for codes in matching_masks(job, "INPUT", "REFERENCE")))
    if job.has("OUTPUT"):
        rows, columns = verdict.shape
        info = RasterInfo((1, rows, columns), verdict.dtype, legend=VERDICTS)
        job.writer("OUTPUT", info, kind="comparison", layout="staring").append(verdict[None])
    return np.bincount(verdict.ravel(), minlength=4)


def _compare_flags(job: Job, flags: Recording, truth: Recording) -> Array:
    for each, other in ((flags, truth), (truth, flags)):
        if each.info.recorded("KIND") not in (None, "flags") or each.info.shape != other.info.shape:
            raise BlindpixError(
                f"{flags.name} and {truth.name} are not flags of one size. Choose two masks, or "
                "two flags rasters of one recording."
            )
        require_flags(each, other)
    job.layout = flags.info.recorded("LAYOUT") or truth.info.recorded("LAYOUT") or job.layout
    flags, truth = (replace(each, layout=job.layout) for each in (flags, truth))
    writer = None
    if job.has("OUTPUT"):
        info = replace(flags_info(flags.info), legend=VERDICTS)
        writer = job.writer("OUTPUT", info, kind="comparison")
    counts, start = np.zeros(4, np.int64), 0
    for block in job.blocks(whole_source(flags), 1.0):
        true = truth.read(start, start + len(block))
        verdict = _verdict(has(block.values, _FAULTY), has(true, _FAULTY))
        counts += np.bincount(verdict.ravel(), minlength=4)
        start += len(block)
        if writer:
            writer.append(verdict)
    return counts


def _verdict(flagged: Array, bad: Array) -> Array:
    return np.select([flagged & bad, bad, flagged], [1, 2, 3], 0).astype(np.uint8)
