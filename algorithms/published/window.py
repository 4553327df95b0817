"""The classic test of each element against the median of a sliding window."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..stats import robust

THRESHOLD = 3.0  # standard deviations
WINDOW = 9  # elements


def window_outliers(
    plane: Array, *, staring: bool, threshold: float = THRESHOLD, window: int = WINDOW
) -> Array:
    """Tell which elements of a mean frame lie over `threshold` sigma from their window's median.

    The window is square in a staring frame, and lies along the band otherwise. Sigma comes from
    the median departure in a window three times as long, or in the whole row if that is larger:
    a few values give too rough a figure, and faults would inflate a plain standard deviation.
    """
    rows = window if staring else 1
    apart = np.abs(
        plane.astype(np.float32) - robust.local_median(plane, rows, window, centre=False)
    )
    nearby = robust.local_median(apart, rows, window if staring else 3 * window)
    sigma = robust.MAD_TO_SIGMA * np.fmax(nearby, robust.median(apart, keepdims=True))
    rounding = 0.3 if np.all(np.isnan(plane) | (plane == np.rint(plane))) else 0
    return apart > threshold * np.fmax(sigma, rounding + 1e-6 * np.abs(plane))
