"""Other people's repairs, to measure ours against. Frames are (line, band, sample)."""

from __future__ import annotations

import numpy as np
from osgeo import gdal, gdal_array

from ..algorithms.codes import Array


def emit_rule(frames: Array, bad: Array) -> Array:
    """After Chapman et al. (2019): regress on the frame's good column at the least spectral angle.

    A donor need only be good in the bands to be filled, as few columns may be wholly good.
    """
    result = frames.astype(np.float64)
    for column in np.flatnonzero(bad.any(0)):
        wanted = bad[:, column]
        donors = np.flatnonzero(~bad[wanted].any(0))
        shared = ~wanted[:, None] & ~bad[:, donors]
        for frame in result:
            own, theirs = frame[:, column, None] * shared, frame[:, donors] * shared
            norms = np.linalg.norm(own, axis=0) * np.linalg.norm(theirs, axis=0)
            best = np.argmax((own * theirs).sum(0) / np.maximum(norms, 1e-30))
            donor, bands = frame[:, donors[best]], shared[:, best]
            line = np.polyfit(donor[bands], frame[bands, column], 1)
            frame[wanted, column] = np.polyval(line, donor[wanted])
    return result


def fill_nodata(frames: Array, bad: Array) -> Array:
    """GDAL's FillNodata on each band's image, as QGIS's own tool runs it."""
    result = frames.astype(np.float32)
    for band in np.flatnonzero(bad.any(1)):
        image = gdal_array.OpenArray(result[:, band].copy())
        valid = gdal_array.OpenArray(np.tile(~bad[band], (len(frames), 1)).astype(np.uint8))
        copy = gdal.GetDriverByName("MEM").CreateCopy("", image)
        gdal.FillNodata(copy.GetRasterBand(1), valid.GetRasterBand(1), 10, 0)
        result[:, band] = copy.ReadAsArray()
    return result


def moment_matching(image: Array, detectors: int | None = None) -> Array:
    """After Gadallah et al. (2000): give each detector the mean and spread of the whole image.

    Each column of the (line, sample) image has its own detector, unless `detectors` take turns.
    """
    result = image.astype(np.float64)
    count = detectors or image.shape[1]
    for own in (result[:, first::count] for first in range(count)):
        own[...] = (own - own.mean()) * image.std() / max(own.std(), 1e-9) + image.mean()
    return result
