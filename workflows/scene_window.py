"""The sliding-window search of a scene for fixed faults."""

from __future__ import annotations

import numpy as np

from ..algorithms.codes import Array, Defect, classify
from ..algorithms.detect.window import THRESHOLD, WINDOW, window_outliers
from ..algorithms.errors import BlindpixError
from .job import Job
from .sources import Source

WIDEST_WINDOW = 51


def window_mask(
    job: Job, source: Source, *, threshold: float = THRESHOLD, window: int = WINDOW
) -> Array:
    """Return the mask of the elements whose mean stands out of a window of their neighbours'."""
    if window % 2 != 1 or not 3 <= window <= WIDEST_WINDOW:
        raise BlindpixError(
            f"WINDOW cannot be {window}. Choose an odd number from 3 to {WIDEST_WINDOW}."
        )
    if not threshold > 0:
        raise BlindpixError(f"THRESHOLD cannot be {threshold}. Choose a number above 0.")
    plane = np.where(source.ignored, np.nan, job.moments(source, 0.8).mean)
    odd = window_outliers(plane, staring=source.staring, threshold=threshold, window=int(window))
    return classify((odd, Defect.OUTLIER))
