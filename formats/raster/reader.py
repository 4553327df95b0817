"""The one reader: any raster, as frames of the focal plane."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Union

import numpy as np

from ...algorithms.errors import BlindpixError, require_choice
from ..held import Held, name_of
from ..memory_files import as_path
from ..products import ecostress, emit, enmap, hyperion, hytes, prisma
from ..tables.text import decode, to_system
from .envi import open_envi
from .envi_files import ENVI_SUFFIXES, find_pair, header_names
from .gdal_calls import READ_REMEDY, checked
from .gdal_raster import GdalRaster, OpenDataset, Transposed, describe, open_dataset
from .hdf_cube import open_cube
from .hdf_file import LIBRARY, is_hdf, open_hdf
from .info import RasterInfo
from .layout import LAYOUT_AXES, LAYOUTS, parse_axes
from .limits import require_size
from .memory import ArrayRaster
from .recording import Recording
from .slabs import SlabReader

FileName = Union[str, "os.PathLike[str]"]

# The first to know a file opens it.
_HDF_READERS = (prisma.read, ecostress.read, emit.read, hytes.read, open_cube)


def open_recording(
    path: FileName | Held, layout: str = "pushbroom", axes: str | None = None
) -> Recording:
    """Open a raster file, its ENVI header, a product, or any other dataset name that GDAL knows.

    `axes`, such as "line,band,sample", is the stored order of a file that does not say.
    """
    require_choice("LAYOUT", layout, LAYOUTS)
    if isinstance(path, ArrayRaster):
        require_size(path.name, path.info.shape, layout)
        return Recording(path.name, layout, path.info, (), path)
    name, order = name_of(path), parse_axes(axes)
    try:
        enmap.refuse_metadata(Path(name))
        if isinstance(path, OpenDataset):
            recording = _described(GdalRaster(path.dataset, name, borrowed=True), layout, order)
        elif pair := find_pair(as_path(name)):
            recording = _open_envi(*pair, layout)
        else:
            recording = _open_other(name, layout, order)
        if not recording.info.recorded("TOOL"):
            recording = enmap.completed(hyperion.completed(recording), open_recording)
    except OSError as error:
        raise BlindpixError(
            f"Cannot read {name}: {error.strerror}. Check the name and its permissions."
        ) from error
    for each in filter(None, (recording, recording.quality, recording.coordinates)):
        _read_in_slabs(each)
    info = recording.info
    if not can_occur(info.nodata, info.dtype):
        recording.info = replace(info, nodata=None)
    for key in ("wavelength", "fwhm", "bbl"):
        if (info.key(key) or "").strip("{} ") and info.band_numbers(key) is None:
            recording.doubts += (
                f"The '{key}' list of {name} is not used: it should have one number for each of "
                f"the {info.shape[0]} bands.",
            )
    return recording


def is_plain_text(path: Path) -> bool:
    """Tell a list or a table from a raster, its header, or GDAL's text formats."""
    with suppress(OSError):
        if path.is_file() and path.suffix.lower() not in (".vrt", ".asc", ".hdr"):
            with path.open("rb") as file:
                text = decode(file.read(1024))
            is_text = not re.search(r"[\x00-\x08]", text)
            return is_text and (
                path.suffix.lower() in (".csv", ".txt", ".bad") or not find_pair(path)
            )
    return False


def _open_envi(data: Path, header: Path, layout: str) -> Recording:
    info, flat, doubts = open_envi(data, header, layout)
    # A new file under either of the last two names would be taken for the header.
    files = (data, header, header.with_suffix(".hdr"), header_names(data)[1])
    return Recording(str(data), layout, info, files, flat or open_dataset(str(data)), tuple(doubts))


def _open_other(name: str, layout: str, axes: tuple[int, ...] | None) -> Recording:
    if is_hdf(name):
        file = open_hdf(name, layout, axes)
        with LIBRARY, checked(file.path, "open", READ_REMEDY):
            cube = next(filter(None, (read(file) for read in _HDF_READERS)), None)
        if cube is not None:
            return cube
    remedy, path = READ_REMEDY, as_path(name)
    if path.suffix.lower() in ENVI_SUFFIXES and path.is_file():
        remedy = f"If it is ENVI, put its header beside it as {header_names(path)[0].name}."
    return _described(open_dataset(name, remedy), layout, axes)


def _described(raster: GdalRaster, layout: str, axes: tuple[int, ...] | None) -> Recording:
    name, dataset = raster.name, raster.dataset
    shape = dataset.RasterCount, dataset.RasterYSize, dataset.RasterXSize
    if axes is None:
        require_size(name, shape, layout)  # before a word is read of each band
    with checked(name, "read", READ_REMEDY):
        files = tuple(as_path(to_system(file)) for file in dataset.GetFileList() or ())
        info = describe(raster)
    borrowed = dataset if raster.borrowed else None
    recording = Recording(name, layout, info, files, raster, borrowed=borrowed)
    if axes and shape[0] > 1 and not (info.recorded("TOOL") or info.key("wavelength")):
        bands, lines, samples = (shape[axes.index(axis)] for axis in range(3))
        info = RasterInfo((bands, lines, samples), info.dtype, info.nodata, metadata=info.metadata)
        recording = replace(recording, info=info, storage=Transposed(raster, axes), takes_axes=True)
    require_size(name, info.shape, layout)
    return recording


def _read_in_slabs(recording: Recording) -> None:
    """Do so where frames lie across the grain of the file."""
    storage: Any = recording.storage
    axis = LAYOUT_AXES[recording.layout][0]
    if not isinstance(storage, SlabReader) and storage.is_across(axis):
        recording.storage = SlabReader(storage, recording.info, axis, grain=storage.grain(axis))


def can_occur(nodata: float | None, dtype: np.dtype[Any]) -> bool:
    """Tell whether the type holds the no-data value: -9999 marks nothing among unsigned counts."""
    if nodata is None or dtype.kind == "f":
        return True
    limits = np.iinfo(dtype)
    return bool(limits.min <= nodata <= limits.max and nodata == int(nodata))
