"""The one reader: any raster, as frames of the focal plane."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Union

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError, require_choice
from ..tables.text import decode
from .envi import open_envi
from .envi_files import ENVI_SUFFIXES, find_pair, header_names
from .flat_file import FlatFile
from .gdal_calls import READ_REMEDY, checked
from .gdal_raster import GdalRaster, describe, open_dataset
from .hdf_cube import HdfCube, open_cube
from .info import RasterInfo
from .layout import LAYOUT_AXES, LAYOUTS, as_raster, frame_shape
from .limits import require_size
from .slabs import SlabReader

FileName = Union[str, "os.PathLike[str]"]


@dataclass
class Recording:
    """An open raster. `files` are all that belong to it, and `doubts` what its user should know."""

    name: str
    layout: str
    info: RasterInfo
    files: tuple[Path, ...]
    storage: FlatFile | GdalRaster | HdfCube | SlabReader
    doubts: tuple[str, ...] = ()
    first_frame: int = 0

    @property
    def shape(self) -> tuple[int, int, int]:
        """The counts of frames, rows and columns."""
        return frame_shape(self.info.shape, self.layout)

    def read(self, start: int = 0, stop: int | None = None) -> Array:
        """Return frames as a new C-contiguous (frame, row, column) array of the raster's type."""
        count = (self.shape[0] if stop is None else stop) - start
        frames = np.empty((count, *self.shape[1:]), self.info.dtype)
        axis = LAYOUT_AXES[self.layout][0]
        self.storage.read(as_raster(frames, self.layout), axis, self.first_frame + start)
        return frames

    def part(self, start: int, stop: int) -> Recording:
        """Return some frames as a recording of their own, which shares the open file."""
        axis = LAYOUT_AXES[self.layout][0]
        bands, lines, samples = (
            stop - start if index == axis else count for index, count in enumerate(self.info.shape)
        )
        info = replace(self.info, shape=(bands, lines, samples))
        return replace(self, info=info, first_frame=self.first_frame + start)

    def close(self) -> None:
        """Release the file."""
        self.storage.close()


def open_recording(path: FileName, layout: str = "pushbroom") -> Recording:
    """Open a raster file, its ENVI header, or any other dataset name that GDAL knows."""
    require_choice("LAYOUT", layout, LAYOUTS)
    name = os.fspath(path)
    try:
        pair = find_pair(Path(name))
        recording = _open_envi(*pair, layout) if pair else _open_other(name, layout)
    except OSError as error:
        raise BlindpixError(
            f"Cannot read {name}: {error.strerror}. Check the name and its permissions."
        ) from error
    info, storage, axis = recording.info, recording.storage, LAYOUT_AXES[layout][0]
    if not isinstance(storage, SlabReader) and storage.is_across(axis):
        grain = storage.grain(axis) if isinstance(storage, GdalRaster) else 1
        recording.storage = SlabReader(storage, info, axis, grain=grain)
    if not _can_occur(info):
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


def _open_other(name: str, layout: str) -> Recording:
    cube = open_cube(name, layout)
    if cube is not None:
        return Recording(name, layout, cube.info, (cube.path,), cube, cube.doubts)
    remedy, path = READ_REMEDY, Path(name)
    if path.suffix.lower() in ENVI_SUFFIXES and path.is_file():
        remedy = f"If it is ENVI, put its header beside it as {header_names(path)[0].name}."
    raster = open_dataset(name, remedy)
    dataset = raster.dataset
    require_size(name, (dataset.RasterCount, dataset.RasterYSize, dataset.RasterXSize), layout)
    with checked(name, "read", READ_REMEDY):
        files = tuple(Path(file) for file in dataset.GetFileList() or ())
        return Recording(name, layout, describe(raster), files, raster)


def _can_occur(info: RasterInfo) -> bool:
    """Tell whether the type holds the no-data value: -9999 marks nothing among unsigned counts."""
    if info.nodata is None or info.dtype.kind == "f":
        return True
    limits = np.iinfo(info.dtype)
    return bool(limits.min <= info.nodata <= limits.max and info.nodata == int(info.nodata))
