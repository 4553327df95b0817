"""Sums and covariances of a sample of spectra.

Arrays are (column, band, frame), scaled so that typical values are near 1.
"""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..predict.gaussian import outer_sum

_SPECTRA_PER_BAND = 25  # from which a covariance is taken
_PRECISION = 1e-6  # of float32 sums


def total(first: Array, second: Array) -> Array:
    """Return the sums of products over the frames."""
    return np.einsum("...t,...t->...", first, second)


def few_frames(values: Array, bands: int | None = None) -> Array:
    """Return enough frames, from all along, to give the covariance of that many `bands`."""
    wanted = max(_SPECTRA_PER_BAND * max(bands or values.shape[1], 100) // len(values), 12)
    return np.ascontiguousarray(values[..., :: max(values.shape[2] // wanted, 1)])


def covariance(values: Array) -> Array:
    """Return the regularised second moments of the bands."""
    count = values[:, 0].size
    moments = outer_sum(values) / count
    moments += np.diag(0.1 * _PRECISION * np.diag(moments) + _PRECISION**2)
    # A small sample makes the least eigenvalues too small.
    return moments + np.diag(2 * len(moments) / count / np.diag(np.linalg.inv(moments)))
