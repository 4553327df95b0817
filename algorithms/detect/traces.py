"""The faults of a resampled cube, whose columns are no elements.

An element's fault keeps its band, and leaves a thin trace along the track, which may run in any
direction and may wind. No test here depends on that direction.
"""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..on_demand import ndimage
from ..predict.outliers import Outliers
from ..stats import robust
from ..thresholds import Thresholds
from .blinks import LASTING

Cells = tuple[Array, ...]

_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])
_CORNERS = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)])
_RING = np.array([(x, y) for x in (-3, -1, 1, 3) for y in (-3, -1, 1, 3) if 3 in (abs(x), abs(y))])
_APART = 3.0  # times the scatter around it, for an outlier to be no part of a patch
_GAP = 8  # cells between the dashes of a blinker
_FEW_BANDS = 16  # which show the ground's detail
_SHOWN = 0.75  # of a line's variance; with more in the other bands, it is on the ground


def faulty_samples(found: Outliers, limits: Thresholds) -> Array:
    """Tell which of a window's (column, band, frame) outliers are spikes, or parts of traces."""
    faulty = np.zeros_like(found.lone)
    ground = found.mended[:, :: -(-faulty.shape[1] // _FEW_BANDS)].swapaxes(1, 2)
    for band in np.flatnonzero(found.lone.any((0, 2))):
        residuals = found.residuals[:, band]
        scores = residuals / (found.sigma[band] * found.scale)
        at = np.nonzero(found.lone[:, band])
        size = np.abs(scores[at]) / np.fmax(robust.sigma(_near(scores, at, _RING), centre=0), 1)
        at, size = _among(at, size > _APART), size[size > _APART]
        proven = (size > limits.spike) & _is_sharp(residuals, at, limits)
        for line in _lines(at, scores.shape):
            if size[line].mean() > limits.candidate:
                proven[line] |= _is_trace(residuals, ground, _among(at, line), limits)
        faulty[:, band][at] = proven
    return faulty


def _is_sharp(image: Array, at: Cells, limits: Thresholds) -> Array:
    """The optics spread a point into the cells around it. Nearest neighbour only copies it."""
    shares = np.stack([_near(image, at, each) for each in (_SIDES, _CORNERS)]) / image[at][:, None]
    shares[np.abs(shares - 1) < limits.neighbour] = np.nan
    return np.asarray(np.fmax(*robust.mean(shares)) < limits.leak)


def _lines(at: Cells, shape: tuple[int, ...]) -> list[Array]:
    """Return which cells make each group that has a member in many lines, or in many columns."""
    if len(at[0]) < LASTING:
        return []
    image = np.zeros(shape, bool)
    image[at] = True
    group = ndimage.label(ndimage.maximum_filter(image, _GAP + 1))[0][at]
    length = np.maximum(*(np.bincount(np.unique([group, axis], axis=1)[0]) for axis in at))
    return [group == each for each in np.flatnonzero(length >= LASTING)]


def _is_trace(image: Array, ground: Array, at: Cells, limits: Thresholds) -> bool:
    """Tell whether a line is thinner than a plume, and absent from the other bands of the `ground`.

    A road or a shore shows in those too, so their ridges and slopes predict its own ridge.
    """
    own = image[at].astype(float)
    ridge = np.nan_to_num(own - robust.mean(_near(image, at, _SIDES)))
    if ridge @ own < (1 - limits.trace_shoulder) * (own @ own):
        return False
    sides = _near(ground, at, _SIDES)
    slopes = (sides[:, ::2] - sides[:, 1::2]).reshape(len(own), -1) / 2
    others = np.nan_to_num(np.c_[ground[at] - robust.mean(sides, 1), slopes]).astype(float)
    # The penalty discounts what is far fainter than the line, such as the other elements' stripes.
    squares, bands = ridge @ ridge, ground.shape[2]
    normal = others.T @ others + limits.neighbour**2 * squares * bands * np.eye(others.shape[1])
    misfit = ridge - others @ np.linalg.solve(normal, others.T @ ridge)
    return bool(misfit @ misfit > (1 - _SHOWN) * squares)


def _among(at: Cells, chosen: Array) -> Cells:
    return tuple(axis[chosen] for axis in at)


def _near(image: Array, at: Cells, offsets: Array) -> Array:
    """Return the (cell, offset, ...) values around some cells, with NaN beyond the image."""
    x, y = (axis[:, None] + steps for axis, steps in zip(at, offsets.T))
    inside = x.clip(0, len(image) - 1), y.clip(0, image.shape[1] - 1)
    values = image[inside]
    values[(x != inside[0]) | (y != inside[1])] = np.nan
    return values
