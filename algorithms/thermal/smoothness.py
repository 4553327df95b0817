"""What each separation method means by a smooth emissivity.

At a trial temperature every method's residual is linear in the spectrum, so its sum of squares is
z' M z with one (band, band) matrix M for all pixels. z is t (G - D): the radiance at the sensor
less that of a mirror on the ground. A black body's z is `contrast`, t (B(T) - D), and emissivity is
their ratio. Residuals are thus radiances at the sensor, where the noise is much alike in all bands.
Bands are in order of wavelength, and the opaque ones have a transmittance of 0.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..codes import Array
from ..stats import robust
from ..stats.blas import matmul
from .wavelets import approximation_basis

Roughness = Callable[[Array], Array]  # from `contrast` to M

_RANK_TOLERANCE = 1e-8  # below it, functions cut off by an end or a gap repeat each other


def boxcar(transmittance: Array, degrade: int = 1) -> Roughness:
    """ARTEMISS smooths the emissivity over three bands. RDSS first averages `degrade` bands.

    A band is tested only against a neighbour on both sides, as a one-sided mean takes any slope
    for roughness.
    """
    index = np.arange(len(transmittance))
    apart, clear = np.abs(index[:, None] - index), transmittance > 0
    window = (apart <= degrade // 2) * robust.divide(1.0, transmittance, 0.0)
    count = np.maximum(np.count_nonzero(window, axis=1), 1)
    tested = np.flatnonzero(clear[:-2] & clear[1:-1] & clear[2:]) + 1

    def roughness(contrast: Array) -> Array:
        degraded = window @ contrast
        emissivity = window * robust.divide(1.0, degraded, 0.0)[:, None]
        curvature = (2 * emissivity[tested] - emissivity[tested - 1] - emissivity[tested + 1]) / 3
        residual = (transmittance * degraded / count)[tested, None] * curvature
        return matmul(residual.T, residual)

    return roughness


def wavelet_span(transmittance: Array, wavelet: str, level: int, shifts: int) -> Roughness:
    """WTTES fits the emissivity with a wavelet's scaling functions, by least squares.

    The sum of squares is averaged over `shifts` placements of the functions along the bands.
    """
    bands, period = len(transmittance), 2**level
    offsets = np.unique(np.arange(shifts) * period // shifts)
    spans = []
    for offset in offsets:
        basis = approximation_basis(bands + offset, wavelet, level)[offset:]
        basis *= (transmittance > 0)[:, None]
        basis = basis[:, basis.any(0)]
        vectors, sizes, _ = np.linalg.svd(basis / np.linalg.norm(basis, axis=0), False)
        spans.append(vectors[:, sizes > _RANK_TOLERANCE])

    def roughness(contrast: Array) -> Array:
        fitted = np.hstack([np.linalg.qr(contrast[:, None] * span)[0] for span in spans])
        return np.eye(bands) - matmul(fitted, fitted.T) / len(spans)

    return roughness


def blur(wavelength: Array, width: float, clear: Array) -> Array:
    """Return the matrix of Gaussian means over the `clear` bands. Other bands' rows are 0."""
    distance = np.abs(wavelength[:, None] - wavelength) / width
    kernel = np.exp(-0.5 * distance**2) * (distance < 5) * clear
    return robust.divide(kernel * clear[:, None], kernel.sum(1, keepdims=True), 0.0)
