"""Several masks of one detector."""

from __future__ import annotations

from ...algorithms.codes import Array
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
