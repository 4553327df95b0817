"""Readings at an end of their band's range that may be the trace of a dead or saturated element.

On a map such a trace looks like clipped ground, or like the fill beside a swath, until it is judged
as any other reading is.
"""

from __future__ import annotations

import numpy as np

from ..block import Block
from ..codes import Array
from ..on_demand import ndimage
from ..validity.samples import Status


def valleys(block: Block, status: Array) -> Array:
    """Return -1 for the samples in a narrow valley at their band's floor, and 1 for those on such a
    ridge at its top, in the bands where some of them pass for clipped.
    """
    sides, clipped = np.zeros(status.shape, np.int8), status == Status.FILL
    if not clipped.any():
        return sides
    frames = block.floats()
    outside = np.isnan(frames).all(1)
    clipped &= ~outside[:, None]
    for row in np.flatnonzero(clipped.any((0, 2))):
        lost = (status[:, row] != Status.MEASURED) & ~outside
        for side in (-1, 1):
            image = -side * np.where(lost, block.values[:, row].astype(np.float32), frames[:, row])
            floor, top = np.fmin.reduce(image, None), np.fmax.reduce(image, None)
            at_floor = lost & (image == floor)
            if (at_floor & clipped[:, row]).any():
                # Other gaps may be clipped ground, but what lies outside the swath hides no valley.
                image[np.isnan(image)] = np.where(outside, top, floor)[np.isnan(image)]
                sides[:, row][at_floor & (ndimage.grey_closing(image, 3) > floor)] = side
    return sides
