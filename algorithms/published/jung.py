"""The published tests of a band's column profile: Jung et al., and the rule before theirs."""

from __future__ import annotations

import numpy as np

from ..codes import Array, Defect, classify
from ..stats import robust

JUNG_THRESHOLD = 3.8  # standard deviations
JUNG_CUTOFF = 0.06  # cycles per pixel: the paper's 0.003 per metre at 20 m
DIFFERENCE_THRESHOLD = 3.8  # robust standard deviations
_ROUNDING = 1e-9  # of the stretched profile; less scatter than this is none


def jung_columns(profile: Array, *, threshold: float, cutoff: float) -> Array:
    """Tell which of the columns' means are peaks (eq. 1 to 6, iterated). NaN is not judged."""
    valid = ~np.isnan(profile)
    found = np.zeros(len(profile), bool)
    if valid.sum() < 3:
        return found
    first, last = np.flatnonzero(valid)[[0, -1]]
    span = np.arange(first, last + 1)
    low, high = profile[valid].min(), profile[valid].max()
    stretched = robust.divide(255 * (profile - low), high - low, 0)  # eq. 1 commutes with eq. 2
    baseline = np.fft.rfftfreq(2 * len(span)) < cutoff
    while (valid & ~found).any():
        kept = np.flatnonzero(valid & ~found)
        summed = np.interp(span, kept, stretched[kept])
        spectrum = np.fft.rfft(np.r_[summed, summed[::-1]])
        spectrum[baseline] = 0
        flat = np.fft.irfft(spectrum)[: len(span)][valid[span]]
        peaks = np.zeros(len(profile), bool)
        peaks[valid] = np.abs(flat - flat.mean()) > threshold * max(flat.std(), _ROUNDING)
        if not (peaks & ~found).any():
            break
        found |= peaks
    return found


def column_classes(found: Array, profile: Array, stuck: Array) -> Array:
    """The papers give no classes. Stuck columns keep theirs, and the rest are miscalibrated."""
    return classify((found & (stuck == 0), Defect.MISCALIBRATED)) | stuck * (
        found | np.isnan(profile)
    )


def difference_columns(profile: Array, *, threshold: float) -> Array:
    """Tell which columns the profile's derivative enters and leaves by large, opposite steps."""
    valid = np.flatnonzero(~np.isnan(profile))
    found = np.zeros(len(profile), bool)
    if len(valid) < 3:
        return found
    steps = np.diff(profile[valid])
    steps -= robust.median(steps)
    limit = threshold * max(float(robust.sigma(steps)), _ROUNDING * np.abs(profile[valid]).max())
    sign = np.sign(steps) * (np.abs(steps) > limit)
    found[valid[1:-1]] = sign[1:] * sign[:-1] < 0
    return found
