"""A mask with the user's own marks."""

from __future__ import annotations

import numpy as np

from ..algorithms.errors import BlindpixError
from ..engine.job import Job
from ..engine.options import chosen_elements
from ..workflows.pipeline.masks import edited, matching_masks
from .common import shared
from .common.parameters import Raster, Text
from .common.tool import MASKS, tool


@tool(
    id="editmask",
    title="Edit a mask",
    group=MASKS,
    help="""
        Marks elements of a mask as bad, or clears them. Choose it to record what you know of a
        detector in a script. In the desktop, the inspector does the same by clicking.

        blindpix:clean may find a cleared element again. To prevent that, give it as KEEP.""",
    tags=("bad pixel map", "manual", "override", "add", "remove"),
    parameters=(
        Raster("INPUT", "Mask to edit", shared.MASK.help),
        Text(
            "MARK",
            "Elements to mark as bad",
            "Such as 12:40, 7, :0-3 for sample 40 of band 12, all of band 7, and samples 0 to 3 "
            "of every band. Bands count from 1 and samples from 0; if staring, image lines from 0 "
            "take the bands' place. An element that was trusted becomes an outlier.",
            optional=True,
        ),
        Text("CLEAR", "Elements to clear", "They become good. Write them likewise.", optional=True),
        shared.MASK_AS_OUTPUT,
    ),
    results=shared.MASK_COUNTS,
    layouts=(),
)
def edit_mask(job: Job) -> None:
    codes, name = matching_masks(job, "INPUT")[0], str(job["INPUT"])
    plane = codes.shape[0], codes.shape[1]
    bad, good = (chosen_elements(k, job[k], name, plane, job.layout) for k in ("MARK", "CLEAR"))
    if (bad & good).any():
        raise BlindpixError(
            f"MARK and CLEAR both list {np.count_nonzero(bad & good):,} element(s) of {name}. "
            "List each in only one, or edit the mask in two runs."
        )
    result = edited(codes, bad, good)
    changed = result != codes
    if not changed.any():
        job.warn(f"MARK and CLEAR change no element of {name}.")
    job.info(f"Marked {(changed & bad).sum():,} and cleared {(changed & good).sum():,} element(s).")
    job.save_mask(result)
