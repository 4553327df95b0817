"""The one thing that ground has and no fault does: the optics spread it into the next element.

A feature of height h raises the element beside it by a `shoulder` above the one beyond. The ratio
of the two is the point-spread function's, and 0 for a fault.
"""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..stats import robust
from ..stats.interpolation import places
from ..thresholds import Thresholds

_STANDARD_ERRORS = 2.5  # by which a shoulder must stay below the blur
_LEAST_MARGIN = 0.07 / 3  # of the height, for the ground's own curvature
_MEASURED_LINES = 32


def is_sharp(
    height: Array,
    shoulder: Array,
    limits: Thresholds,
    weights: Array | int = 1,
    bias: Array | float = 0.0,
) -> Array:
    """Tell whether `shoulder` is surely less of `height` than optics would make it.

    The ratio is the regression coefficient along the last axis, in which NaN is left out. The
    standard error is at least `bias`, the scatter that the ground gives it elsewhere.
    """
    weights = np.where(np.isnan(height + shoulder), 0, weights)
    height, shoulder = (np.where(weights > 0, each, 0).astype(float) for each in (height, shoulder))
    power = (weights * height**2).sum(-1)
    ratio = robust.divide((weights * height * shoulder).sum(-1), power)
    pulls = weights * height * (shoulder - ratio[..., None] * height)
    error = robust.divide(np.sqrt(np.square(pulls).sum(-1)), power)
    error = np.fmax(error, bias)
    return np.asarray(ratio + np.maximum(_STANDARD_ERRORS * error, _LEAST_MARGIN) < limits.blur)


def is_sharp_outlier(image: Array, patches: Array, limits: Thresholds) -> bool:
    """Tell whether the `patches` of a (line, column) image lie far from the readings around them,
    with no slope between. Clipped ground is reached by degrees.
    """
    height, shoulders = _neighbourhood(image, patches)
    if not is_sharp(np.full(len(shoulders), height), shoulders, limits):
        return False
    return abs(height) > limits.apart * column_detail(np.where(patches, np.nan, image))


def is_unblurred(image: Array, patches: Array, limits: Thresholds) -> bool:
    """Tell whether `patches` are set off and have a side without a shoulder: a lesser proof."""
    (height, shoulders), others = _neighbourhood(image, patches), np.where(patches, np.nan, image)
    if not abs(height) > limits.set_off * column_detail(others):
        return False
    # A fixed pattern gives a column a shoulder by chance, however long the track.
    steps = np.diff(others, append=np.float32(np.nan))
    chance = robust.sigma(robust.median(steps, 0), centre=0) / np.sqrt(2 * patches.any(0).sum())
    least = np.fmin.reduce(robust.mean(shoulders.reshape(4, -1)[:2] / height))
    return bool(least < limits.blur + np.nan_to_num(_STANDARD_ERRORS * chance) / abs(height))


def has_shoulders(image: Array, patches: Array, limits: Thresholds) -> bool:
    """Tell whether the columns on each side of `patches` lean towards them, if there are any."""
    height, shoulders = _neighbourhood(image, patches)
    return not (
        robust.mean(robust.divide(shoulders.reshape(4, -1)[:2], height)) < limits.blur
    ).any()


def height_of(image: Array, patches: Array) -> float:
    """Return how far `patches` lie above the readings around them."""
    return _neighbourhood(image, patches)[0]


def _neighbourhood(image: Array, patches: Array) -> tuple[float, Array]:
    """Return the height of the `patches`, and the shoulders along their rim."""
    line, column = places(patches)
    padded = np.pad(np.where(patches, np.nan, image), 2, constant_values=np.nan)
    beside, beyond = (
        np.concatenate(
            [
                padded[line + 2 + down * reach, column + 2 + across * reach]
                for down, across in ((0, 1), (0, -1), (1, 0), (-1, 0))
            ]
        )
        for reach in (1, 2)
    )
    height = robust.median(np.tile(image[line, column], 4) - beyond + 0 * beside)
    return float(height), beside - beyond


def column_detail(image: Array) -> float:
    """Return the robust sigma of the differences between adjacent columns of an image."""
    some = image[:: len(image) // _MEASURED_LINES + 1]
    steps = np.diff(some, append=np.float32(np.nan))
    return float(np.fmax(robust.sigma(steps.ravel(), centre=0), robust.quantum(some)))
