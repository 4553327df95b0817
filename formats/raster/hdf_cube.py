"""The cube in any HDF5 or netCDF file, by what its names and sizes tell."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from ...algorithms.errors import BlindpixError
from .envi_header import join_list
from .hdf_file import HdfFile, Layer
from .layout import BAND, LINE, SAMPLE
from .recording import Recording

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
_COORDINATES = (re.compile(r".*/lon(gitude)?s?", re.I), re.compile(r".*/lat(itude)?s?", re.I))


def open_cube(file: HdfFile) -> Recording | None:
    """Open a file's cube, or the one that a subdataset names. None leaves it to GDAL's rasters."""
    chosen, lists = _choose(file), _band_lists(file.arrays)
    if chosen is None:
        return None
    array, what = file.arrays[chosen], f"{chosen} in {file.path}"
    axes, doubts = (file.axes, ()) if file.axes else _axes(what, array, lists, file.layout)
    is_map = axes == (BAND, LINE, SAMPLE) and array.GetSpatialRef()
    if is_map and (file.wanted or _alone(file.arrays)):
        return None  # GDAL's rasters turn it north up and georeference it
    layer = Layer(array, axes)
    cube = file.recording([layer], _header(array, lists, layer.shape[BAND]))
    longitude, latitude = (next(filter(n.fullmatch, file.arrays), "") for n in _COORDINATES)
    coordinates = file.coordinates(longitude, latitude, axes)
    return replace(cube, doubts=doubts, coordinates=coordinates, takes_axes=True)


def _alone(arrays: dict[str, Any]) -> bool:
    return sum(array.GetDimensionCount() > 1 for array in arrays.values()) == 1


def _choose(file: HdfFile) -> str | None:
    cubes = sorted(name for name, array in file.arrays.items() if array.GetDimensionCount() == 3)
    if file.wanted is not None:
        return file.wanted if file.wanted in cubes else None
    usual = [name for name in cubes if name.rpartition("/")[2].lower() in _CUBE_NAMES]
    if len(usual or cubes) > 1:
        raise BlindpixError(
            f"{file.path} holds several cubes: {', '.join(cubes[:8])}. "
            f'Name one as the input, like this: HDF5:"{file.path}":/{cubes[0]}'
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
        "wrong, give their order as AXES, such as line,band,sample."
    )
    return order, () if known else (doubt,)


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
