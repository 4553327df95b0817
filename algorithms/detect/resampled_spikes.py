"""The spikes of a resampled cube, each of which was one pixel in one band."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..predict.outliers import Outliers
from ..stats import robust
from ..stats.cells import SIDES, Cells, among, near, ridge
from ..thresholds import Thresholds
from .grain import Grain

_CORNERS = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)])
# Two cells by two, and then the eight beside them.
_BLOCK = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
_BLOCK = np.vstack([_BLOCK, _BLOCK * (3, 1) - (1, 0), _BLOCK * (1, 3) - (0, 1)])
_COPY = 1e-4  # of a residual, by which rounding may set its copy apart
_LOBE = 1 / 3  # of a spike's highest cell; a cubic spline's lobes reach a quarter


def is_spike(
    found: Outliers, band: int, at: Cells, size: Array, grain: Grain, limits: Thresholds
) -> Array:
    """Tell which outliers of a `size` are too sharp for the optics, and for the adjacent bands.

    The readings must show them too, or they are details that a coarser band lacks.
    """
    image, spikes = found.residuals[:, band], size > limits.spike
    most = np.maximum(
        limits.blur * np.abs(image[at]) / found.sigma[band], limits.outlying * found.scale[at]
    )
    for other in {band - 1, band + 1} & set(range(len(found.sigma))):
        spikes &= np.abs(found.residuals[:, other][at]) < most * found.sigma[other]
    at = among(at, spikes)
    is_read = robust.divide(ridge(found.mended[:, band], at), ridge(image, at)) > -1 / 2
    if grain.is_interpolated:
        spikes[spikes] = is_read & _is_one_block(image, at, size[spikes], limits)
    else:
        spikes[spikes] = is_read & _is_one_pixel(image, at, limits)
    return spikes


def _is_one_pixel(image: Array, at: Cells, limits: Thresholds) -> Array:
    """The optics spread a point into the cells around, while nearest neighbour only copies it."""
    shares = np.stack([near(image, at, each) for each in (SIDES, _CORNERS)]) / image[at][:, None]
    # A blink may last for two frames, but a point between four pixels has more cells like its own.
    copies = np.abs(shares - 1) < _COPY
    like = (np.abs(shares - 1) < limits.neighbour) & ~copies
    shares[copies | (like & (like.sum((0, 2), keepdims=True) == 1))] = np.nan
    return np.asarray(np.fmax(*robust.mean(shares)) < limits.leak)


def _is_one_block(image: Array, at: Cells, size: Array, limits: Thresholds) -> Array:
    """Interpolation keeps a pixel within two cells by two, apart from a cubic's negative lobes."""
    shares = np.stack([near(image, at, _BLOCK * corner) for corner in _CORNERS])
    scores = shares * (size / image[at])[:, None]
    own = scores[np.nansum(scores[..., :4], 2).argmax(0), np.arange(len(size))]
    block, around, most = own[:, :4], own[:, 4:], limits.leak * own[:, :4].sum(1)
    total = around.sum(1) + np.sqrt(around.shape[1])  # and its sigma
    # Shallower lobes are those of a point that the optics blur by 0.45 pixel.
    stray = np.where((total < -2 * most)[:, None], around, np.abs(around)) - 1
    is_sharp = (total < most) & (np.maximum(stray, 0).sum(1) < most / 2)
    return np.asarray(is_sharp & (np.abs(around).max(1) < _LOBE * block.max(1)))
