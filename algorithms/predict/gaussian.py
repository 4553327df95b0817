"""Spectra as draws from one normal distribution, in which the bands predict each other.

Spectra are centred and come as (group, band, member). The members of a group, such as the frames
of one column, lack the same bands: `missing` is (group, band). With P the inverse covariance, the
missing bands S lie inv(P[S, S]) P[S] x away from their conditional mean given the others.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..codes import Array, Mapper
from ..stats.blas import matmul
from ..stats.interpolation import interpolate, places

_BATCH_VALUES = 1 << 20
_CACHED = 1 << 18  # samples
LEAST_KNOWN = 0.2  # fraction of a spectrum from which the rest is still predicted
_BRIDGED = 0.05  # fraction of a spectrum that may be interpolated for a first guess
_FEW_GAPS = 12  # bands, which are quicker to solve for spectrum by spectrum
_LONE_GAPS = 4  # bands, each of which is predicted about as well as if it were the only one
_SPECTRA_A_SET, _MOST_SETS = 200, 12  # a set of gaps costs as much as a hundred spectra
_SMOOTH_BANDS = 0.15  # the width of a smooth change, as a fraction of the spectrum
_UNSEEN = 0.01  # the variance of such a change, as a fraction of the scene's
_FLOOR = 1e-8  # of each band's variance: keeps noise-free data invertible in float32


def conditional(precision: Array, bands: Array) -> tuple[Array, Array]:
    """For (..., k) missing `bands`, return their covariance given the others, and the
    (..., k, band) weights that take a spectrum to their residuals from the conditional mean.
    """
    rows = precision[bands]
    covariance = np.linalg.inv(np.take_along_axis(rows, bands[..., None, :], -1))
    return covariance, matmul(covariance, rows)


def residuals(precision: Array, spectra: Array) -> Array:
    """Return each band less its conditional mean given all the others."""
    return matmul((precision / np.diag(precision)[:, None]).astype(spectra.dtype), spectra)


def outer_sum(spectra: Array, each: Mapper = map) -> Array:
    """Return the (band, band) sums of products over the spectra that hold no NaN, in float64."""

    def of_part(part: Array) -> Array:
        values = part.swapaxes(0, 1).astype(np.float64, order="C").reshape(spectra.shape[1], -1)
        if (holed := np.isnan(values.sum(0))).any():
            values[:, holed] = 0
        return matmul(values, values.T)

    return np.sum(list(each(of_part, np.array_split(spectra, spectra.size // _CACHED + 1))), 0)


def solve(precision: Array, bands: Array, vectors: Array) -> Array:
    """Return inv(P[S, S]) v for (group, k) `bands` S and `vectors` v."""
    blocks = precision[bands[:, :, None], bands[:, None]]
    return np.linalg.solve(blocks, vectors[..., None])[..., 0]


def alike(missing: Array, members: int = 1) -> Iterator[tuple[Array, Array]]:
    """Yield batches of groups that lack equally many bands, and those (group, k) bands."""
    counts = np.count_nonzero(missing, axis=1)
    order = np.argsort(counts, kind="stable")
    bands = np.flatnonzero(missing[order]) % max(missing.shape[1], 1)
    first = done = 0
    for count, groups in enumerate(np.bincount(counts).tolist()):
        if count and groups:
            batches = groups * (count + members) * missing.shape[1] // _BATCH_VALUES + 1
            own = bands[done : done + groups * count].reshape(groups, count)
            step = -(-groups // batches)
            for at in range(0, groups, step):
                yield order[first : first + groups][at : at + step], own[at : at + step]
        first, done = first + groups, done + groups * count


def residual_weights(precision: Array, missing: Array, band: Array) -> Array:
    """Return the weights that give each `band`'s residual from the bands not `missing`."""
    result = np.zeros(missing.shape)
    patterns, pattern = np.unique(missing, axis=0, return_inverse=True)
    pattern = pattern.ravel()
    place = np.cumsum(missing, 1)[np.arange(len(band)), band] - 1
    for groups, bands in alike(patterns):
        chosen = np.flatnonzero(np.isin(pattern, groups))
        weights = conditional(precision, bands)[1]
        result[chosen] = weights[np.searchsorted(groups, pattern[chosen]), place[chosen]]
    result[missing] = 0
    result[np.arange(len(band)), band] = 1
    return result


