"""The one raster writer: frames to a staged GeoTIFF or ENVI file, or to an array."""

from __future__ import annotations

from pathlib import Path

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from ..staging import Staging, files_of
from .envi import create_envi
from .envi_files import ENVI_SUFFIXES
from .flat_file import INTERLEAVE_AXES, FlatFile
from .gdal_calls import gdal
from .geotiff import GeoTiff, create_geotiff
from .info import RasterInfo
from .layout import BAND, LAYOUT_AXES, LINE, as_raster
from .memory import ArrayOutput
from .slabs import SlabWriter

RASTER_SUFFIXES = (".tif", ".tiff", *ENVI_SUFFIXES)


def require_raster_name(path: Path) -> None:
    """Refuse an output name whose format we do not write."""
    if path.suffix.lower() not in RASTER_SUFFIXES:
        raise BlindpixError(
            f"Cannot tell a format from the name {path}. "
            f"End it in .tif for GeoTIFF, or in {', '.join(ENVI_SUFFIXES)} for ENVI."
        )
    if path.suffix.lower() not in ENVI_SUFFIXES:
        gdal.VersionInfo()  # if GDAL is missing, that shows before any work


def takes_tiles(path: Path) -> bool:
    """Tell whether the format of this name can be written tile by tile."""
    return path.suffix.lower() not in ENVI_SUFFIXES


class RasterWriter:
    """Takes a raster's frames in order. The suffix of `path`, a claimed output, sets the format.

    A GeoTIFF that is `tiled` takes tiles instead, in any order. The others are no-data.
    """

    def __init__(
        self,
        staging: Staging,
        path: Path | ArrayOutput,
        info: RasterInfo,
        layout: str,
        *,
        compress: bool = False,
        tiled: bool = False,
    ) -> None:
        self._layout = layout
        self._axis = LAYOUT_AXES[layout][0]
        self._written = 0
        self._storage: FlatFile | GeoTiff | SlabWriter | ArrayOutput
        if isinstance(path, ArrayOutput):
            path.begin(info)
            self._storage = path
            return
        require_raster_name(path)
        suffix = path.suffix.lower()
        if suffix in ENVI_SUFFIXES:
            natural = "bsq" if self._axis == BAND else "bil"
            interleave = suffix[1:] if suffix[1:] in INTERLEAVE_AXES else natural
            data, header = (staging.partial(file) for file in files_of(path))
            flat = create_envi(data, header, info, interleave)
            self._storage = (
                SlabWriter(flat, info, self._axis) if flat.is_across(self._axis) else flat
            )
        else:
            self._storage = create_geotiff(
                staging.partial(path),
                str(path),
                info,
                None if tiled else self._axis,
                compress=compress,
            )

    def append(self, frames: Array) -> None:
        """Write the next (frame, row, column) block."""
        self._storage.write(as_raster(frames, self._layout), self._axis, self._written)
        self._written += len(frames)

    def put(self, tile: Array, line: int, sample: int) -> None:
        """Write a (band, line, sample) tile. A file that is not `tiled` takes whole lines."""
        if isinstance(self._storage, GeoTiff):
            self._storage.put(tile, 0, line, sample)
        else:
            self._storage.write(tile, LINE, line)

    def close(self) -> None:
        """Finish the file."""
        self._storage.close()
