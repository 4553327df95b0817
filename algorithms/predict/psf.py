"""Points of light as optics draw them, in windows of 5 by 5 elements counted row by row."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..codes import Array
from ..stats.blas import matmul

DOWN, ACROSS = (offset.ravel() for offset in np.mgrid[-2:3, -2:3])
RIM = np.flatnonzero(np.maximum(abs(DOWN), abs(ACROSS)) == 2)
PLANES = np.stack([np.ones(len(DOWN)), DOWN, ACROSS], 1)

_WIDTHS = (0.48, 0.52, 0.57, 0.63, 0.7, 0.8, 0.92, 1.1)  # standard deviations, in pixels
_BETTER = (0.5, 0.1)  # of the rival's squared misfit; then without a stray fault on the rim
_MISFIT = 0.03  # of the spot's energy, beyond noise
_CHUNK = 256  # windows at a time


def gaussian_spots(widths: Sequence[float], places: Array) -> Array:
    """Return (spot, 25) spots at all pairs of `places`, each with a brightest sample of 1."""
    width, down, across = (axis.reshape(-1, 1) for axis in np.meshgrid(widths, places, places))
    spots = np.exp(-((DOWN - down) ** 2 + (ACROSS - across) ** 2) / (2 * width**2))
    return spots / spots.max(1, keepdims=True)


def is_blurred(windows: Array, faulty: Array, noise: float) -> Array:
    """Tell which (window, 25) readings a central spot on a plane fits well. NaN is left out.

    The rival is a plane on which the elements marked `faulty` may read anything.
    """
    result, windows = np.zeros(len(windows), bool), windows.astype(np.float64)
    for at in range(0, len(windows), _CHUNK):
        some = np.s_[at : at + _CHUNK]
        known, values = ~np.isnan(windows[some]), np.nan_to_num(windows[some])
        for better in _BETTER:
            rival = (_off_plane(values, known & ~faulty[some])[0] ** 2).sum(1)
            rest, misfit = _off_spot(values, known)
            allowed = _MISFIT * (rest**2).sum(1) + 2 * len(PLANES) * noise**2
            result[some] |= (misfit**2).sum(1) < np.minimum(better * rival, allowed)
            known[np.arange(len(known)), RIM[np.abs(misfit[:, RIM]).argmax(1)]] = False
    return result


def _off_spot(values: Array, used: Array) -> tuple[Array, Array]:
    """Return what a plane leaves of the `used` values, and what it leaves with the best spot."""
    rest, fitted = _off_plane(values, used)[0], np.empty(values.shape)
    codes = used.dot(1 << np.arange(used.shape[1]))
    for code in np.unique(codes).tolist():
        alike = np.flatnonzero(codes == code)
        shapes = _unit_spots(code)
        match = matmul(rest[alike].astype(np.float32), shapes)
        best = shapes.T[np.abs(match, out=match).argmax(1)]
        fitted[alike] = best * (best * rest[alike]).sum(1, keepdims=True)
    return rest, rest - fitted


@lru_cache(maxsize=32)
def _unit_spots(code: int) -> Array:
    """Return (25, spot) spots of length 1, less their plane, on the elements in `code`'s bits."""
    used = code >> np.arange(len(DOWN)) & 1
    spots = _central_spots() * used
    planes = _off_plane(spots[:1], used[None])[1][0]
    spots -= spots @ planes @ planes.T
    size = np.maximum((spots**2).sum(1), 1e-9)
    return (spots.T / np.sqrt(size)).astype(np.float32, order="C")


def _off_plane(values: Array, used: Array) -> tuple[Array, Array]:
    """Return what a plane leaves of the `used` values, and (window, 25, 3) orthonormal planes."""
    planes, sizes, _ = np.linalg.svd(PLANES * used[..., None], full_matrices=False)
    planes = planes * (sizes > 1e-9)[:, None]
    values = values * used
    return values - np.einsum("wpk,wqk,wq->wp", planes, planes, values), planes


@lru_cache(maxsize=1)
def _central_spots() -> Array:
    return gaussian_spots(_WIDTHS, np.linspace(-0.55, 0.55, 23))
