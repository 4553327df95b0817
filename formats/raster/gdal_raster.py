"""Reading any raster through GDAL."""

from __future__ import annotations

import json
import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from ..held import Held
from ..tables.text import decode, from_system, to_system
from . import georeferencing
from .chunks import Chunked
from .envi_header import STORAGE_KEYS, canonical_key, join_list
from .gdal_calls import READ_REMEDY, checked, gdal, gdal_array
from .info import RECORD_PREFIX, RasterInfo, scale_keys
from .layout import BAND, LINE, SAMPLE
from .nodata import choose_nodata

# GDAL writes a header key's spaces as underscores. This item keeps the true spellings.
SPELLINGS = ("HEADER_KEYS", "BLINDPIX")
COMMENTS = ("HEADER_COMMENTS", "BLINDPIX")
SPECTRAL_ITEMS = ("wavelength", "fwhm", "bbl")
_THIN_BLOCK = 64  # frames
_ALPHA_SAMPLE = 256  # lines and samples by which an alpha band is told from data
_PICTURES = ("PNG", "JPEG")
GREY = 2  # counts, by which the rounding of a grey JPEG lets its channels differ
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


class GdalRaster(Chunked):
    """An open dataset, with no-data where its alpha or mask bands hide it. Threads take turns.

    One that is `borrowed` from the user is neither flushed nor closed.
    """

    def __init__(self, dataset: Any, name: str, *, borrowed: bool = False) -> None:
        self.dataset, self.name, self.borrowed = dataset, name, borrowed
        self._lock = _BORROWED if borrowed else threading.Lock()

    @cached_property
    def bands(self) -> list[int]:
        """The numbers of the bands of data: all but an alpha band, or one of a grey picture's."""
        count = self.dataset.RasterCount - _ends_with_alpha(self.dataset)
        if driver_name(self.dataset) in _PICTURES:
            self._require_grey(min(count, 3))
            return [1]
        return list(range(1, count + 1))

    @cached_property
    def _palette(self) -> Array | None:
        """The (channel, index) colours of a picture that holds indices."""
        table = (
            driver_name(self.dataset) in _PICTURES and self.dataset.GetRasterBand(1).GetColorTable()
        )
        entries = [table.GetColorEntry(n)[:3] for n in range(table.GetCount())] if table else []
        return np.transpose(entries) if entries else None

    def _require_grey(self, channels: int) -> None:
        with checked(self.name, "read", READ_REMEDY):
            colours = np.array(
                [self.dataset.GetRasterBand(n + 1).ReadAsArray() for n in range(channels)]
            )
        if self._palette is not None:
            colours = self._palette.take(colours[0], 1, mode="clip")
        if np.ptp(colours, axis=0).max() > GREY:
            raise BlindpixError(
                f"{self.name} is a colour picture, so its pixels are a palette's or a visible "
                "camera's colours, and no infrared readings. Export the camera's raw or "
                "radiometric data, or a grey picture."
            )

    @cached_property
    def is_masked(self) -> bool:
        """Whether anything but the first band's no-data value hides samples."""
        return any(self.masks(number) for number in self.bands)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type in which the samples are read."""
        return self._type_and_nodata[0]

    @property
    def nodata(self) -> float | None:
        """The value that hidden samples are given."""
        return self._type_and_nodata[1]

    @cached_property
    def _type_and_nodata(self) -> tuple[np.dtype[Any], float | None]:
        bands = [self.dataset.GetRasterBand(number) for number in self.bands]
        dtype = np.result_type(*{_numpy_type(band) for band in bands})
        if not self.is_masked:
            return dtype, bands[0].GetNoDataValue()
        # One band's no-data value may be a reading in another.
        return choose_nodata(dtype, [bands[0].GetNoDataValue()] if self._shares_nodata else [])

    def masks(self, number: int) -> list[Any]:
        """Return GDAL's bands that are 0 where a band is hidden, other than by `nodata`."""
        band = self.dataset.GetRasterBand(number)
        flags = band.GetMaskFlags()
        is_shared = flags == gdal.GMF_NODATA and self._shares_nodata
        masks = (
            []
            if is_shared or flags & (gdal.GMF_ALL_VALID | gdal.GMF_ALPHA)
            else [band.GetMaskBand()]
        )
        if _ends_with_alpha(self.dataset):
            masks.append(self.dataset.GetRasterBand(self.dataset.RasterCount))
        return masks

    @cached_property
    def _shares_nodata(self) -> bool:
        """Whether all bands have one no-data value. As text, NaN equals itself."""
        return len({str(self.dataset.GetRasterBand(n).GetNoDataValue()) for n in self.bands}) == 1

    def read_box(self, box: Array, corner: Sequence[int]) -> None:
        with self._lock, checked(self.name, "read", READ_REMEDY):
            numbers = self.bands[corner[BAND] : corner[BAND] + len(box)]
            place = corner[SAMPLE], corner[LINE], box.shape[SAMPLE], box.shape[LINE]
            self.dataset.ReadAsArray(*place, buf_obj=box, band_list=numbers)
            if self._palette is not None:
                box[...] = self._palette[0].take(box.astype(int), mode="clip")
            masks = [self.masks(number) for number in numbers] if self.is_masked else []
            for plane, own in zip(box, masks):
                for mask in own:
                    plane[mask.ReadAsArray(*place) == 0] = self.nodata
            if not self.borrowed:  # or GDAL's cache grows to 5 % of the machine's memory
                for cached in (self.dataset, *(mask for own in masks for mask in own)):
                    cached.FlushCache()

    def is_across(self, axis: int) -> bool:
        return self.grain(axis) > (1 if axis == BAND else _THIN_BLOCK)

    def grain(self, axis: int) -> int:
        width, height = self.dataset.GetRasterBand(1).GetBlockSize()
        by_pixel = self.dataset.GetMetadataItem("INTERLEAVE", "IMAGE_STRUCTURE") == "PIXEL"
        return int((self.dataset.RasterCount if by_pixel else 1, height, width)[axis])

    def close(self) -> None:
        with self._lock:
            self.dataset = None


