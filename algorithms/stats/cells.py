"""What an image holds around some of its cells. NaN is no measurement."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..codes import Array
from . import robust

Cells = tuple[Array, ...]

SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])
RING = np.array([(x, y) for x in (-3, -1, 1, 3) for y in (-3, -1, 1, 3) if 3 in (abs(x), abs(y))])


def among(at: Cells, chosen: Array) -> Cells:
    """Return the `chosen` ones of some cells."""
    return tuple(axis[chosen] for axis in at)


def square(reach: int) -> Array:
    """Return the offsets of a square of cells around one, row by row."""
    return np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach


def near(image: Array, at: Cells, offsets: Array) -> Array:
    """Return the (cell, offset, ...) values around some cells, with NaN beyond the image."""
    x, y = (axis[:, None] + steps for axis, steps in zip(at, offsets.T))
    inside = x.clip(0, len(image) - 1), y.clip(0, image.shape[1] - 1)
    values = image[inside]
    values[(x != inside[0]) | (y != inside[1])] = np.nan
    return values


def ridge(image: Array, at: Cells) -> Array:
    """Return some cells less the mean of the four beside each."""
    return np.asarray(image[at] - robust.mean(near(image, at, SIDES), 1))


def standing(image: Array, sigma: Array, at: Cells) -> Array:
    """Return some residuals in their `sigma`, or in the scatter around them if that is more."""
    around = near(image, at, RING) / near(sigma, at, RING)
    return np.abs(image[at] / sigma[at]) / np.fmax(robust.sigma(around, centre=0), 1)


def is_narrow(image: Array, at: Cells, width: int) -> Array:
    """Tell which residuals lie in no square of that `width` whose cells all reach half of them."""
    high = near(image, at, square(width - 1)) / image[at][:, None] > 1 / 2
    high = high.reshape(-1, 2 * width - 1, 2 * width - 1)
    for axis in (1, 2):
        high = sliding_window_view(high, width, axis).all(-1)
    return np.asarray(~high.any((1, 2)))
