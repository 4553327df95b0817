"""Undeclared fill, and signs that an image was resampled, so that its columns are no elements.

The tests take (line, band, column) float readings, NaN where there is no data.
"""

from __future__ import annotations

import numpy as np

from ..codes import Array
from .clipping import piles_up

_LEAST_SLANT = 4  # columns
_LEAST_COPIES = 0.03  # of the pixels; a maker's own repairs copy fewer
_LEAST_PAIRS = 200


def gaps(lines: Array) -> tuple[float, float]:
    """Return the lowest value, and the fraction of the pixels that hold it in all their bands,
    away from the lines' ends. That is 0 unless the value piles up, as undeclared fill does.
    """
    lowest = float(np.fmin.reduce(lines, None))
    filled = (lines == lowest).all(1) & piles_up(-lines, -lowest)
    return lowest, float(np.mean(filled & ~from_ends(filled | np.isnan(lines).all(1), 1)))


def from_ends(where: Array, axis: int) -> Array:
    """Keep the runs of `where` that reach either end of `axis`."""
    backwards = np.logical_and.accumulate(np.flip(where, axis), axis)
    return np.asarray(np.logical_and.accumulate(where, axis) | np.flip(backwards, axis))


def has_slanted_border(lines: Array) -> bool:
    """Tell whether a margin of no-data or of one extreme value widens or narrows steadily."""
    fills = np.fmin.reduce(lines, None), np.fmax.reduce(lines, None)
    empty = (np.isnan(lines) | np.isin(lines, fills)).all(1)
    empty = empty[~empty.all(1)]
    for side in (empty, empty[:, ::-1]):
        margin = side.argmin(1)
        widths = margin[margin > 0]
        if len(widths) < max(8, len(margin) / 3) or len(np.unique(widths)) < _LEAST_SLANT:
            continue
        # Dropouts and dark ground also empty the ends of lines, but at random.
        steady = np.abs(np.diff(margin)).mean() < 0.35 * margin.std()
        if steady and np.mean(side & ~from_ends(side, 1)) < 0.02:
            return True
    return False


def copied_fraction(lines: Array) -> float:
    """Return the fraction of pixels that repeat their neighbour, or 0 if chance explains them."""
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.fmax.reduce(np.abs(np.diff(lines, axis=2)), 1)
    differing = steps[steps > 0]
    if len(differing) < _LEAST_PAIRS:
        return 0.0
    # A flat stretch counts once. Rounding makes near misses at least as often as it makes ties.
    copies = np.count_nonzero((steps[:, :-1] == 0) & (steps[:, 1:] > 0))
    near_misses = np.count_nonzero(differing < 1.9 * float(np.percentile(differing, 1)))
    if copies < 2 * near_misses or copies < _LEAST_COPIES * len(differing):
        return 0.0
    return float(copies / (copies + len(differing)))
