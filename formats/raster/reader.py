"""The one reader: any raster, as frames of the focal plane."""

from __future__ import annotations

import os
import re
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Union

from ...algorithms.codes import Mapper
from ...algorithms.errors import BlindpixError, require_choice
from ..file_errors import file_errors
from ..held import Held, name_of
from ..memory_files import as_path
from ..products import ecostress, emit, enmap, hyperion, hytes, landsat, prisma
from ..tables.text import decode, from_system, to_system
from .camera_file import STARING, plain_picture, thermal_picture
from .chunks import Chunked, Transposed
from .envi import open_envi
from .envi_files import ENVI_SUFFIXES, find_pair, header_names
from .frame_folder import SUFFIXES, open_folder, pictures_in
from .gdal_calls import READ_REMEDY, checked, gdal
from .gdal_raster import GdalRaster, OpenDataset, driver_name, open_dataset
from .hdf_cube import open_cube
from .hdf_file import LIBRARY, is_hdf, open_hdf
from .info import RasterInfo
from .layout import LAYOUT_AXES, LAYOUTS, parse_axes
from .limits import require_size
from .memory import ArrayRaster
from .nodata import can_occur
from .recording import Recording
from .slabs import buffered
from .tiff_pages import open_pages

FileName = Union[str, "os.PathLike[str]"]

# The first to know a file opens it.
_HDF_READERS = (prisma.read, ecostress.read, emit.read, hytes.read, open_cube)


