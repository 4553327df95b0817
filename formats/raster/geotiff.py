"""Writing GeoTIFF."""

from __future__ import annotations

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from ..tables.text import from_system
from . import georeferencing
from .camera_tags import blank_tiff
from .gdal_calls import WRITE_REMEDY, checked, close_dataset, gdal, gdal_array
from .gdal_raster import (
    COMMENTS,
    SPECTRAL_ITEMS,
    SPELLINGS,
    item_name,
    wavelength_names,
)
from .info import RasterInfo
from .layout import BAND, LINE, SAMPLE

TILE = 256  # cells to the side of a map's tile
_STRIP_FRAMES = 16
_MOST_TIFF_BANDS = 65535


class GeoTiff:
    """A new file at `path`, known to users as `name`, that takes the windows of `FlatFile`.

    Some builds of GDAL report no error when the disk fills, and leave a file that is cut short.
    So each write is followed by a look at whether its last block arrived.
    """

    def __init__(
        self, dataset: Any, path: Path, name: str, info: RasterInfo, *, sparse: bool
    ) -> None:
        self._sparse = sparse
        self._dataset, self._path, self._name, self._info = dataset, path, name, info
        self._last: tuple[int, int, int] | None = None  # band, sample, line

    def write(self, window: Array, axis: int, start: int) -> None:
        """Store `window` in the file."""
        self.put(window, *(start if axis == other else 0 for other in (BAND, LINE, SAMPLE)))

    def put(self, window: Array, band: int, y: int, x: int) -> None:
        """Store a (band, line, sample) box, from that `band`, line `y` and sample `x` on."""
        bands = list(range(band + 1, band + 1 + len(window)))
        with checked(self._name, "write", WRITE_REMEDY):
            self._dataset.WriteArray(
                window[0] if len(bands) == 1 else window, x, y, band_list=bands
            )
            self._dataset.FlushCache()
            self._last = bands[-1], x + window.shape[SAMPLE] - 1, y + window.shape[LINE] - 1
            self._require_stored(self._dataset, *self._last, may_wait=True)

    def close(self) -> None:
        """Finish the file, and check that it opens."""
        last, self._last = self._last, None
        with checked(self._name, "finish", WRITE_REMEDY):
            dataset, self._dataset = self._dataset, None
            close_dataset(dataset)
            if last is not None:
                dataset = gdal.Open(from_system(self._path))
                self._require_stored(dataset, *last, may_wait=self._sparse)
                close_dataset(dataset)
        if last is not None and self._info.legend and not _has_palette(self._info):
            self._add_legend()

    def _add_legend(self) -> None:
        """Set on a file that is open for reading, colours go to the .aux.xml, as names always do.

        In the TIFF itself, those of 16-bit values would take 393 KB. An old GDAL may refuse.
        """
        with suppress(BlindpixError), checked(self._name, "colour", ""):
            dataset = gdal.Open(from_system(self._path))
            try:
                _set_legend(dataset.GetRasterBand(1), self._info)
            finally:
                close_dataset(dataset)

    def _require_stored(self, dataset: Any, band: int, x: int, y: int, *, may_wait: bool) -> None:
        """Raise unless a block is on disk. One of all 0 or no-data `may_wait`, or never come."""
        layer = dataset.GetRasterBand(band)
        width, height = layer.GetBlockSize()
        offset, size = (
            int(layer.GetMetadataItem(f"BLOCK_{item}_{x // width}_{y // height}", "TIFF") or 0)
            for item in ("OFFSET", "SIZE")
        )
        if not (size or may_wait) or offset + size > self._path.stat().st_size:
            raise RuntimeError("the file was cut short")


