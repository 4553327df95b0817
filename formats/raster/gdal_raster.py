"""Reading any raster through GDAL."""

from __future__ import annotations

import json
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from ..held import Held
from ..tables.text import decode, from_system, to_system
from . import georeferencing
from .envi_header import STORAGE_KEYS, canonical_key, join_list
from .gdal_calls import READ_REMEDY, checked, gdal, gdal_array
from .info import RECORD_PREFIX, RasterInfo, scale_keys
from .layout import BAND, LINE, SAMPLE

# GDAL writes a header key's spaces as underscores. This item keeps the true spellings.
SPELLINGS = ("HEADER_KEYS", "BLINDPIX")
COMMENTS = ("HEADER_COMMENTS", "BLINDPIX")
SPECTRAL_ITEMS = ("wavelength", "fwhm", "bbl")
_THIN_BLOCK = 64  # frames
_BORROWED = threading.Lock()  # for all of them, as one dataset may be given twice


class OpenDataset(Held):
    """A dataset that the user holds open, and gives as the parameter `key`."""

    def __init__(self, dataset: Any, key: str) -> None:
        self.dataset, self.name = dataset, f"the dataset given as {key}"
        try:
            bands, description = dataset.RasterCount, dataset.GetDescription()
        except (TypeError, ValueError):
            raise BlindpixError(f"{key} is a dataset that was closed. Open it again.") from None
        if not bands:
            raise BlindpixError(f"{key} is a dataset without raster bands. Open a subdataset.")
        if description in (dataset.GetFileList() or ()):
            self.name = to_system(description)


class GdalRaster:
    """An open dataset with the windows of `FlatFile`. Threads take turns.

    One that is `borrowed` from the user is neither flushed nor closed.
    """

    def __init__(self, dataset: Any, name: str, *, borrowed: bool = False) -> None:
        self.dataset, self.name, self.borrowed = dataset, name, borrowed
        self._lock = _BORROWED if borrowed else threading.Lock()

    def read(self, window: Array, axis: int, start: int) -> None:
        """Fill `window` from the dataset."""
        self.read_box(window, [start if axis == other else 0 for other in (BAND, LINE, SAMPLE)])

    def read_box(self, box: Array, corner: Sequence[int]) -> None:
        """Fill a (band, line, sample) array with the samples from `corner` on."""
        with self._lock, checked(self.name, "read", READ_REMEDY):
            bands = list(range(corner[BAND] + 1, corner[BAND] + 1 + len(box)))
            place = corner[SAMPLE], corner[LINE], box.shape[SAMPLE], box.shape[LINE]
            self.dataset.ReadAsArray(*place, buf_obj=box, band_list=bands)
            if not self.borrowed:
                self.dataset.FlushCache()  # or GDAL's cache grows to 5 % of the machine's memory

    def is_across(self, axis: int) -> bool:
        """Tell whether a window along `axis` makes GDAL read much more than the window."""
        if axis == BAND:
            return bool(self.dataset.GetMetadataItem("INTERLEAVE", "IMAGE_STRUCTURE") == "PIXEL")
        return self.grain(axis) > _THIN_BLOCK

    def grain(self, axis: int) -> int:
        """Return how thick the file's blocks are along `axis`."""
        width, height = self.dataset.GetRasterBand(1).GetBlockSize()
        return int({BAND: 1, LINE: height, SAMPLE: width}[axis])

    def close(self) -> None:
        """Release the file."""
        with self._lock:
            self.dataset = None


class Transposed:
    """A dataset whose bands, lines and samples are, in that order, the raster's `axes`."""

    def __init__(self, raster: GdalRaster, axes: tuple[int, ...]) -> None:
        self._raster, self._axes = raster, axes

    def read(self, window: Array, axis: int, start: int) -> None:
        """Fill `window` from the dataset."""
        self._raster.read(window.transpose(self._axes), self._axes.index(axis), start)

    def is_across(self, axis: int) -> bool:
        """Tell whether a window along `axis` makes GDAL read much more than the window."""
        return self._raster.is_across(self._axes.index(axis))

    def grain(self, axis: int) -> int:
        """Return how thick the file's blocks are along `axis`."""
        return self._raster.grain(self._axes.index(axis))

    def close(self) -> None:
        """Release the file."""
        self._raster.close()


def window_origin(window: Array, axis: int, start: int) -> tuple[int, int, list[int]]:
    """Return a window's first sample and line, and its band numbers."""
    band, line, sample = (start if axis == other else 0 for other in (BAND, LINE, SAMPLE))
    return sample, line, list(range(band + 1, band + 1 + len(window)))


