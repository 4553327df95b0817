"""The one reader: any raster, as frames of the focal plane."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Union

import numpy as np

from ..algorithms.codes import Array
from ..algorithms.errors import BlindpixError, require_choice
from .envi import find_header, open_envi
from .flat_file import FlatFile
from .gdal_raster import GdalRaster, describe, open_dataset
from .info import RasterInfo
from .layout import LAYOUT_AXES, LAYOUTS, as_raster, frame_shape

FileName = Union[str, "os.PathLike[str]"]


@dataclass
class Recording:
    """An open raster. `files` are all that belong to it."""

    name: str
    layout: str
    info: RasterInfo
    files: tuple[Path, ...]
    storage: FlatFile | GdalRaster

    @property
    def shape(self) -> tuple[int, int, int]:
        """The counts of frames, rows and columns."""
        return frame_shape(self.info.shape, self.layout)

    def read(self, start: int = 0, stop: int | None = None) -> Array:
        """Return frames as a new C-contiguous (frame, row, column) array of the raster's type."""
        count = (self.shape[0] if stop is None else stop) - start
        frames = np.empty((count, *self.shape[1:]), self.info.dtype)
        self.storage.read(as_raster(frames, self.layout), LAYOUT_AXES[self.layout][0], start)
        return frames

    def close(self) -> None:
        """Release the file."""
        self.storage.close()


def open_recording(path: FileName, layout: str = "pushbroom") -> Recording:
    """Open a raster file, or any other dataset name that GDAL knows."""
    require_choice("LAYOUT", layout, LAYOUTS)
    name = os.fspath(path)
    try:
        header = find_header(Path(name))
        if header is not None:
            info, flat = open_envi(Path(name), header)
            return Recording(name, layout, info, (Path(name), header), flat or open_dataset(name))
    except OSError as error:
        raise BlindpixError(
            f"Cannot read {name}: {error.strerror}. Check the name and its permissions."
        ) from error
    raster = open_dataset(name)
    files = tuple(Path(file) for file in raster.dataset.GetFileList() or ())
    return Recording(name, layout, describe(raster), files, raster)
