"""The Wiener filter that sums noisy differences between columns into a pattern.

The differences hold those of the pattern and of the averaged noise, both white, and an error of
each pair's own that the ground leaves. Their covariance is thus tridiagonal. `halves` are (half,
pair, series), and `weight` is a pair's inverse variance: 1 if typical, 0 if unknown.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..on_demand import ndimage
from ..stats import robust
from ..thresholds import Thresholds

WINSOR = 4.0  # robust sigma
_SPANS = (1, 2, 4, 8, 32)  # pairs, over which the ground's errors are seen to add up
_STEP_ROOM = 6  # pairs on either side of a step in which a road would have its other edge
_OPTICS_DEGREE = 4  # of the polynomial across the track that smile and the view angle draw
_EDGE_SIZES = np.geomspace(0.3, 1e8, 40)  # variances in the strongest component, that are tried
_EDGE_POWERS = np.arange(0, 6.1, 0.5)
_STRAY = 2.0  # sigma, beyond which a component of an edge has a variance of its own
_STANDARD_ERROR = 2.5  # of the variance of n second differences, times the root of n
_CONTINUOUS = 0.5  # of the weight nearby; with less, other ground lies beyond, as at a seam
_UNKNOWN = 1e10


def pair_sigma(values: Array, weight: Array) -> Array:
    """Return the robust sigma that the pairs would have at weight 1."""
    known = np.where(weight > 0, values * np.sqrt(weight), np.nan).T.astype(np.float32, order="C")
    return np.nan_to_num(robust.sigma(known, centre=0)).astype(np.float64)


def _power(values: Array, weight: Array) -> Array:
    """Return the weighted mean square, with outliers such as a road's edges held in."""
    capped = np.minimum(weight, 1)
    squares = np.minimum(values**2 * capped, (WINSOR * pair_sigma(values, capped)) ** 2)
    return robust.divide((np.maximum(weight, 1) * squares).sum(0), weight.sum(0), 0)


def pattern_variance(
    halves: Array, weight: Array, least: Array, limits: Thresholds
) -> tuple[Array, Array]:
    """Return the variance of a white pattern, or 0 unless it is surely above `least`; and the most
    that could have gone unseen.

    Second differences hold six times that variance and third ones twenty times, but ever less of
    ground that has passed through optics.
    """
    first, second = np.diff(halves, axis=1)
    weight = robust.divide(2 * weight[1:] * weight[:-1], weight[1:] + weight[:-1], 0)
    total, chance = (_power((first + sign * second) / 2, weight) / 6 for sign in (1, -1))
    count = robust.divide(weight.sum(0) ** 2, (weight**2).sum(0), 0)
    margin = robust.divide(limits.outlier * _STANDARD_ERROR * chance, np.sqrt(count), np.inf)
    variance = total - chance
    significant = variance > np.maximum(least + margin, limits.persistence * chance)
    third = _power(np.diff(first + second, axis=0) / 2, np.minimum(weight[1:], weight[:-1])) / 20
    significant &= third > limits.white_pattern * total
    return np.where(significant, variance, 0), np.maximum(variance, 0) + margin


