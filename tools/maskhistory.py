"""How often each element was faulty over many acquisitions."""

from __future__ import annotations

import numpy as np

from ..algorithms.codes import Defect, has, only_blinking
from ..algorithms.published import citations
from ..engine.job import Job
from ..formats.raster.info import RasterInfo
from ..workflows.pipeline.masks import matching_masks
from .common.parameters import RasterOutput, Rasters, Result
from .common.tool import MASKS, tool


@tool(
    id="maskhistory",
    title="Trace faults over many masks",
    group=MASKS,
    help=f"""
        Tells how often each element was bad, and how often it blinked, over the masks of many
        acquisitions. Choose it to find the elements that are prone to blink, or to follow the
        ageing of a detector.

        Source: {citations.HARRIS}, figure 5 and table V.""",
    tags=("history", "campaign", "frequency", "always bad", "ageing"),
    parameters=(
        Rasters("INPUTS", "Masks", "One mask for each acquisition, of the same size and layout."),
        RasterOutput(
            "OUTPUT",
            "History",
            "Two bands: the fractions of the masks, from 0 to 1, in which an element is bad and in "
            "which it only blinks.",
        ),
    ),
    results=(
        Result("ALWAYS_GOOD", "Fraction of the elements that are good in every mask"),
        Result("ALWAYS_BAD", "Fraction of the elements that are bad in every mask"),
    ),
    layouts=(),
)
def mask_history(job: Job) -> None:
    masks = matching_masks(job, "INPUTS")
    counts = np.zeros((2, *masks[0].shape))
    for mask in masks:
        counts += has(mask, Defect.BAD), only_blinking(mask)
    fractions = (counts / len(masks)).astype(np.float32)
    info = RasterInfo((2, fractions.shape[1], fractions.shape[2]), fractions.dtype)
    info = info.with_bands(["share bad", "share blinking"])
    job.writer("OUTPUT", info, kind="history", layout="staring").append(fractions)
    good, bad = float((counts.sum(0) == 0).mean()), float((counts[0] == len(masks)).mean())
    job.results.update(ALWAYS_GOOD=good, ALWAYS_BAD=bad)
    job.info(
        f"Over {len(masks)} mask(s), {good:.2%} of the elements are always good and "
        f"{bad:.2%} always bad."
    )