def open_recording(
    path: FileName | Held,
    layout: str = "pushbroom",
    axes: str | None = None,
    *,
    for_coordinates: bool = False,
    each: Mapper = map,
) -> Recording:
    """Open a raster file, its ENVI header, a product, a folder of frames, or any name GDAL knows.

    `axes`, such as "line,band,sample", is the stored order of a file that does not say. A file
    that is opened `for_coordinates` may hold any number of other arrays. `each` goes through a
    folder's files, as `map` does.
    """
    require_choice("LAYOUT", layout, LAYOUTS)
    if isinstance(path, ArrayRaster):
        require_size(path.name, path.info.shape, layout)
        return Recording(path.name, layout, path.info, (), path)
    name, order = name_of(path), parse_axes(axes)
    with file_errors("read", name):
        name = landsat.image_name(enmap.image_name(name))
        if isinstance(path, OpenDataset):
            borrowed = GdalRaster(path.dataset, name, borrowed=True)
            _require_all_pages(borrowed)
            recording = _described(borrowed, layout, None if for_coordinates else order)
        elif pictures := pictures_in(as_path(name)):
            recording = open_folder(as_path(name), pictures, layout, each)
        elif pair := find_pair(as_path(name)):
            recording = _open_envi(*pair, layout)
        else:
            recording = _open_other(name, layout, order, for_coordinates)
        if not recording.info.recorded("TOOL"):
            recording = landsat.completed(hyperion.completed(recording))
            recording = enmap.completed(recording, _open_plain)
    for part in filter(None, (recording, recording.quality, recording.coordinates)):
        part.storage = buffered(part.storage, part.info, LAYOUT_AXES[layout][0])
    info = recording.info
    if not can_occur(info.nodata, info.dtype):
        recording.info = replace(info, nodata=None)
    for key in ("wavelength", "fwhm", "bbl"):
        if (info.key(key) or "").strip("{} ") and info.band_numbers(key) is None:
            recording.warnings += (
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


def _open_plain(path: Path, layout: str) -> Recording:
    pair = find_pair(path)
    return _open_envi(*pair, layout) if pair else _described(open_dataset(str(path)), layout, None)


def _open_envi(data: Path, header: Path, layout: str) -> Recording:
    info, flat, warnings = open_envi(data, header, layout)
    # A new file under either of the last two names would be taken for the header.
    files: tuple[Path, ...] = (data, header, header.with_suffix(".hdr"), header_names(data)[1])
    mask = data.with_name(f"{data.name}.msk")  # where GDAL keeps a mask band
    if flat and not mask.is_file():
        return Recording(str(data), layout, info, files, flat, tuple(warnings))
    raster = open_dataset(str(data))
    if raster.is_masked:
        info, files = replace(info, dtype=raster.dtype, nodata=raster.nodata), (*files, mask)
    return Recording(str(data), layout, info, files, raster, tuple(warnings))


def _open_other(
    name: str, layout: str, axes: tuple[int, ...] | None, for_coordinates: bool
) -> Recording:
    if is_hdf(name):
        file = open_hdf(name, layout, axes, for_coordinates=for_coordinates)
        with LIBRARY, checked(file.path, "open", READ_REMEDY):
            cube = next(filter(None, (read(file) for read in _HDF_READERS)), None)
        if cube is not None:
            return cube
    remedy, path = READ_REMEDY, as_path(name)
    if path.suffix.lower() in ENVI_SUFFIXES and path.is_file():
        remedy = f"If it is ENVI, put its header beside it as {header_names(path)[0].name}."
    elif path.is_dir():
        remedy = f"A folder must hold frames that end in {', '.join(SUFFIXES)}."
    # The bands of an IGM are x and y, whatever AXES.
    return _described(open_dataset(name, remedy), layout, None if for_coordinates else axes)


def _require_all_pages(borrowed: GdalRaster) -> None:
    """Refuse an open TIFF of several pages. Its file is asked, so that it is not flushed."""
    dataset, pages = borrowed.dataset, None
    if driver_name(dataset) == "GTiff":
        with suppress(BlindpixError), closing(open_dataset(borrowed.name)) as file:
            pages = open_pages(file)[0]
    if pages is None:
        return
    if pages.info.shape != (len(borrowed.bands), dataset.RasterYSize, dataset.RasterXSize):
        raise BlindpixError(
            f"{borrowed.name} has several pages, and an open dataset holds only the first. Give "
            f"the file's name, or one page's: GTIFF_DIR:1:{borrowed.name}"
        )


def _require_line_order(raster: GdalRaster, files: tuple[Path, ...]) -> None:
    """Refuse a netCDF image that GDAL may have turned over: one of another writer, on no map."""
    dataset = raster.dataset
    if driver_name(dataset) == "VRT":
        sources = (gdal.IdentifyDriver(from_system(file)) for file in files if is_hdf(str(file)))
        is_netcdf = "NETCDF:" in str(dataset.GetMetadata("xml:VRT")).upper() or any(
            source and source.ShortName == "netCDF" for source in sources
        )
    else:
        is_netcdf = raster.borrowed and driver_name(dataset) == "netCDF"
    if is_netcdf and not (
        dataset.GetGeoTransform(can_return_null=True) or dataset.GetMetadataItem("NC_GLOBAL#GDAL")
    ):
        raise BlindpixError(
            f"GDAL may have turned the netCDF variable of {raster.name} upside down. Give the "
            'netCDF file by its name, or the variable like this: NETCDF:"file.nc":variable'
        )


def _described(raster: GdalRaster, layout: str, axes: tuple[int, ...] | None) -> Recording:
    name, dataset = raster.name, raster.dataset
    shape = dataset.RasterCount, dataset.RasterYSize, dataset.RasterXSize
    if axes is None:
        require_size(name, shape, layout)  # before a word is read of each band
    with checked(name, "read", READ_REMEDY):
        files = tuple(as_path(to_system(file)) for file in dataset.GetFileList() or ())
        _require_line_order(raster, files)
    picture = thermal_picture(raster) or plain_picture(raster)
    pages, warnings = open_pages(raster)
    storage: Chunked = raster
    notes: tuple[str, ...] = ()
    info, warnings = picture.info, (*warnings, *picture.warnings)
    if picture.thermal is not None:
        raster.close()
        storage = picture.thermal
        notes = (f"{name} is read as its thermal image, in {info.key('data units')}.",)
    elif pages is not None:
        raster.close()
        metadata = {**(STARING if info.tags else {}), **pages.info.metadata}
        storage, info = pages, replace(pages.info, metadata=metadata, tags=info.tags)
        notes = (f"The pages of {name} are read as {info.shape[0]:,} band(s).",)
    elif shape[0] - info.shape[0] > 1:
        notes = (f"The equal channels of {name} are read as one band.",)
    elif info.shape[0] < shape[0]:
        notes = (f"The last band of {name} is an alpha band: where it is 0, there is no data.",)
    borrowed, shape = dataset if raster.borrowed else None, info.shape
    recording = Recording(
        name, layout, info, files, storage, warnings, notes=notes, borrowed=borrowed
    )
    if axes and shape[0] > 1 and not (info.recorded("TOOL") or info.key("wavelength")):
        bands, lines, samples = (shape[axes.index(axis)] for axis in range(3))
        info = RasterInfo((bands, lines, samples), info.dtype, info.nodata, metadata=info.metadata)
        recording = replace(
            recording, info=info, storage=Transposed(storage, axes), takes_axes=True
        )
    require_size(name, info.shape, layout)
    return recording