def integrate(
    halves: Array,
    weight: Array,
    prior: Array,
    limits: Thresholds,
    *,
    steps: bool = False,
    spectral: bool = False,
) -> tuple[Array, Array]:
    """Return the posterior mean and variance of a white pattern of variance `prior`.

    With `steps`, joins between amplifiers are kept whole. With `spectral`, the series are a cube's
    components, the strongest last: what the prior cannot explain in them is then the scene's.
    """
    mean, difference = halves.mean(0), (halves[0] - halves[1]) / 2
    chance = _power(difference, weight) + 1e-8 * prior + 1e-30
    both = np.minimum(weight[1:], weight[:-1])
    bends, sums = (_power(difference[1:] + sign * difference[:-1], both) for sign in (-1, 1))
    noise = np.clip(robust.divide(bends - sums, bends + sums, 0), 0, 0.49) * chance
    white, ground = prior + noise, chance - 2 * noise
    smooth = smooth_course(mean, white, limits) if spectral else np.zeros_like(mean)
    # The ground's errors add up over many pairs, whether the halves share them or not.
    even = mean - smooth
    if spectral:  # but for its edges, each of which gets an error of its own below
        even = np.where(_edges(even, white, ground, limits) > white, 0, even)
    for series, ends in ((difference, 2 * noise), (even, 4 * white)):
        profile = np.cumsum(series, 0)
        for span in (span for span in _SPANS if 2 * span < len(mean)):
            far = (profile[span:] - profile[:-span])[:: max(span // 4, 1)]
            ground = np.maximum(ground, (_power(far, np.ones((len(far), 1))) - ends) / span)
    own = ground / np.maximum(weight, 1 / _UNKNOWN) + (weight == 0) * _UNKNOWN * white
    joins = np.zeros(mean.shape, bool)
    if steps:
        joins = _joins(_solve(mean, white, own), difference, weight, limits)
    if spectral:
        if joins.any():
            smooth = smooth_course(mean * ~joins, white, limits)
        mean = mean - smooth
        own += _edges(np.where(joins, 0, mean), white, own, limits)
    solved = _solve(mean, white, np.where(joins, _UNKNOWN * (white + own), own))
    random = -np.diff(solved.pull, axis=0, prepend=0, append=0)
    jumps = np.cumsum(joins * (mean - white * np.diff(random, axis=0)), 0)
    jumps = np.pad(jumps, ((1, 0), (0, 0)))
    variance = np.maximum(prior - prior**2 * solved.element_precision, 0)
    return prior * random + jumps - jumps.mean(0), variance


def _edges(differences: Array, white: Array, own: Array, limits: Thresholds) -> Array:
    """Return the variance that edges on the ground add to (pair, component) differences.

    A material's variance falls as a power of the component's rank. Each pair gets the likeliest
    such law, if that is likelier than no edge by `limits.edge`.
    """
    rank, expected = np.arange(differences.shape[1], 0, -1.0), own + 2 * white
    laws = np.multiply.outer(_EDGE_SIZES, rank ** -_EDGE_POWERS[:, None]).reshape(-1, len(rank))
    scores = differences**2 / expected
    nats = (scores @ (laws / (1 + laws)).T - np.log1p(laws).sum(1)) / 2
    edge = nats.max(1, keepdims=True) > limits.edge
    return np.asarray(edge * np.maximum(laws[nats.argmax(1)], scores - _STRAY**2) * expected)


def smooth_course(differences: Array, white: Array, limits: Thresholds) -> Array:
    """Return the differences of the smooth course across the track, where no pattern draws it."""
    profile = np.pad(np.cumsum(differences, 0), ((1, 0), (0, 0)))
    powers = np.vander(np.linspace(-1, 1, len(profile)), _OPTICS_DEGREE + 1, increasing=True)
    basis = np.linalg.qr(powers)[0][:, 1:]
    sizes = basis.T @ profile
    sizes *= np.maximum(1 - robust.divide(limits.smooth_course * white, sizes**2, 1), 0)
    return np.asarray(np.diff(basis, axis=0) @ sizes)


class _Solved(NamedTuple):
    """With C the differences' covariance: inv(C) times them, the diagonal of inv(C), and the
    information that they hold on each element.
    """

    pull: Array
    precision: Array
    element_precision: Array


def _joins(solved: _Solved, difference: Array, weight: Array, limits: Thresholds) -> Array:
    """Tell which pairs are a join between amplifiers: alone, steady, and on ordinary ground."""
    score, size = solved.pull / np.sqrt(solved.precision), solved.pull / solved.precision
    score = np.abs(score) / np.maximum(pair_sigma(score, 1.0 * (weight > 0)), 1)
    joins = (score > limits.outlier) & (np.abs(difference) < limits.steady * np.abs(size))
    joins &= weight > _CONTINUOUS * ndimage.median_filter(weight, (2 * _STEP_ROOM + 1, 1))
    # A road's other edge may lie among unknown pairs, or beyond the image.
    joins &= ndimage.minimum_filter1d(weight, 2 * _STEP_ROOM + 1, 0, mode="constant") > 0
    road = np.zeros(len(joins), bool)
    for pair, series in zip(*np.nonzero(joins)):
        near = slice(pair - _STEP_ROOM, pair + _STEP_ROOM + 1), series
        back = np.minimum(size[near] / size[pair, series], 0) * (score[near] > limits.other_edge)
        # The optics spread a road's other edge over several pairs, and any series may show it.
        road[near[0]] |= back.sum() < -0.5
        joins[pair, series] = score[pair, series] == score[near].max()
    return joins & ~road[:, None]


def _solve(differences: Array, white: Array, own: Array) -> _Solved:
    """Eliminate from both ends at once, which also gives the inverse's diagonals."""
    diagonal = 2 * white + own
    pivots = np.stack([diagonal, diagonal[::-1]], 1)
    sums = np.stack([differences, differences[::-1]], 1)
    for pair in range(1, len(pivots)):
        factor = white / pivots[pair - 1]
        pivots[pair] -= factor * white
        sums[pair] += factor * sums[pair - 1]
    precision = 1 / (pivots[:, 0] + pivots[::-1, 1] - diagonal)
    element = np.pad(precision, ((1, 0), (0, 0))) + np.pad(precision, ((0, 1), (0, 0)))
    element[1:-1] -= 2 * white / pivots[:-1, 0] * precision[1:]
    return _Solved((sums[:, 0] + sums[::-1, 1] - differences) * precision, precision, element)
