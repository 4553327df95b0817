"""Swaths laid on a map grid, and ground with straight features."""

import numpy as np
from osgeo import osr
from scipy import ndimage

from blindpix.tests.support.rasters import write

NEAREST, BILINEAR, CUBIC = 0, 1, 3


def projected(image, angle, order=CUBIC):
    """Turn the last two axes clockwise by `angle`. Outside the swath is NaN."""
    inside = ndimage.rotate(np.ones(image.shape[-2:], "u1"), -angle, order=0) > 0
    turned = ndimage.rotate(image, -angle, (-1, -2), order=order, mode="nearest")
    return np.where(inside, turned, np.nan).astype("f4")


def on_map(path, values, nodata=np.nan):
    utm = osr.SpatialReference()
    utm.ImportFromEPSG(32633)
    place = {"transform": (5e5, 20, 0, 5e6, 0, -20), "crs": utm.ExportToWkt()}
    return write(path, values.reshape(-1, *values.shape[-2:]), nodata=nodata, **place)


def long_band(band):
    """Four times the lines, in which no column sees the same ground twice."""
    return np.vstack([band, band.T, band[::-1, ::-1], band.T[::-1, ::-1]])


def with_roads_and_fields(band, rng):
    """Lay in a grid of fields, and roads from end to end both ways."""
    numbers = [np.cumsum(rng.random(size) < 1 / 40) for size in band.shape]
    fields = rng.normal(1, 0.1, (numbers[0][-1] + 1, numbers[1][-1] + 1))[np.ix_(*numbers)]
    for view in (fields, fields.T):
        for first in rng.choice(view.shape[1], 6):
            view[:, first : first + rng.integers(1, 5)] = rng.uniform(0.6, 1.6)
    return band * fields


def with_strip_fields(band, width, length, rng):
    """Cover the ground with fields of about that size, whose long sides follow the columns."""
    strips = np.cumsum(rng.random(band.shape[1]) < 1 / width)
    fields = np.cumsum(rng.random((len(band), strips[-1] + 1)) < 1 / length, 0)[:, strips]
    return band * rng.normal(1, 0.1, (fields.max() + 1, strips[-1] + 1))[fields, strips]


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values, dtype=float))))


def left(result, seen, truth):
    """The share of the error that stays."""
    return rms(result - truth) / rms(seen - truth)