def create_geotiff(
    path: Path, name: str, info: RasterInfo, frame_axis: int | None, *, compress: bool
) -> GeoTiff:
    """Create the GeoTIFF that users know as `name`, laid out for writing along `frame_axis`.

    Without one, it has compressed tiles, and those that are never written take no room.
    """
    bands, lines, samples = info.shape
    options = ["INTERLEAVE=BAND", "BIGTIFF=IF_SAFER", "PHOTOMETRIC=MINISBLACK"]
    if _has_palette(info):
        options.pop()
    if frame_axis is None:
        options += ["TILED=YES", f"BLOCKXSIZE={TILE}", f"BLOCKYSIZE={TILE}", "SPARSE_OK=YES"]
        options += ["COMPRESS=DEFLATE", "ZLEVEL=1"]
    elif frame_axis == SAMPLE:
        options += ["TILED=YES", f"BLOCKXSIZE={_STRIP_FRAMES}", "BLOCKYSIZE=256"]
    elif frame_axis == LINE:
        options.append(f"BLOCKYSIZE={min(lines, _STRIP_FRAMES)}")
    if compress and frame_axis is not None:
        # For a cube of flags, run lengths do nearly as well as deflate, and far sooner.
        options.append("COMPRESS=PACKBITS" if bands > 1 else "COMPRESS=DEFLATE")
    code = gdal_array.NumericTypeCodeToGDALTypeCode(info.dtype.type)
    if info.dtype == np.int8 and code == gdal.GDT_Byte:
        options.append("PIXELTYPE=SIGNEDBYTE")
    if bands > _MOST_TIFF_BANDS:
        raise BlindpixError(
            f"{name} would have {bands:,} bands, more than a GeoTIFF holds. End its name in .bsq."
        )
    with checked(name, "create", WRITE_REMEDY):
        if tagged := _tagged_blank(info, compress or frame_axis is None):
            path.write_bytes(tagged)
            dataset = gdal.Open(from_system(path), gdal.GA_Update)
        else:
            driver = gdal.GetDriverByName("GTiff")
            dataset = driver.Create(from_system(path), samples, lines, bands, code, options)
        annotate(dataset, info)
    return GeoTiff(dataset, path, name, info, sparse=frame_axis is None)


def _tagged_blank(info: RasterInfo, compress: bool) -> bytes | None:
    """Return the file that GDAL is to fill, if this is a camera's picture and not its flags."""
    if info.tags is None or info.shape[0] > 1 or compress:
        return None
    return blank_tiff(info.tags, info.shape[1:], info.dtype)


def annotate(dataset: Any, info: RasterInfo) -> None:
    """Give a dataset all that `info` says beside size and type."""
    georeferencing.to_dataset(info.georeferencing, dataset)
    dataset.SetMetadata({**dataset.GetMetadata(), **info.metadata})
    if info.header:
        dataset.SetMetadata({item_name(key): value for key, value in info.header.items()}, "ENVI")
        dataset.SetMetadataItem(SPELLINGS[0], json.dumps(list(info.header)), SPELLINGS[1])
    if info.comments:
        dataset.SetMetadataItem(COMMENTS[0], json.dumps(info.comments), COMMENTS[1])
    lists = {name: info.band_items(name) for name in SPECTRAL_ITEMS}
    names = info.band_items("band names") or wavelength_names(info)
    unit = info.key("wavelength units")
    scales, offsets = info.band_numbers("data gain values"), info.band_numbers("data offset values")
    for index in range(info.shape[0]):
        band = dataset.GetRasterBand(index + 1)
        items = dict(info.band_metadata[index]) if info.band_metadata else {}
        items.update({name: values[index] for name, values in lists.items() if values})
        if lists["wavelength"] and unit:
            items["wavelength_units"] = unit
        band.SetMetadata(items)
        if info.nodata is not None:
            band.SetNoDataValue(int(info.nodata) if _is_long(info) else info.nodata)
        if names:
            band.SetDescription(names[index])
        if scales is not None:
            band.SetScale(float(scales[index]))
        if offsets is not None:
            band.SetOffset(float(offsets[index]))
        if info.key("data units"):
            band.SetUnitType(info.key("data units"))
    if _has_palette(info):
        _set_legend(dataset.GetRasterBand(1), info)


def _has_palette(info: RasterInfo) -> bool:
    return bool(info.legend) and info.shape[0] == 1 and info.dtype == np.uint8


def _is_long(info: RasterInfo) -> bool:
    return info.dtype.kind in "iu" and info.dtype.itemsize == 8


def _set_legend(band: Any, info: RasterInfo) -> None:
    table = gdal.ColorTable()
    for value, (_, colour) in info.legend.items():
        table.SetColorEntry(value, colour)
    band.SetRasterColorTable(table)
    values = range(max(info.legend) + 1)
    band.SetCategoryNames([info.legend[v][0] if v in info.legend else "" for v in values])
