"""Frames binned to the size at which overlaps are found and compared."""

from __future__ import annotations

import numpy as np
from numpy.polynomial.legendre import legvander

from ..codes import Array
from ..on_demand import ndimage
from ..stats import robust

LONGEST_SIDE = 128  # cells
SHORTEST_SIDE = 24  # cells; fewer hold too little detail to prove a match
_TREND_DEGREE = 4
_DETAIL_WIDTHS = (0.7, 3.0)  # cells: the Gaussians whose difference is the detail
_CLIP = 3.0  # standard deviations, so that no one hot object decides a match


def binning(plane: tuple[int, ...]) -> int:
    """Return the pixels along the side of a thumbnail's cell."""
    return -(-max(plane) // LONGEST_SIDE)


def thumbnail(frame: Array) -> Array:
    """Return the middle of a frame in whole cells, as float32."""
    return cell_means(frame, binning(frame.shape)).astype(np.float32)


def cell_means(image: Array, size: int) -> Array:
    """Return the means of the square cells in an image's middle, NaN if half of one is NaN."""
    rows, columns = (side // size for side in image.shape)
    top, left = (side % size // 2 for side in image.shape)
    image = image[top : top + rows * size, left : left + columns * size]

    def sums(values: Array) -> Array:
        strips = values.reshape(rows, size, columns * size).sum(1, np.result_type(values, float))
        return np.asarray(strips.reshape(rows, columns, size).sum(2))

    known = np.isfinite(image)
    if known.all():
        return sums(image) / size**2
    counts = sums(known)
    return np.asarray(
        sums(np.where(known, image, 0)) * robust.divide(1, counts * (2 * counts > size**2))
    )


def detail(image: Array) -> Array:
    """Return a thumbnail without its level and smooth trend, which differ between two views.

    It is 0 where the thumbnail is NaN, and has no unit.
    """
    known = np.isfinite(image)
    if not known.any():
        return np.zeros(image.shape, np.float32)
    nearest = ndimage.distance_transform_edt
    if not known.all():
        image = image[tuple(nearest(~known, return_distances=False, return_indices=True))]
    image = image - image[0, 0]
    # A filter alone would leave the steep vignetting at the edges, alike in every frame.
    down, across = (
        np.linalg.qr(legvander(np.linspace(-1, 1, side), _TREND_DEGREE))[0] for side in image.shape
    )
    image = (image - down @ (down.T @ image @ across) @ across.T).astype(np.float32)
    fine, coarse = (ndimage.gaussian_filter(image, width) for width in _DETAIL_WIDTHS)
    band = (fine - coarse) * known
    return np.asarray(np.clip(band / (band.std() or 1), -_CLIP, _CLIP), np.float32)
