"""Large striped images made of a real band, for the benchmark and the tests."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from osgeo import gdal, gdal_array

from ..algorithms.codes import Array
from ..algorithms.simulate.striped import column_errors

_STRIP = 250  # lines


def load(path: Path | str) -> Array:
    """Read a raster through GDAL."""
    return gdal.Open(str(path)).ReadAsArray()


def save(path: Path, values: Array) -> Path:
    """Write a GeoTIFF."""
    gdal_array.SaveArray(values, str(path))
    return path


def pieced(band: Array, size: int, rng: np.random.Generator) -> Array:
    """Stack strips of a square band, each turned, mirrored sideways to `size` and shifted."""
    strips = []
    for _ in range(-(-size // _STRIP)):
        turned = np.rot90(band, rng.integers(4))
        top, left = rng.integers(len(band) - _STRIP + 1), rng.integers(2 * len(band))
        wide = np.pad(turned[top : top + _STRIP], ((0, 0), (0, left + size)), "symmetric")
        strips.append(wide[:, left : left + size])
    return np.vstack(strips)[:size]


def striped(image: Array, rng: np.random.Generator, *, mostly_small: bool) -> tuple[Array, Array]:
    """Return the image with errors of gain, and each column's error."""
    errors = column_errors(image.shape[1], rng, mostly_small=mostly_small)
    return np.rint(image * (1 + errors)).astype(image.dtype), errors
