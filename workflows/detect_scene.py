"""Faulty elements, from the scene alone."""

from __future__ import annotations

import numpy as np

from ..algorithms.codes import Array
from ..algorithms.detect.scene import spectral_faults, stuck_elements
from ..algorithms.predict.survey import FEWEST_FRAMES, survey
from ..engine.job import Job
from ..engine.sources import Source
from .pipeline.staring import staring_mask
from .pipeline.stripes import adaptive_stripes_mask
from .scene import hiding_dropouts, scene_sample


def scene_mask(job: Job, source: Source) -> Array:
    """Return the adaptive mask."""
    if source.staring:
        return staring_mask(job, source, np.zeros(source.plane, np.uint16))
    frames, dropouts = scene_sample(job, source)
    mask = stuck_elements(frames, source.ignored)
    if len(frames) < FEWEST_FRAMES:
        job.info(f"{source.name} has too few frames to tell faults from the scene's own detail.")
        return mask
    untrusted = source.ignored | (mask != 0) | np.isnan(frames).all(0)
    departures = survey(frames, untrusted, np.zeros(mask.shape, bool), job.each, unexamined=True)[1]
    if departures is None:
        return mask | adaptive_stripes_mask(job, hiding_dropouts(source, dropouts), mask)
    return mask | spectral_faults(frames, departures)
