"""An element that holds the end of its range throughout is stuck, or it sees clipped ground."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..kind import Kind
from ..on_demand import ndimage
from ..stats import robust
from ..stats.interpolation import places
from ..thresholds import Thresholds
from .optics import has_shoulders, height_of, is_sharp_outlier, is_unblurred
from .profiles import AROUND, lines_on_ground, outliers

_BESIDE = 32  # columns on each side of a run, which tell the detail of its neighbourhood
_AROUND = 4  # pixels around a patch in a camera's frame, likewise
_FRAMES = 9  # whose median is a video's image
_SHOWN = 0.25  # of a road's height in one band
_SHARED = 0.1  # of an adjacent column, which makes a run the core of a clipped patch


class Held(NamedTuple):
    """(row, column) planes. An element that reads one `level` throughout has the `side` 1 at the
    top of its row's range, and -1 at the bottom; all others have 0. Its level is known to be one
    that `clips`, or not. `clipped` is the fraction of each element's samples that are.
    """

    side: Array
    level: Array
    clips: Array
    clipped: Array

    @property
    def elements(self) -> Array:
        """Where an element holds an end of the range."""
        return np.asarray(self.side != 0)


def clipped_ground(
    readings: Array, values: Array, held: Held, kind: Kind, limits: Thresholds
) -> Array:
    """Tell which `held` elements the ground may have driven there.

    The (frame, row, column) `readings` include the clipped ones, and their `values` are after any
    calibration. A clipped reading is only a bound. An element whose offset makes it clip first
    then falls short of its neighbours, and only one that reads beyond them can be faulty.
    """
    if kind is Kind.FRAMES:
        image = robust.median(values[:: len(values) // _FRAMES + 1], 0)
        high, low = (_blurred_patches(side * image, held.side == side, limits) for side in (1, -1))
        return np.asarray(high | low)
    core, blurred = _runs(readings, values, held, limits)
    if kind is Kind.BANDS:
        return np.asarray(core | blurred)
    # A cube's other bands tell what a column sees, also where its neighbours are faulty.
    mean = robust.mean(values, 0)
    contrast = np.hypot(robust.median(robust.sigma(values, 0)), robust.sigma(mean))[:, None]
    road = lines_on_ground(np.where(held.elements, np.nan, mean), limits)
    often = robust.mean(np.where(held.elements, np.nan, held.clipped), 0)[None]
    road |= (often > robust.local_median(often, 1, AROUND) + _SHARED)[0]
    contrast[contrast == 0] = np.nan
    outlying = outliers(mean, limits.outlier, 0, contrast)
    alone = outlying.failed & (outlying.value * held.side > 0)
    # A road may be far brighter in one band than in most, but then an adjacent one shows it too.
    height = mean - robust.local_median(mean, 1, AROUND)
    for scale in (1, contrast):  # bands may have one unit, or each its own
        adjacent = np.pad(height / scale * ~held.elements, ((1, 1), (0, 0)))
        shown = (
            np.fmax(adjacent[2:] * held.side, adjacent[:-2] * held.side)
            > _SHOWN * np.abs(height) / scale
        )
        alone &= ~(blurred & road & shown)
    on_road = held.elements & held.clips & road
    ground = core | ((blurred | on_road) & ~alone)
    return np.asarray(ground | (blurred & ndimage.maximum_filter1d(ground, 3)))


def _blurred_patches(image: Array, held: Array, limits: Thresholds) -> Array:
    """Tell which `held` pixels of an image do not stand apart above those around them."""
    patches, ground = ndimage.label(held)[0], np.zeros_like(held)
    for number, box in enumerate(ndimage.find_objects(patches), 1):
        near = tuple(slice(max(side.start - _AROUND, 0), side.stop + _AROUND) for side in box)
        patch = patches[near] == number
        ground[near][patch] = not (
            height_of(image[near], patch) > 0 and is_sharp_outlier(image[near], patch, limits)
        )
    return ground


def _runs(readings: Array, values: Array, held: Held, limits: Thresholds) -> Array:
    """Tell which runs of columns at one level an adjacent column reaches too, and which others
    are blurred.
    """
    found, width = np.zeros((2, *held.elements.shape), bool), held.elements.shape[1]
    live = ~held.elements & ~np.isnan(values).all(0)
    judged = held.elements
    differs = ~(np.diff(np.where(judged, held.level, np.nan), prepend=np.nan, append=np.nan) == 0)
    (rows, starts), (_, ends) = places(judged & differs[:, :-1]), places(judged & differs[:, 1:])
    for row, first, last in zip(rows, starts, ends + 1):
        sides = [side for side in (first - 1, last) if 0 <= side < width and live[row, side]]
        sign = held.side[row, first]
        bound = np.fmin.reduce(sign * values[:, row, first:last], None)
        reached = sign * values[:, row, sides] >= bound
        reached |= readings[:, row, sides] == held.level[row, first]
        if (reached.mean(0) > _SHARED).any():
            found[0, row, first:last] = True
            continue
        near = np.arange(max(first - _BESIDE, 0), min(last + _BESIDE, width))
        run = (near >= first) & (near < last)
        image = np.where(live[row, near] | run, values[:, row, near], np.nan)
        patches = np.broadcast_to(run, image.shape)
        plausible = held.clips[row, first] or has_shoulders(image, patches, limits)
        found[1, row, first:last] = plausible and not is_unblurred(image, patches, limits)
    return found
