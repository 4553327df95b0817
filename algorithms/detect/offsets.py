"""Elements that are off from the first line to the last: alone, or in a scratch or a cluster.

A covariance that holds a scratch has learnt it as one more material. That of the changes along
the track cannot hold an offset, so it shows which elements' means no spectrum of the scene has.
A material shows in most bands of its columns, and a plume ends.

A cluster that errs by under `cluster_offset`, as a scratch does over dark water, is left.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..on_demand import ndimage
from ..predict import gaussian
from ..predict.bands import Learner
from ..stats import robust
from ..thresholds import Thresholds
from .fixed import least_offset

_STRETCHES = 4  # of the track
_GROWTHS, _PRUNINGS = 3, 2
_PATCH = (3, 5)  # columns and bands
_CROWDED = 2.5  # outliers in such a patch; with more, others may be hidden behind them
_RIM = (5, 13)  # columns and bands around those
_CAP = 4.0  # robust sigma, for which a residual counts at most in its column's misfit
_MOST_BANDS = 0.25  # of a column; faults are too rare to fill more


class Offsets(NamedTuple):
    """(row, column) planes: the `size` in sigma of each steady offset, or 0, and the elements that
    must stay `unlearnt`: the clusters that hold a large one, with their faint rims.
    """

    size: Array
    unlearnt: Array


def steady_offsets(
    learner: Learner, left_out: Array, candidates: Array, limits: Thresholds
) -> Offsets:
    """Find the mean residuals that stand out of their band and their column all along the track.

    No prediction relies on the elements `left_out`, nor at first on the `candidates`.
    """
    changes, means = learner.along_track(_STRETCHES)
    given = left_out[learner.bands].T | np.isnan(means).all(2) | learner.censored
    held_out, rim = candidates[learner.bands].T & ~given, np.zeros_like(given)
    precision = learner.fit_precision(changes, given | held_out, steps=1)

    def measure() -> tuple[Array, Array, Array]:
        size, score, misfit = _mean_residuals(precision, means, given, held_out, learner.frames)
        return size, score / limits.outlier, misfit

    # Hide the outliers with all around them, and then let back in whatever proves to be good.
    size, score, misfit = measure()
    for _ in range(_GROWTHS):
        if not (new := (score > 1) & ~held_out).any():
            break
        crowded = ndimage.uniform_filter(new * 1.0, _PATCH) * np.prod(_PATCH) > _CROWDED
        rim |= ndimage.maximum_filter(crowded, _RIM)
        held_out = (held_out | new | rim) & ~given
        plain = ~rim.any(1) | (rim.any(1).mean() > 0.5)
        precision = learner.fit_precision(changes[plain], (given | held_out)[plain], steps=1)
        size, score, misfit = measure()
    for _ in range(_PRUNINGS if held_out.any() else 0):
        held_out &= score > 0.5
        size, score, misfit = measure()
    # A cluster that reaches a column of unusual ground is the edge of that ground.
    unusual = (misfit > limits.poor_fit) | (held_out.mean(1) > _MOST_BANDS)
    held_out &= ~ndimage.binary_propagation(held_out & unusual[:, None], np.ones((3, 3)), held_out)
    sizes, members = np.zeros(left_out.shape), np.zeros_like(left_out)
    sizes[learner.bands] = np.where(held_out & (score > 1), size, 0).T
    members[learner.bands] = held_out.T
    return Offsets(sizes, clusters(members, sizes)[0] > least_offset(learner.frames, limits))


def clusters(members: Array, sizes: Array) -> tuple[Array, Array]:
    """Return for each of a plane's `members` the largest of the `sizes` in its cluster, and how
    many members that has.
    """
    labels, count = ndimage.label(members, np.ones((3, 3), bool))
    largest = np.zeros(count + 1)
    np.maximum.at(largest, labels[members], np.abs(sizes[members]))
    return largest[labels], np.bincount(labels.ravel())[labels] * members


def _mean_residuals(
    precision: Array, means: Array, given: Array, held_out: Array, frames: int
) -> tuple[Array, Array, Array]:
    """Return the mean residuals of (column, band, stretch) `means` in sigma, and their sizes in
    robust sigma of their band and column. That size is 0 unless every stretch shows the residual.

    Also return how much worse than a typical one each column's other bands are predicted.
    """
    missing, scale = given | held_out, np.sqrt(np.diag(precision))[:, None]
    predicted = np.where(np.isnan(means), np.nan_to_num(robust.mean(means, keepdims=True)), means)
    gaussian.fill(precision, predicted, missing)
    residuals = (gaussian.residuals(precision, predicted) + means - predicted) * scale
    residuals[given] = np.nan
    residuals -= np.nan_to_num(robust.median(np.where(missing[..., None], np.nan, residuals), 0))
    mean = robust.mean(residuals)
    others = np.where(missing, np.nan, mean)
    by_band = np.fmax(robust.sigma(others, 0, centre=0), frames**-0.5)
    misfit = np.sqrt(robust.mean(np.minimum(np.square(others / by_band), _CAP**2)))
    misfit = np.fmax(robust.divide(misfit, robust.median(misfit)), 1)
    chance = by_band * misfit[:, None]
    # A prediction across a gap in the spectrum is less sure.
    for columns, bands in gaussian.alike(missing):
        variance = np.einsum("ijj->ij", gaussian.conditional(precision, bands)[0])
        chance[columns[:, None], bands] *= np.sqrt(variance) * scale[bands, 0]
    steady = ~(residuals * np.sign(mean)[..., None] < chance[..., None]).any(2)
    return mean, np.nan_to_num(np.abs(mean) / chance) * steady, misfit
