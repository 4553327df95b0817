"""Checks of (level, row, column) mean readings of uniform light, dimmest level first."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..stats import robust

CLIPPED = 0.03  # of the elements; fewer at the highest value may be stuck there
_LIT = 2.0  # a response, over its robust sigma from element to element


def saturation_level(levels: Array, declared: float | None) -> float:
    """Return the highest reading if it is clipped, as a 12-bit camera's is at 4095, or infinity."""
    top = float(np.fmax.reduce(levels, None))
    reached = declared is not None and top >= np.float32(declared)
    full_scale = top >= 255 and np.log2(top + 1) % 1 == 0
    crowded = (levels == top).mean((1, 2)).max() > CLIPPED
    noisy = robust.sigma(levels[0].ravel()) > 0
    return top if reached or full_scale or (crowded and noisy) else np.inf


def levels_differ(levels: Array) -> bool:
    """Tell whether the brighter elements respond between the first level and the last."""
    response = levels[-1] - levels[0]
    scatter = np.nan_to_num(robust.sigma(np.diff(response, append=np.nan).ravel()))
    return bool(np.quantile(np.nan_to_num(response), 0.9) > _LIT * scatter)


def lit_rows(levels: Array, saturation: float) -> Array:
    """Tell which rows respond evenly, and do not saturate."""
    response = np.nan_to_num(levels[-1] - levels[0])
    lit = robust.median(response) > _LIT * robust.sigma(response)
    return np.asarray(lit & (robust.median(levels[-1]) < saturation))
