"""Cubes in HDF5 and netCDF files.

GDAL's rasters take an array's first axis for the bands, or not, depending on its release, and
turn netCDF images upside down. Its array interface gives the axes as they are stored.
"""

from __future__ import annotations

import re
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from .envi_header import join_list
from .gdal_calls import READ_REMEDY, checked
from .info import RasterInfo
from .layout import BAND, LINE, SAMPLE
from .limits import require_size

_SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_SUBDATASET = re.compile(r'(?:HDF5|NETCDF):(?:"([^"]+)"|(.+)):/*([^:]+)', re.I)
_CUBE_NAMES = ("radiance_data", "radiance", "reflectance", "raw", "data", "cube")
_AXIS_NAMES = {
    BAND: re.compile(r"band|wave|spectr|channel|^wl$", re.I),
    LINE: re.compile(r"line|down_?track|along|scan|^rows?$|^y$|^lat", re.I),
    SAMPLE: re.compile(r"sample|cross|pixel|^col|^x$|^lon", re.I),
}
_SERIES = re.compile(r"frame|time", re.I)
_BAND_LISTS = {
    "wavelength": re.compile(r"(.*cent(er|re|ral)_?)?(wave_?lengths?|wvl|wl)(_[nu]m)?", re.I),
    "fwhm": re.compile(r"fwhm(_[nu]m)?", re.I),
    "bbl": re.compile(r"bbl|good_wavelengths", re.I),
}
_MOST_GROUP_DEPTH = 8
_LIBRARY = threading.Lock()  # HDF5 serves one thread at a time, whichever the file


@dataclass
class HdfCube:
    """An array with the windows of `FlatFile`. `axes` says which raster axis each of its own is."""

    path: Path
    info: RasterInfo
    axes: tuple[int, ...]
    doubts: tuple[str, ...]
    dataset: Any
    array: Any

    def read(self, window: Array, axis: int, start: int) -> None:
        """Fill `window` from the array."""
        stored = window.transpose(self.axes)
        origin = [start if mine == axis else 0 for mine in self.axes]
        with _LIBRARY, checked(self.path, "read", READ_REMEDY):
            values = self.array.ReadAsArray(array_start_idx=origin, count=list(stored.shape))
        if values is None:
            raise BlindpixError(f"Cannot read {self.path}. {READ_REMEDY}")
        stored[...] = values

    def is_across(self, axis: int) -> bool:
        """Tell whether a window along `axis` is scattered over the whole array."""
        return axis == self.axes[-1]

    def close(self) -> None:
        """Release the file."""
        with _LIBRARY:
            self.array = self.dataset = None


def open_cube(name: str, layout: str) -> HdfCube | None:
    """Open a file's cube, or the one that a subdataset names. None leaves it to GDAL's rasters."""
    match = _SUBDATASET.fullmatch(name)
    path, wanted = (Path(match[1] or match[2]), "/" + match[3]) if match else (Path(name), None)
    if not path.is_file():
        return None
    with path.open("rb") as file:
        if file.read(4) not in _SIGNATURES:
            return None
    with _LIBRARY, checked(path, "open", READ_REMEDY):
        dataset = gdal.OpenEx(str(path), gdal.OF_MULTIDIM_RASTER | gdal.OF_VERBOSE_ERROR)
        arrays = _arrays(dataset.GetRootGroup(), "")
        chosen = _choose(path, arrays, wanted)
        if chosen is None:
            return None
        array = arrays[chosen]
        sizes = [dimension.GetSize() for dimension in array.GetDimensions()]
        axes, doubts = _axes(f"{chosen} in {path}", array, _band_lists(arrays), layout)
        if axes == (BAND, LINE, SAMPLE) and array.GetSpatialRef() and (wanted or _alone(arrays)):
            return None  # a map, which GDAL's rasters turn north up and georeference
        bands, lines, samples = (sizes[axes.index(axis)] for axis in (BAND, LINE, SAMPLE))
        require_size(name, (bands, lines, samples), layout)
        info = RasterInfo(
            shape=(bands, lines, samples),
            dtype=_dtype(name, array),
            nodata=array.GetNoDataValueAsDouble(),
            header=_header(array, _band_lists(arrays), bands),
            metadata=_attributes(dataset.GetRootGroup()),
        )
    return HdfCube(path, info, axes, doubts, dataset, array)


