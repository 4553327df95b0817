"""The union of masks."""

from __future__ import annotations

import numpy as np

from ..engine.job import Job
from ..workflows.pipeline.masks import matching_masks
from .common import shared
from .common.parameters import Rasters
from .common.tool import MASKS, tool


@tool(
    id="combinemasks",
    title="Combine masks",
    group=MASKS,
    help="""
        Writes the union of masks of one detector. An element keeps every class that any of them
        gives it. Choose it to join the findings of several tools, or to add the maker's map.""",
    tags=("union", "merge", "bad pixel map"),
    parameters=(
        Rasters("INPUTS", "Masks", "Masks of the same size and layout."),
        shared.MASK_AS_OUTPUT,
    ),
    results=shared.MASK_COUNTS,
    layouts=(),
)
def combine_masks(job: Job) -> None:
    job.save_mask(np.bitwise_or.reduce(matching_masks(job, "INPUTS")))