def open_dataset(name: str, remedy: str = READ_REMEDY) -> GdalRaster:
    """Open anything that GDAL reads as a raster with bands."""
    with checked(name, "open", remedy):
        dataset = gdal.Open(from_system(name))
    if dataset is None or dataset.RasterCount == 0:
        parts = [part for part, _ in dataset.GetSubDatasets()] if dataset else []
        raise BlindpixError(
            f"{name} has no raster bands. Choose one of its subdatasets: {', '.join(parts[:8])}"
        )
    return GdalRaster(dataset, name)


def describe(raster: GdalRaster) -> RasterInfo:
    """Gather a dataset's size, type and metadata."""
    dataset = raster.dataset
    bands = [dataset.GetRasterBand(index + 1) for index in range(dataset.RasterCount)]
    if any(gdal.DataTypeIsComplex(band.DataType) for band in bands):
        raise BlindpixError(f"{raster.name} holds complex numbers. Convert it to a real type.")
    types = {_numpy_type(band) for band in bands}
    items = [_text_items(band.GetMetadata()) for band in bands]
    return RasterInfo(
        shape=(len(bands), dataset.RasterYSize, dataset.RasterXSize),
        dtype=np.result_type(*types),
        nodata=bands[0].GetNoDataValue(),
        georeferencing=georeferencing.from_dataset(dataset),
        header={**_header_domain(dataset), **_band_keys(bands, items)},
        comments=tuple(_listed(dataset, COMMENTS)),
        metadata={**_envi_record(dataset), **_text_items(dataset.GetMetadata())},
        band_metadata=tuple(
            {
                key: value
                for key, value in band.items()
                if not key.startswith(("STATISTICS_", *SPECTRAL_ITEMS))
            }
            for band in items
        ),
    )


def _numpy_type(band: Any) -> Any:
    if band.GetMetadataItem("PIXELTYPE", "IMAGE_STRUCTURE") == "SIGNEDBYTE":  # before GDAL 3.7
        return np.int8
    kind = gdal_array.GDALTypeCodeToNumericTypeCode(band.DataType)
    return np.float32 if kind in (None, np.float16) else kind


def _listed(dataset: Any, item: tuple[str, str]) -> list[str]:
    try:
        return [str(entry) for entry in json.loads(dataset.GetMetadataItem(*item) or "[]")]
    except (ValueError, TypeError):
        return []


def _text_items(items: dict[Any, Any] | None) -> dict[str, str]:
    """GDAL hands over what is not UTF-8 as bytes."""

    def text(item: str | bytes) -> str:
        return decode(item) if isinstance(item, bytes) else item

    return {text(key): text(value) for key, value in (items or {}).items()}


def _header_domain(dataset: Any) -> dict[str, str]:
    spellings = {item_name(key): key for key in _listed(dataset, SPELLINGS)}
    header = {
        canonical_key(spellings.get(key, key.replace("_", " "))): value
        for key, value in _text_items(dataset.GetMetadata("ENVI")).items()
        if not key.upper().startswith(RECORD_PREFIX)
    }
    dropped = STORAGE_KEYS | {"data ignore value"}
    return {key: value for key, value in header.items() if key not in dropped}


def _envi_record(dataset: Any) -> dict[str, str]:
    """Return the BLINDPIX_ items of an ENVI file that GDAL has opened."""
    is_envi = getattr(dataset.GetDriver(), "ShortName", "") == "ENVI"
    items = _text_items(dataset.GetMetadata("ENVI")) if is_envi else {}
    return {k.upper(): v for k, v in items.items() if k.upper().startswith(RECORD_PREFIX)}


def item_name(key: str) -> str:
    """Return a header key as GDAL names it in metadata."""
    return key.replace(" ", "_").replace(":", "_").replace("=", "_")


def _band_keys(bands: list[Any], items: list[dict[str, str]]) -> dict[str, str]:
    """Collect what the bands say of themselves, which stays right when GDAL subsets a cube."""
    keys = {}
    for name, imagery in (("wavelength", "CENTRAL_WAVELENGTH_UM"), ("fwhm", "FWHM_UM")):
        values = [band.GetMetadataItem(imagery, "IMAGERY") for band in bands]
        if all(values) and "wavelength" not in items[0]:
            keys.update({name: join_list(values), "wavelength units": "Micrometers"})
    for name in SPECTRAL_ITEMS:
        if all(name in band for band in items):
            keys[name] = join_list(band[name] for band in items)
    if "wavelength_units" in items[0]:
        keys["wavelength units"] = items[0]["wavelength_units"]
    if any(band.GetDescription() for band in bands):
        keys["band names"] = join_list(band.GetDescription() for band in bands)
    scales = [1.0 if band.GetScale() is None else band.GetScale() for band in bands]
    offsets = [band.GetOffset() or 0.0 for band in bands]
    if set(scales) != {1.0} or any(offsets):
        keys.update(scale_keys(scales, offsets))
    if bands[0].GetUnitType():
        keys["data units"] = bands[0].GetUnitType()
    return keys
