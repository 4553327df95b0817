"""Spectra as draws from one normal distribution, in which the bands predict each other.

Spectra are centred and come as (group, band, member). The members of a group, such as the frames
of one column, lack the same bands: `missing` is (group, band). With P the inverse covariance, the
missing bands S lie inv(P[S, S]) P[S] x away from their conditional mean given the others.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..codes import Array
from ..repair.interpolation import interpolate, places
from ..stats.blas import matmul

_BATCH_VALUES = 1 << 20
_LEAST_KNOWN = 0.2  # fraction of a spectrum from which the rest is still predicted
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


def solve(precision: Array, bands: Array, vectors: Array) -> Array:
    """Return inv(P[S, S]) v for (group, k) `bands` S and `vectors` v."""
    blocks = precision[bands[:, :, None], bands[:, None]]
    return np.linalg.solve(blocks, vectors[..., None])[..., 0]


def alike(missing: Array, members: int = 1) -> Iterator[tuple[Array, Array]]:
    """Yield batches of groups that lack equally many bands, and those (group, k) bands."""
    counts = missing.sum(1)
    for count in np.unique(counts[counts > 0]):
        groups = np.flatnonzero(counts == count)
        batches = len(groups) * (count + members) * missing.shape[1] // _BATCH_VALUES + 1
        for batch in np.array_split(groups, min(batches, len(groups))):
            yield batch, np.nonzero(missing[batch])[1].reshape(len(batch), count)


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


def complete(precision: Array, spectra: Array, missing: Array) -> None:
    """Write conditional means over NaN, except in spectra that hold too little else."""
    gaps = np.isnan(spectra)
    group, member = places((gaps & ~missing[..., None]).any(1))
    gaps = gaps[group, :, member] | missing[group]
    gaps[gaps.mean(1) > 1 - _LEAST_KNOWN] = False
    own = spectra[group, :, member]
    products = matmul(np.where(gaps, 0, own).astype(np.float64), precision)
    for some, bands in alike(gaps):
        at = some[:, None], bands
        means = -solve(precision, bands, products[at])
        own[at] = np.where(np.isnan(own[at]), means, own[at])
    spectra[group, :, member] = own


def fit(
    spectra: Array,
    missing: Array,
    *,
    start: Array | None = None,
    steps: int = 3,
    smooth: bool = True,
) -> Array:
    """Return the precision, by expectation-maximisation from `start` or from interpolation.

    The bands should have similar variances. Spectra with NaN are completed or left out. Without
    `smooth` the bands have no order.
    """
    bands = spectra.shape[1]
    informative = missing.mean(1) <= 1 - _LEAST_KNOWN
    spectra, missing = spectra[informative], missing[informative]
    spectra[missing] = 0
    holed = bool(np.isnan(spectra).any())
    precision = np.eye(bands) if start is None else start
    for step in range(steps):
        whole, scatter = spectra.copy() if holed else spectra, np.zeros((bands, bands))
        if step or start is not None:
            if holed:
                complete(precision, whole, missing)
            scatter = fill(precision, whole, missing)
        elif smooth:
            _interpolate(whole, missing)
        values = whole.transpose(1, 0, 2).astype(np.float64, order="C").reshape(bands, -1)
        if holed:
            values = values[:, ~np.isnan(values).any(0)]
        count = max(values.shape[1], 1)
        precision = np.linalg.inv(
            _regularised((matmul(values, values.T) + scatter) / count, count, smooth)
        )
    return (precision + precision.T) / 2


def _interpolate(spectra: Array, missing: Array) -> None:
    gaps = np.isnan(spectra) | missing[..., None]
    index = places(gaps & (gaps.mean(1, keepdims=True) <= 1 - _LEAST_KNOWN))
    spectra[index] = interpolate(spectra, index, gaps, 1)


def _regularised(covariance: Array, count: int, smooth: bool) -> Array:
    """Allow for what the sample did not show: each learnt pattern times a smooth curve.

    That covers a fire or a rare material, and stands in for the spectra that a small scene lacks.
    """
    bands = len(covariance)
    scarcity = bands / count
    apart = np.subtract.outer(np.arange(bands), np.arange(bands))
    regular = covariance + _FLOOR * np.diag(np.maximum(np.diag(covariance), 1e-3))
    if smooth:
        width = max(_SMOOTH_BANDS * bands, 4)
        regular += _UNSEEN * (1 + 10 * scarcity) * covariance * np.exp(-0.5 * (apart / width) ** 2)
    regular += 1e-4 * scarcity**2 * np.diag(np.diag(covariance))
    noise = 1 / np.diag(np.linalg.inv(regular))
    return regular + np.diag(3 * scarcity * noise)
