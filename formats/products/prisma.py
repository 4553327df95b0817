"""ASI's PRISMA, level 1: an HDF5 file with a cube for each of two detectors."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from ..raster.hdf_file import HdfFile, Layer, sizes_of
from ..raster.info import band_keys, scale_keys
from ..raster.layout import BAND, LINE, SAMPLE
from ..raster.recording import Recording

_SWATHS = ("HRC", "HCO")  # the second is resampled to co-register the detectors
_USABLE = (0, 3)  # 3 is of low confidence; 1 is defective, 2 saturated and 4 not finite


class _Bands(NamedTuple):
    """A detector's bands in use, by rising wavelength. Radiance is count * gain + offset."""

    indices: list[int]
    centres: Array
    widths: Array
    gains: Array
    offsets: Array


def read(file: HdfFile) -> Recording | None:
    """Return both detectors' bands, or the named cube's, or None for another kind of file."""
    for swath in _SWATHS:
        root = f"/HDFEOS/SWATHS/PRS_L1_{swath}"
        cubes = {name: f"{root}/Data Fields/{name}_Cube" for name in ("VNIR", "SWIR")}
        cubes = {n: c for n, c in cubes.items() if c in file.arrays and file.wanted in (None, c)}
        if cubes:
            note = f"{file.path} is read as PRISMA L1: {' and '.join(cubes)} of the swath {swath}."
            return replace(_read_swath(file, root, cubes), notes=(note,), takes_axes=True)
    return None


def _read_swath(file: HdfFile, root: str, cubes: dict[str, str]) -> Recording:
    longitude, latitude = (
        f"{root}/Geolocation Fields/{what}_{next(iter(cubes))}"
        for what in ("Longitude", "Latitude")
    )
    axes = file.axes or _axes(file, latitude)
    bands = [_bands(file, name, Layer(file.arrays[cube], axes)) for name, cube in cubes.items()]

    def stacked(names: list[str]) -> Recording:
        return file.recording(
            [Layer(file.arrays[n], axes, b.indices) for n, b in zip(names, bands)]
        )

    _, centres, widths, gains, offsets = map(np.concatenate, zip(*bands))
    keys = {**band_keys(centres, widths, "Nanometers"), **scale_keys(gains, offsets)}
    errors = [cube.replace("_Cube", "_PIXEL_SAT_ERR_MATRIX") for cube in cubes.values()]
    return replace(
        stacked(list(cubes.values())).with_keys({**keys, "data units": "W/m2/sr/um"}),
        quality=stacked(errors) if file.arrays.keys() >= set(errors) else None,
        usable=_USABLE,
        coordinates=file.coordinates(longitude, latitude, axes),
    )


def _axes(file: HdfFile, latitude: str) -> tuple[int, ...]:
    """Published readers disagree on the outer axes. On a polar orbit, latitude tells the track."""
    if latitude in file.arrays and min(sizes_of(file.arrays[latitude])) > 1:
        first, last = (np.median(np.abs(np.diff(file.values(latitude), axis=a))) for a in (0, 1))
        if last > first:
            return SAMPLE, BAND, LINE
    return LINE, BAND, SAMPLE


def _bands(file: HdfFile, detector: str, layer: Layer) -> _Bands:
    attributes, count = file.attributes(), layer.shape[BAND]

    def numbers(name: str, size: int) -> Array:
        name = f"{name}_{detector.title()}"
        values = np.atleast_1d(attributes.get(name, ()))
        if values.dtype.kind not in "iuf" or values.size != size:
            raise BlindpixError(
                f"{file.path} lacks {size} numbers in its attribute {name}, for a cube of {count} "
                "bands. Check AXES, or download the product again."
            )
        return values.astype(float)

    centres, widths = numbers("List_Cw", count), numbers("List_Fwhm", count)
    scale, offset = numbers("ScaleFactor", 1), numbers("Offset", 1)
    used = [band for band in np.argsort(centres).tolist() if centres[band] > 0]
    if not (used and scale[0] > 0):
        raise BlindpixError(
            f"{file.path} gives its {detector} cube no wavelength or no scale. Download it again."
        )
    gains, offsets = np.repeat(1 / scale, len(used)), np.repeat(0 - offset, len(used))
    return _Bands(used, centres[used], widths[used], gains, offsets)
