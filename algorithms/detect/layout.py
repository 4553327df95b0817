"""Whether a raster's bands are the frames of a video, or the wavelengths of a push-broom cube."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..stats import robust

LEAST_PLANES = 16  # bands; fewer tell nothing
_SAME_CONTRAST = 1.25  # between the bands' upper and lower tenths
_OTHER_CONTRAST = 2.5
_REPEATED = 0.5  # the correlation of fine detail that an axis carries along
_MOST_VALUES = 128  # along each axis


def likely_kind(pairs: Array, *, staring: bool) -> str | None:
    """Return "video", "cube" or None for (frame, row, column) readings in consecutive pairs.

    Fine detail repeats from band to band in both. But a spectrum changes the contrast, and a
    push-broom detector's fixed pattern repeats from line to line instead.
    """
    start = max(pairs.shape[2] - _MOST_VALUES, 0) // 2
    pairs = pairs[: len(pairs) // 2 * 2, :, start : start + _MOST_VALUES].astype(np.float64)
    first = np.arange(0, pairs.shape[1] - 1, max(2, 2 * pairs.shape[1] // _MOST_VALUES))
    cube = pairs[:, np.add.outer(first, [0, 1]).ravel()]
    cube = cube if staring else cube.swapaxes(0, 1)  # band, line, sample
    contrast = robust.sigma(cube.reshape(len(cube), -1))
    low, high = (robust.quantile(contrast, each, 0) for each in (0.1, 0.9))
    detail = np.diff(cube, 2)
    by_band, by_line = _correlation(detail), _correlation(detail.swapaxes(0, 1))
    if by_band > max(_REPEATED, by_line) and high < _SAME_CONTRAST * low:
        return "video"
    spectrum = by_band > _REPEATED and high > _OTHER_CONTRAST * low > 0
    return "cube" if spectrum or by_line > _REPEATED + max(by_band, 0) else None


def _correlation(pairs: Array) -> float:
    """Return the median correlation within the pairs along the first axis."""
    x, y = (pairs[first::2].reshape(len(pairs) // 2, -1) for first in (0, 1))
    sums, differences = robust.sigma(x + y) ** 2, robust.sigma(x - y) ** 2
    return float(robust.median(robust.divide(sums - differences, sums + differences)))
