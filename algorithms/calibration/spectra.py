"""Makes a sample of spectra fit to be compared: faulty elements give way to their predictions.

Arrays are (column, band, frame), scaled so that typical values are near 1.
"""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..predict import gaussian
from ..stats import robust
from ..stats.blas import matmul
from ..thresholds import Thresholds

_SPECTRA_PER_BAND = 25  # from which a covariance is taken
_ROUNDS = 3  # each finds faults that the worse ones hid
_LEAST_RESPONSE = 0.5  # of the band's; GB/T 17444-2013 calls less than this dead
_PRECISION = 1e-6  # of float32 sums


def total(first: Array, second: Array) -> Array:
    """Return the sums of products over the frames."""
    return np.einsum("...t,...t->...", first, second)


def few_frames(values: Array, bands: int | None = None) -> Array:
    """Return enough frames, from all along, to give the covariance of that many `bands`."""
    wanted = max(_SPECTRA_PER_BAND * max(bands or values.shape[1], 100) // len(values), 12)
    return np.ascontiguousarray(values[..., :: max(values.shape[2] // wanted, 1)])


def covariance(values: Array, extra: Array | float = 0.0) -> Array:
    """Return the regularised second moments of the bands. `extra` is added to their sums."""
    flat = values.transpose(1, 0, 2).astype(np.float64, order="C").reshape(values.shape[1], -1)
    moments = (matmul(flat, flat.T) + extra) / flat.shape[1]
    moments += np.diag(0.1 * _PRECISION * np.diag(moments) + _PRECISION**2)
    # A small sample makes the least eigenvalues too small.
    return moments + np.diag(2 * len(flat) / flat.shape[1] / np.diag(np.linalg.inv(moments)))


def replace_faults(values: Array, missing: Array, limits: Thresholds) -> Array:
    """Predict in place the (column, band) `missing` elements, those that do not follow the other
    bands, and single NaN. Return which elements were predicted.

    A spectrum that holds too little keeps its NaN.
    """
    means = values.mean(2)
    holed = np.isnan(means) & ~missing
    means[holed] = robust.mean(values[holed])
    means[missing] = 0
    values -= means[..., None]
    values[missing] = 0
    few = np.nan_to_num(few_frames(values)) if holed.any() else few_frames(values)
    precision, masked = np.linalg.inv(covariance(few)), missing
    for _ in range(_ROUNDS):
        filled = few.copy()
        precision = np.linalg.inv(covariance(filled, gaussian.fill(precision, filled, masked)))
        masked = masked | _faulty(filled, precision, limits)
    whole = values
    if holed.any():
        gaussian.complete(precision, values, missing)
        whole = np.nan_to_num(values)
    gaussian.fill(precision, whole, masked)
    masked = masked | _faulty(whole, precision, limits)
    # The means are predicted with the rest, as departures from the typical spectrum.
    typical = np.nan_to_num(robust.median(np.where(masked, np.nan, means), 0))
    whole += (means - typical)[..., None]
    gaussian.fill(precision, whole, masked)
    if holed.any():
        values[...] = np.where(np.isnan(values).any(1, keepdims=True), np.nan, whole)
    values += typical[:, None]
    return masked


def _faulty(values: Array, precision: Array, limits: Thresholds) -> Array:
    """Find the elements that hardly respond, or whose residual no gain explains."""
    residuals = matmul((precision / np.diag(precision)[:, None]).astype(np.float32), values)
    squares, shared, power = (
        total(*pair).astype(np.float64)
        for pair in ((residuals, residuals), (residuals, values), (values, values))
    )
    predicted = power - 2 * shared + squares  # the prediction is the value less its residual
    unexplained = squares - robust.divide((shared - squares) ** 2, predicted, 0)
    excess = robust.divide(unexplained, np.median(unexplained, 0), 0)
    excess /= np.maximum(np.median(excess, 1, keepdims=True), 1)  # rare ground in this column
    # A fault shows in its column's other residuals too, but less.
    noisy = (excess > limits.noisy**2) & (excess > 0.1 * excess.max(1, keepdims=True))
    strength = robust.divide(power, np.median(power, 0), 1)
    weak = strength < _LEAST_RESPONSE**2 * np.median(strength, 1, keepdims=True)
    gain = robust.divide(power - shared, predicted, 1)
    lit = np.median(power, 0) > 10 * np.median(squares, 0)
    return noisy | (lit & (gain < np.where(weak, _LEAST_RESPONSE, 0)))
