"""The shapes in which one value fills a (line, column) image: areas, borders and dropouts."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..on_demand import ndimage
from ..stats import robust
from .resampling import from_ends

_AREA = 17  # pixels; a square of one value as wide is a border or a gap in the recording
_BRIDGED = 9  # fewer columns than this, dead or replaced, do not divide such an area
_FILL_BANDS = 0.8  # of a pixel's bands; a repair may have changed the others
_MOST_FILL = 0.9  # of the pixels; with more, the bands are copies of one image
_ZONE = (33, 5)  # lines and columns around a dropout, in which others may have fallen part way
_SCALES = ((61,), (15, 61), (15, 61), (5, 15, 61))  # pixels, over which it is averaged in turn
_EVEN = 7  # pixels, the side of the smallest dark area that shows as one
_MOST_UNKNOWN = 0.25  # of such an area
_SPECKLE = 4.0  # times the good samples' change from line to line
_FALSE = 0.02  # bright details for each dark one, at a depth from which on those are faults


def fill_values(frames: Array, skipped: Array) -> Array:
    """Return the (frame, column) value that a cube's pixel holds in all its bands, or NaN."""
    first, second, third = (frames[:, frames.shape[1] * quarter // 4] for quarter in (1, 2, 3))
    values = np.where(first == second, first, third)
    fill = ((first == second) | (first == third) | (second == third)) & ~skipped.all(0)
    frame, column = np.nonzero(fill)
    same = frames[frame, :, column] == values[frame, column, None]
    fill[frame, column] = same.mean(1) > _FILL_BANDS
    return np.where(fill & (fill.mean() < _MOST_FILL), values, np.float32(np.nan))


def fill_areas(patches: Array, missing: Array, *, bordered: bool, lines: bool) -> Array:
    """Return the `patches` that are too large to interpolate, given the samples `missing` anyway.

    In a `bordered` image those at the ends of a line count, and with `lines` so do whole lines.
    """
    closed = patches | missing
    areas = from_ends(closed, 1) if bordered else np.zeros_like(closed)
    areas |= closed.all(1, keepdims=True) & lines
    if np.count_nonzero(patches) >= _AREA:
        squares = ndimage.minimum_filter(closed, _AREA, mode="nearest")
        seeds = ndimage.maximum_filter(squares, _AREA) & patches
        bridged = closed & ndimage.maximum_filter(patches, (1, _BRIDGED))
        areas |= ndimage.binary_propagation(seeds, mask=bridged)
    return np.asarray(areas & patches)


def partly_fallen(image: Array, dropouts: Array, least: float) -> Array:
    """Tell which samples near `dropouts` have fallen part of the way, by `least` or more.

    The ground has about as many bright details as dark ones. So the depth is taken from which on
    the dark ones far outnumber the bright, and without such a depth none has fallen.
    """
    zone = ndimage.maximum_filter(dropouts, _ZONE) & ~np.isnan(image)
    depth = _depths(image, zone, least)
    dark = np.sort(depth[depth > 0])
    if len(dark) * _FALSE < 1:
        return np.zeros_like(zone)
    height = _depths(np.where(depth > 0, np.float32(np.nan), -image), zone & (depth == 0), least)
    bright = np.sort(height[height > 0])
    by_chance = len(bright) - np.searchsorted(bright, dark) + 1
    proven = dark[by_chance <= _FALSE * np.arange(len(dark), 0, -1)]
    fallen = depth >= proven.min(initial=np.inf)
    # Dropouts are speckle. A dark line changes along the track about as other ground does.
    changes, pairs = np.abs(np.diff(image, axis=0)), zone[1:] & zone[:-1]
    hit = fallen[1:] | fallen[:-1]
    speckled = robust.mean(changes[pairs & hit]) > _SPECKLE * robust.mean(changes[pairs & ~hit])
    return np.asarray(fallen & speckled)


def _depths(image: Array, zone: Array, least: float) -> Array:
    """Return how far the samples of a `zone` lie below the good ones around them, or 0 if under
    `least`. They may outnumber those, so the good ones are gathered from outside the zone inwards.
    """
    good, values = ~np.isnan(image) & ~zone, image[zone]
    # A dark area that holds nothing brighter is ground, unless much of it has dropped out.
    unknown = np.isnan(image)
    brightest = ndimage.maximum_filter(np.where(unknown, -np.inf, image), _EVEN)
    brightest[ndimage.uniform_filter(unknown, _EVEN, np.float32) > _MOST_UNKNOWN] = np.inf
    even = ndimage.minimum_filter(brightest, _EVEN)[zone] - values < least
    for sizes in _SCALES:
        total, count = (
            sum(ndimage.uniform_filter(each, size, np.float32)[zone] / size**2 for size in sizes)
            for each in (np.where(good, image, 0), good)
        )
        below = robust.divide(total, np.where(count > 1e-7, count, 0)) - values
        good[zone] = even | ~(below > least)
    depth = np.zeros(image.shape, np.float32)
    depth[zone] = np.where(good[zone], 0, below)
    return depth