def driver_name(dataset: Any) -> str:
    """Return the short name of a dataset's driver."""
    return getattr(dataset.GetDriver(), "ShortName", "")  # a view of an array has none


def _ends_with_alpha(dataset: Any) -> bool:
    """Tell a true alpha band, mostly clear or opaque: GDAL calls any fourth Byte band alpha."""
    last = dataset.GetRasterBand(dataset.RasterCount)
    if dataset.RasterCount == 1 or last.GetColorInterpretation() != gdal.GCI_AlphaBand:
        return False
    if (dataset.RasterCount, last.DataType) != (4, gdal.GDT_Byte):
        return True
    sample = last.ReadAsArray(buf_xsize=_ALPHA_SAMPLE, buf_ysize=_ALPHA_SAMPLE)
    return bool(sample.max() == 255 and np.isin(sample, (0, 255)).mean() > 0.5)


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
    bands = [dataset.GetRasterBand(number) for number in raster.bands]
    if any(gdal.DataTypeIsComplex(band.DataType) for band in bands):
        raise BlindpixError(f"{raster.name} holds complex numbers. Convert it to a real type.")
    items = [_text_items(band.GetMetadata()) for band in bands]
    is_picture = driver_name(dataset) in _PICTURES
    picture = {f"{RECORD_PREFIX}LAYOUT": "staring"} if is_picture else {}
    info = RasterInfo(
        shape=(len(bands), dataset.RasterYSize, dataset.RasterXSize),
        dtype=raster.dtype,
        nodata=raster.nodata,
        georeferencing=georeferencing.from_dataset(dataset),
        header={**_header_domain(dataset), **_band_keys(bands, items)},
        comments=tuple(_listed(dataset, COMMENTS)),
        metadata={**picture, **_envi_record(dataset), **_text_items(dataset.GetMetadata())},
        band_metadata=tuple(
            {
                key: value
                for key, value in band.items()
                if not key.startswith(("STATISTICS_", *SPECTRAL_ITEMS))
            }
            for band in items
        ),
    )
    if info.band_items("band names") != wavelength_names(info):
        return info
    return replace(info, header={k: v for k, v in info.header.items() if k != "band names"})


def wavelength_names(info: RasterInfo) -> list[str] | None:
    """Return the descriptions by which QGIS shows the wavelengths of bands that have no names."""
    centres = info.spectral_bands()[0]
    return None if centres is None else [f"{centre:.5g} um" for centre in centres]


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
    """Return metadata as text. GDAL hands over what is not UTF-8 as bytes."""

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
    is_envi = driver_name(dataset) == "ENVI"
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
