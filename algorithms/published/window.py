"""The classic test of each element against the median of a sliding window."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..evidence import LEVEL, Outcome
from ..stats import robust

THRESHOLD = 3.0  # standard deviations
WINDOW = 9  # elements


def window_outliers(
    plane: Array, *, staring: bool, threshold: float = THRESHOLD, window: int = WINDOW
) -> Outcome:
    """Test which elements of a mean frame lie over `threshold` sigma from their window's median.

    The window is square in a staring frame, and lies along the band otherwise. Sigma is the
    local robust sigma, as faults would inflate a plain standard deviation.
    """
    rows = window if staring else 1
    residuals = plane - robust.local_median(plane, rows, window, centre=False)
    sigma = robust.local_sigma(residuals, rows, window if staring else 3 * window)
    rounding = 0.3 * robust.quantum(plane[None])
    return LEVEL.beyond(residuals, threshold * np.fmax(sigma, rounding + 1e-6 * np.abs(plane)))
