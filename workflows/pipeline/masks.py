"""Several masks of one detector, and a user's changes to one."""

from __future__ import annotations

import numpy as np

from ...algorithms.codes import Array, Defect, has
from ...engine.job import Job
from ...formats.masks.rasters import Mask, read_mask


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


def edited(codes: Array, bad: Array, good: Array) -> Array:
    """Return a mask in which `good` elements are 0, and `bad` ones are never trusted."""
    marked = np.where(bad & ~has(codes, Defect.NEVER_TRUST), codes | Defect.OUTLIER, codes)
    return np.where(good, 0, marked).astype(np.uint16)