def _arrays(group: Any, prefix: str) -> dict[str, Any]:
    """Return the numeric arrays by their full names."""
    found = {f"{prefix}/{name}": group.OpenMDArray(name) for name in group.GetMDArrayNames() or ()}
    if prefix.count("/") < _MOST_GROUP_DEPTH:
        for name in group.GetGroupNames() or ():
            found.update(_arrays(group.OpenGroup(name), f"{prefix}/{name}"))
    return {
        name: array
        for name, array in found.items()
        if array is not None and array.GetDataType().GetClass() == gdal.GEDTC_NUMERIC
    }


def _alone(arrays: dict[str, Any]) -> bool:
    return sum(array.GetDimensionCount() > 1 for array in arrays.values()) == 1


def _choose(path: Path, arrays: dict[str, Any], wanted: str | None) -> str | None:
    cubes = sorted(name for name, array in arrays.items() if array.GetDimensionCount() == 3)
    if wanted is not None:  # GDAL writes a name's spaces as underscores
        return next((n for n in cubes if n.replace(" ", "_") == wanted.replace(" ", "_")), None)
    usual = [name for name in cubes if name.rpartition("/")[2].lower() in _CUBE_NAMES]
    if len(usual or cubes) > 1:
        raise BlindpixError(
            f"{path} holds several cubes: {', '.join(cubes[:8])}. "
            f'Name one as the input, like this: HDF5:"{path}":/{cubes[0]}'
        )
    return next(iter(usual or cubes), None)


def _band_lists(arrays: dict[str, Any]) -> list[tuple[str, Any]]:
    return [
        (key, array)
        for name, array in arrays.items()
        for key, pattern in _BAND_LISTS.items()
        if array.GetDimensionCount() == 1 and pattern.fullmatch(name.rpartition("/")[2])
    ]


def _axes(
    what: str, array: Any, lists: list[tuple[str, Any]], layout: str
) -> tuple[tuple[int, ...], tuple[str, ...]]:
    """Tell the axes by their names, then by the number of wavelengths, then by custom."""
    dimensions = array.GetDimensions()
    axes: list[int | None] = []
    for dimension in dimensions:
        named = [axis for axis, names in _AXIS_NAMES.items() if names.search(dimension.GetName())]
        axes.append(next((axis for axis in named if axis not in axes), None))
    for index, dimension in enumerate(dimensions):
        free = [axis for axis in (BAND, LINE) if axis not in axes]
        if axes[index] is None and free and _SERIES.search(dimension.GetName()):
            axes[index] = free[0] if layout == "staring" or SAMPLE in axes else free[-1]
    counts = {values.GetTotalElementsCount() for _, values in lists}
    fitting = [i for i, d in enumerate(dimensions) if axes[i] is None and d.GetSize() in counts]
    if BAND not in axes and len(fitting) == 1:
        axes[fitting[0]] = BAND
    known = BAND in axes or axes.count(None) == 1 or array.GetName() == _CUBE_NAMES[0]
    custom = (BAND, LINE, SAMPLE) if layout == "staring" else (LINE, SAMPLE, BAND)
    rest = iter([axis for axis in custom if axis not in axes])
    order = tuple(next(rest) if axis is None else axis for axis in axes)
    words = (
        f"{dimension.GetSize()} {('bands', 'lines', 'samples')[axis]}"
        for dimension, axis in zip(dimensions, order)
    )
    doubt = (
        f"The axes of {what} have no names, and are taken as {', '.join(words)}. If that is "
        "wrong, name the dimensions line, sample and band, or save the cube as ENVI."
    )
    return order, () if known else (doubt,)


def _dtype(name: str, array: Any) -> np.dtype[Any]:
    code = array.GetDataType().GetNumericDataType()
    if gdal.DataTypeIsComplex(code):
        raise BlindpixError(f"{name} holds complex numbers. Convert it to a real type.")
    kind = gdal_array.GDALTypeCodeToNumericTypeCode(code)
    return np.dtype(np.float32 if kind in (None, np.float16) else kind)


def _header(array: Any, lists: list[tuple[str, Any]], bands: int) -> dict[str, str]:
    header = {}
    for key, values in lists:
        if values.GetTotalElementsCount() == bands and key not in header:
            header[key] = join_list(values.ReadAsArray())
            if key == "wavelength" and values.GetUnit():
                header["wavelength units"] = values.GetUnit()
    for key, value in (("gain", array.GetScale()), ("offset", array.GetOffset())):
        if value is not None:
            header[f"data {key} values"] = join_list([value] * bands)
    if array.GetUnit():
        header["data units"] = array.GetUnit()
    return header


def _attributes(group: Any) -> dict[str, str]:
    values = {attribute.GetName(): attribute.Read() for attribute in group.GetAttributes() or ()}
    return {name: str(v) for name, v in values.items() if isinstance(v, (str, int, float))}
