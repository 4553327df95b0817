"""Faulty elements, from the scene alone."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..algorithms.codes import Array
from ..algorithms.detect.scene import spectral_faults, stuck_elements
from ..algorithms.detect.window import THRESHOLD, WINDOW
from ..algorithms.errors import require_choice
from ..algorithms.scene.survey import FEWEST_FRAMES, survey
from ..formats.reader import FileName
from .job import Job
from .options import Options, Results
from .resampled import warn_if_resampled
from .scene import hiding_dropouts, scene_sample
from .scene_staring import staring_mask
from .scene_window import window_mask
from .sources import Source
from .stripes import adaptive_stripes_mask

if TYPE_CHECKING:
    from typing_extensions import Unpack

METHODS = ("adaptive", "window")


def detect_scene(
    *,
    input: FileName,
    output: FileName,
    method: str = "adaptive",
    threshold: float = THRESHOLD,
    window: int = WINDOW,
    **options: Unpack[Options],
) -> Results:
    """Write the mask of the elements that the scene itself shows to be faulty."""
    require_choice("METHOD", method, METHODS)
    with Job(
        "detectscene",
        inputs={"INPUT": input},
        outputs={"OUTPUT": output},
        settings={"method": method, "threshold": threshold, "window": window},
        **options,
    ) as job:
        source = job.source("INPUT")
        warn_if_resampled(job, source)
        if method == "window":
            job.save_mask(window_mask(job, source, threshold=threshold, window=window))
        else:
            job.save_mask(scene_mask(job, source))
    return job.results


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
