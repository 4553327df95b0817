"""Signs that an image was resampled, so that its columns are no longer detector elements.

Both tests take (line, band, column) float readings, NaN where there is no data.
"""

from __future__ import annotations

import numpy as np

from ..codes import Array

_LEAST_SLANT = 4  # columns
_LEAST_COPIES = 0.03  # of the pixels; a maker's own repairs copy fewer
_LEAST_PAIRS = 200


def has_slanted_border(lines: Array) -> bool:
    """Tell whether an empty margin widens or narrows steadily from line to line."""
    empty = (np.isnan(lines) | (lines == 0)).all(1)
    empty = empty[~empty.all(1)]
    for side in (empty, empty[:, ::-1]):
        margin = side.argmin(1)
        widths = margin[margin > 0]
        if len(widths) < max(8, len(margin) / 3) or len(np.unique(widths)) < _LEAST_SLANT:
            continue
        # Dropouts and dark ground also empty the ends of lines, but at random.
        steady = np.abs(np.diff(margin)).mean() < 0.35 * margin.std()
        inside = side & (np.arange(side.shape[1]) > margin[:, None])
        inside &= np.arange(side.shape[1])[::-1] > side[:, ::-1].argmin(1)[:, None]
        if steady and inside.mean() < 0.02:
            return True
    return False


def copied_share(lines: Array) -> float:
    """Return the share of pixels that repeat their neighbour, or 0 if chance explains them."""
    with np.errstate(over="ignore", invalid="ignore"):
        apart = np.fmax.reduce(np.abs(np.diff(lines, axis=2)), 1)
    differing = apart[apart > 0]
    if len(differing) < _LEAST_PAIRS:
        return 0.0
    # A flat stretch counts once. Rounding makes near misses at least as often as it makes ties.
    copies = np.count_nonzero((apart[:, :-1] == 0) & (apart[:, 1:] > 0))
    near_misses = np.count_nonzero(differing < 1.9 * float(np.percentile(differing, 1)))
    if copies < 2 * near_misses or copies < _LEAST_COPIES * len(differing):
        return 0.0
    return float(copies / (copies + len(differing)))
