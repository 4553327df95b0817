"""The adaptive fill for staring frames: the conditional mean given the pixels around."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..codes import Array
from ..predict import gaussian
from .fill import Fill

_SIDE = 5
_PATCHES = 20_000
_LEAST_PATCHES = 200


def patch_fill(frames: Array, wanted: Array, masked: Array, otherwise: Fill) -> Fill:
    """Learn from (frame, row, column) readings how the pixels of a patch predict its centre.

    `otherwise` serves where a whole patch is masked, or where there is too little to learn from.
    """
    if min(wanted.shape) < _SIDE:
        return otherwise
    windows = sliding_window_view(np.where(masked, np.nan, frames), (_SIDE, _SIDE), (1, 2))
    index = np.random.default_rng(0).integers(windows.shape[:3], size=(_PATCHES, 3))
    patches = windows[tuple(index.T)].reshape(-1, _SIDE**2).astype(np.float64)
    patches = patches[~np.isnan(patches).any(1)]
    patches -= patches.mean(1, keepdims=True)
    if len(patches) < _LEAST_PATCHES or not patches.any():
        return otherwise
    # A patch's own mean may be anything, which makes the weights sum to 1.
    covariance = patches.T @ patches / (patches**2).sum() * _SIDE**2
    precision = np.linalg.inv(covariance + 1e6 + 1e-4 * np.eye(_SIDE**2))

    elements = np.where(masked, -1, np.arange(wanted.size).reshape(wanted.shape))
    padded = np.pad(elements, _SIDE // 2, constant_values=-1)
    donors = sliding_window_view(padded, (_SIDE, _SIDE))[wanted].reshape(-1, _SIDE**2)
    weights = -gaussian.residual_weights(precision, donors < 0, np.full(len(donors), _SIDE**2 // 2))
    weights[donors < 0] = 0
    alone = (donors < 0).all(1)
    weights[~alone] /= weights[~alone].sum(1, keepdims=True)
    fill = Fill.of(wanted.shape, np.flatnonzero(wanted), donors, weights)
    return Fill(fill.targets, (fill.weights + otherwise.weights.multiply(alone[:, None])).tocsr())
