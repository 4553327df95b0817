"""The point-spread function: light passes through the optics, and a fault does not.

A point of light is a Gaussian spot of unknown place, width and brightness in a 5 by 5 window.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from ..codes import Array
from ..stats.blas import matmul
from .window import ACROSS, CENTRE, DOWN, PLANES, RIM, SIZE, Kriging

# Sets of spots: their standard deviations, and their distances from the centre, in pixels.
_CENTRAL = (0.48, 0.52, 0.57, 0.63, 0.7, 0.8, 0.92, 1.1), tuple(np.arange(1, 9) * 0.07)
_COARSE = (0.7,), (0.7, 1.5)
_FINE = (0.45, 0.55, 0.65, 0.77, 0.92, 1.15, 1.5), (0.13, 0.26, 0.4, 0.55, 0.72, 0.9, 1.2, 1.6, 2.2)
_BETTER = (0.5, 0.1)  # of the rival's squared misfit; then without a stray fault on the rim
_MISFIT = 0.03  # of a spot's energy: no real one is exactly Gaussian
_SHAPE_ERROR = 0.06  # of a spot's predicted part in the centre, for the same reason
_TYPICAL_PEAK = 30.0  # sigma; the scale of a spot's Cauchy prior
_CHUNK = 64  # windows at a time


@cache
def _spots(widths: tuple[float, ...], distances: tuple[float, ...]) -> Array:
    """Return (25, spot) spots whose brightest sample is 1."""
    places = np.r_[np.negative(distances), 0, distances]
    width, down, across = (axis.reshape(-1, 1) for axis in np.meshgrid(widths, places, places))
    spots = np.exp(-((DOWN - down) ** 2 + (ACROSS - across) ** 2) / (2 * width**2))
    return (spots / spots.max(1, keepdims=True)).T.astype(np.float32, order="C")


def is_light(windows: Array, faulty: Array, noise: Array | float) -> Array:
    """Tell which (window, 25) readings a central spot on a plane fits well. NaN is left out.

    The rival is a plane on which the elements marked `faulty` may read anything.
    """
    result, spots = np.zeros(len(windows), bool), _spots(*_CENTRAL)
    windows = windows.astype(np.float64) / np.reshape(noise, (-1, 1))
    for at in range(0, len(windows), _CHUNK):
        some = np.s_[at : at + _CHUNK]
        known, values = ~np.isnan(windows[some]), np.nan_to_num(windows[some])
        for better in _BETTER:
            rival = (_off_plane(values, known & ~faulty[some])[0] ** 2).sum(1)
            rest, planes = _off_plane(values, known)
            flat = matmul(planes.reshape(-1, SIZE).astype(np.float32), spots) ** 2
            sizes = matmul(known.astype(np.float32), spots**2) - flat[::3] - flat[1::3] - flat[2::3]
            match = matmul(rest.astype(np.float32), spots) / np.sqrt(np.maximum(sizes, 1e-4))
            best = _off_plane(spots.T[np.abs(match).argmax(1)], known)[0]
            height = (best * rest).sum(1) / ((best**2).sum(1) + 1e-9)
            misfit = (rest - height[:, None] * best) ** 2
            allowed = _MISFIT * (rest**2).sum(1) + 2 * SIZE
            result[some] |= misfit.sum(1) < np.minimum(better * rival, allowed)
            known[np.arange(len(known)), RIM[misfit[:, RIM].argmax(1)]] = False
    return result


def _off_plane(values: Array, used: Array) -> tuple[Array, Array]:
    """Return what a plane leaves of the `used` values, and (window, 3, 25) orthonormal planes."""
    planes = PLANES.T * used[:, None]
    normal = planes @ PLANES + 1e-12 * np.eye(3)
    planes, values = np.linalg.solve(np.linalg.cholesky(normal), planes), values * used
    return values - np.einsum("wk,wkp->wp", np.einsum("wkp,wp->wk", planes, values), planes), planes


def spot_score(kriging: Kriging, white: Array) -> Array:
    """Return, in sigma, how well (window, 25, frame) whitened readings match a spot near by."""
    shapes = matmul(kriging.whiten * kriging.error[:, None, None], _spots(*_COARSE))
    shapes /= np.sqrt((shapes**2).sum(1, keepdims=True) + 1e-9)
    match = matmul(shapes.transpose(0, 2, 1), white)
    return np.abs(match, out=match).max(1)


def spot_part(
    kriging: Kriging, windows: Array, white: Array, median_misfit: Array, odds: Array
) -> tuple[Array, Array]:
    """Return what a spot adds to the prediction of each sample, and the sum's standard error.

    The samples belong to `windows`. `white` is (sample, 25), and `median_misfit` its mean square
    without a spot. All spots, and none, are averaged by their posterior, from the prior `odds`.
    """
    result, spots, patterns = np.empty((2, len(windows))), _spots(*_FINE), kriging.pattern[windows]
    for pattern in np.unique(patterns):
        alike = np.flatnonzero(patterns == pattern)
        weights, error, whiten, freedom, _ = (field[windows[alike[0]]] for field in kriging)
        shapes = matmul(whiten * error, spots)
        size = np.maximum(np.sqrt(np.einsum("ps,ps->s", shapes, shapes)), 0.05)
        lift, peak = (spots[CENTRE] - weights @ spots) / size, 1 / (size * _TYPICAL_PEAK)
        for some in np.array_split(alike, len(alike) // 16 + 1):
            match = matmul(white[some], shapes) / size
            fit = _posterior(
                match, lift, peak, white[some], freedom, median_misfit[some], odds[some]
            )
            result[:, some] = error * np.array(fit)
    return result[0], result[1]


def _posterior(
    match: Array,
    lift: Array,
    peak: Array,
    white: Array,
    freedom: float,
    median_misfit: Array,
    odds: Array,
) -> tuple[Array, Array]:
    """Average over unit spots, which `match` the samples and `lift` the centre, all in sigma."""
    best = (match**2).max(1)
    misfit = np.maximum(((white**2).sum(1) - best) / max(freedom - 3, 1), median_misfit)
    match /= np.sqrt(misfit)[:, None]
    square, top = match**2, best / misfit
    weight = np.exp(np.clip((square - top[:, None]) / 2, -50, 0)) * peak / (1 + square * peak**2)
    total = weight.sum(1) + np.exp(-np.minimum(top / 2, 50)) * len(peak) * np.sqrt(np.pi / 2) / odds
    mean = (weight * match) @ lift / total
    scatter = np.maximum((weight * (square + 1)) @ lift**2 / total - mean**2, 0)
    unit = np.sqrt(misfit)
    return mean * unit, np.sqrt(1 + scatter + (_SHAPE_ERROR * mean) ** 2) * unit