def fill(precision: Array, spectra: Array, missing: Array) -> Array:
    """Write conditional means over the missing bands. Return the sum of their covariances."""
    scatter = np.zeros(precision.size)
    spectra[missing] = 0
    for groups, bands in alike(missing, spectra.shape[2]):
        covariance, weights = conditional(precision, bands)
        spectra[groups[:, None], bands] = matmul(-weights.astype(spectra.dtype), spectra[groups])
        pairs = bands[:, :, None] * len(precision) + bands[:, None, :]
        scatter += np.bincount(pairs.ravel(), covariance.ravel(), scatter.size)
    return scatter.reshape(precision.shape) * spectra.shape[2]


def complete(precision: Array, spectra: Array, missing: Array) -> Array:
    """Write conditional means over NaN, except in spectra that hold too little else.

    Return about the sum of their covariances, as far as spectra lack few bands, or the same ones.
    """
    gaps = np.isnan(spectra)
    group, member = places((gaps & ~missing[..., None]).any(1))
    gaps = gaps[group, :, member] | missing[group]
    enough = gaps.mean(1) <= 1 - LEAST_KNOWN
    group, member, gaps = group[enough], member[enough], gaps[enough]
    own = spectra[group, :, member]
    means, scatter = _conditional_means(precision, np.where(gaps, 0, own), gaps)
    spectra[group, :, member] = np.where(np.isnan(own), means, own)
    return scatter


def _conditional_means(precision: Array, spectra: Array, gaps: Array) -> tuple[Array, Array]:
    """Predict the (spectrum, band) `gaps`, which hold 0. Also return their summed covariance.

    Clipping takes dozens of bands from each spectrum, but much the same ones. So the equation
    g = P x is solved once for each typical set of gaps, and a spectrum's own system is only as
    large as its difference from that set. The result is exact whichever set serves.
    """
    sets, nearest = _typical_gaps(gaps)
    exchanged = np.stack([_exchanged(precision, each) for each in sets])
    members = [np.flatnonzero(nearest == index) for index in range(len(sets))]
    means, wanted = np.zeros(spectra.shape), np.empty(spectra.shape)
    for matrix, some, lacking in zip(exchanged, members, sets):
        own = spectra[some].astype(np.float64)
        found = matmul(own * ~lacking, matrix.T)
        means[some], wanted[some] = found * lacking, own * lacking - found
    unknown = np.zeros(spectra.shape)
    for some, bands in alike(gaps ^ sets[nearest]):
        at = some[:, None], bands
        rows = (nearest[some, None] * len(precision) + bands) * len(precision)
        blocks = exchanged.take(rows[:, :, None] + bands[:, None])
        unknown[at] = np.linalg.solve(blocks, wanted[at][..., None])[..., 0]
    scatter = np.zeros(precision.shape)
    for matrix, some, lacking in zip(exchanged[1:], members[1:], sets[1:]):
        own = means[some]
        own[:, lacking] += matmul(unknown[some], matrix[lacking].T)
        means[some] = own
        scatter[lacking] += matrix[lacking] * (len(some) * lacking)
    # Or a band that is often clipped would seem to have no noise, and nor would its neighbours.
    lone = np.count_nonzero(gaps[gaps.sum(1) <= _LONE_GAPS], axis=0)
    scatter += np.diag(lone / np.diag(precision))
    np.copyto(means, unknown, where=~sets[nearest])
    return means, scatter


def _exchanged(precision: Array, lacking: Array) -> Array:
    """Return the matrix that takes x, with g = P x in the `lacking` bands, to g with x in those."""
    if not lacking.any():
        return precision
    bands = np.flatnonzero(lacking)
    covariance, weights = conditional(precision, bands)
    matrix = precision - matmul(precision[bands].T, weights)
    matrix[bands], matrix[:, bands] = -weights, weights.T
    matrix[np.ix_(bands, bands)] = covariance
    return matrix


