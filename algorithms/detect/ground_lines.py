"""Whether a line among one band's outliers is on the ground, as the other bands show."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..on_demand import ndimage
from ..predict.outliers import Outliers
from ..stats import robust
from ..stats.cells import RING, Cells, among, near, ridge
from ..thresholds import Thresholds
from .grain import some_bands

MARGIN = 7  # cells around a line, which these tests read
_BLURRED = 4  # of them, which the line's own blur reaches
_ROUGHER = 3.0  # times the ridges around a line, for the ground to have one there
_PART = 1 / 4  # of a line's residuals, or of the scene's standard deviation if that is less
_SPIKE = 4.0  # times a line's median ridge, for a cell that lies beside a spike
_FOOT = 0.2  # of a steep rise from band to band, before it; a feature two bands wide has more
_UNSHOWN = 0.3  # of a line's variance; if the other bands leave less, it is on the ground


def follows_a_line(image: Array, adjacent: Array, at: Cells) -> bool:
    """Tell whether the (column, frame, band) `adjacent` bands have a high line of their own in the
    cells of an `image` of residuals.
    """
    line = np.zeros(image.shape, bool)
    line[at] = True
    far, close = (ndimage.maximum_filter(line, 2 * reach + 1) for reach in (MARGIN - 1, _BLURRED))
    if not (around := far & ~close).any():
        return True
    own = robust.median(np.abs(ridge(adjacent, at)), 0)
    # A shore has one smooth side.
    usual = robust.quantile(np.abs(ridge(adjacent, np.nonzero(around))), 0.75, 0)
    height = min(np.median(np.abs(image[at])), 1)
    return bool((own > np.fmax(_ROUGHER * usual, _PART * height)).any())


def is_graded(found: Outliers, run: slice, at: Cells, residual: Array) -> bool:
    """Tell whether a line's `residual` ridge comes and goes by degrees through a `run` of bands,
    as a spectral feature that is over two bands wide does.
    """
    ridges = ridge(found.spectra(run).swapaxes(1, 2), at)
    profile = np.nan_to_num(residual) @ np.nan_to_num(ridges)
    profile = np.maximum(profile - min(profile[[0, -1]]), 0)  # less the ground's own detail
    rises, top = np.diff([profile, profile[::-1]]), profile.max()
    foot, step = np.abs(rises[:, :-1]), rises[:, 1:]
    return bool(profile.sum() > 2 * top and not ((step > top / 2) & (foot < _FOOT * step)).any())


def is_explained(
    found: Outliers, band: int, adjacent: Array, at: Cells, residual: Array, limits: Thresholds
) -> bool:
    """Tell whether the other bands explain a line's `residual` ridge, as they do a road's. A narrow
    feature shows in the `adjacent` ones alone.
    """
    plain = np.abs(residual) <= _SPIKE * robust.median(np.abs(residual))
    at, residual, mended = among(at, plain), residual[plain].astype(float), found.mended[:, band]
    ground, level, size = some_bands(found.mended), mended - mended[at].mean(), residual @ residual
    scatter = np.sqrt(robust.mean(near(level, at, RING).ravel() ** 2))
    others = np.c_[
        ridge(ground, at) / np.sqrt(ground.shape[2]),
        ridge(adjacent, at),
        robust.divide(ridge(level**2, at), scatter),  # as at the edge of saturated ground
    ]
    own = ridge(found.spectra(band), at)
    own, others = (np.nan_to_num(each).astype(float) for each in (own, others))
    # The penalty discounts what is far fainter than the line, such as other elements' stripes.
    normal = others.T @ others + limits.neighbour**2 * size * np.eye(others.shape[1])
    misfit = own - others @ np.linalg.solve(normal, others.T @ own)
    return bool(misfit @ misfit <= _UNSHOWN * size)