def _typical_gaps(gaps: Array) -> tuple[Array, Array]:
    """Return (set, band) typical gaps by k-means, the first empty, and each spectrum's nearest."""
    counts, bands = gaps.sum(1), gaps.shape[1]
    wide = np.flatnonzero(counts > _FEW_GAPS)
    number = min(round(len(wide) / _SPECTRA_A_SET + 0.3), _MOST_SETS, 4 * _BATCH_VALUES // bands**2)
    sets, nearest = np.zeros((number + 1, bands), bool), np.zeros(len(gaps), np.intp)
    if number:
        own = gaps[wide].astype(np.float32)
        order = np.lexsort((own @ np.sqrt(np.arange(bands)), counts[wide]))  # whatever their places
        sets[1:] = own[order[(2 * np.arange(number) + 1) * len(own) // (2 * number)]]
        for step in range(3):
            if step:
                belongs = (nearest[wide] == np.arange(1, number + 1)[:, None]).astype(np.float32)
                sets[1:] = 2 * matmul(belongs, own) > belongs.sum(1, keepdims=True)
            nearest[wide] = (sets.sum(1) - 2 * matmul(own, sets.T.astype(np.float32))).argmin(1)
    return sets, nearest


def fit(
    spectra: Array,
    missing: Array,
    *,
    start: Array | None = None,
    steps: int = 3,
    each: Mapper = map,
) -> Array:
    """Return the precision, by expectation-maximisation from `start` or from interpolation.

    The bands should have similar variances. Spectra with NaN are completed or left out.
    """
    bands = spectra.shape[1]
    informative = missing.mean(1) <= 1 - LEAST_KNOWN
    spectra, missing = spectra[informative], missing[informative]
    spectra[missing] = 0
    holed = bool(np.isnan(spectra).any())
    precision = np.eye(bands) if start is None else start
    for step in range(steps):
        whole, scatter = spectra.copy() if holed else spectra, np.zeros((bands, bands))
        if step or start is not None:
            if holed:
                scatter = complete(precision, whole, missing)
            scatter += fill(precision, whole, missing)
        else:
            _interpolate(whole, missing)
        count = max(int((~np.isnan(whole).any(1)).sum()) if holed else whole[:, 0].size, 1)
        precision = np.linalg.inv(_regularised((outer_sum(whole, each) + scatter) / count, count))
    return (precision + precision.T) / 2


def _interpolate(spectra: Array, missing: Array) -> None:
    """Fill the gaps for a first guess. A line cannot bridge those of a clipped spectrum, so only
    the spectra with the fewest NaN are filled.
    """
    gaps = np.isnan(spectra)
    holes = gaps.mean(1, keepdims=True)
    some = holes[holes <= 1 - LEAST_KNOWN]
    most = max(np.quantile(some, 0.25) if some.size else 0, _BRIDGED)
    gaps |= missing[..., None]
    index = places(gaps & (holes <= most) & (gaps.mean(1, keepdims=True) <= 1 - LEAST_KNOWN))
    spectra[index] = interpolate(spectra, index, gaps, 1)


def _regularised(covariance: Array, count: int) -> Array:
    """Allow for what the sample did not show: each learnt pattern times a smooth curve.

    That covers a fire or a rare material, and stands in for the spectra that a small scene lacks.
    """
    bands = len(covariance)
    scarcity = bands / count
    distance = np.subtract.outer(np.arange(bands), np.arange(bands))
    regular = covariance + _FLOOR * np.diag(np.maximum(np.diag(covariance), 1e-3))
    width = max(_SMOOTH_BANDS * bands, 4)
    regular += _UNSEEN * (1 + 10 * scarcity) * covariance * np.exp(-0.5 * (distance / width) ** 2)
    regular += 1e-4 * scarcity**2 * np.diag(np.diag(covariance))
    noise = 1 / np.diag(np.linalg.inv(regular))
    return regular + np.diag(3 * scarcity * noise)
