"""ENVI rasters: finding the pair of files, and what the header says about the data."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..algorithms.errors import BlindpixError
from . import georeferencing
from .envi_header import (
    GEOREFERENCING_KEYS,
    STORAGE_KEYS,
    format_header,
    join_list,
    read_header,
)
from .flat_file import INTERLEAVE_AXES, FlatFile
from .info import RECORD_PREFIX, RasterInfo

ENVI_SUFFIXES = (".bil", ".bsq", ".bip", ".raw", ".dat", ".img")

_DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_NODATA_KEY = "data ignore value"
_SELF_DESCRIBING = (".tif", ".tiff", ".vrt", ".h5", ".hdf5", ".nc", ".png", ".jpg", ".jp2")


def header_names(data: Path) -> tuple[Path, Path]:
    """Return the two names that a data file's header may have: x.hdr and x.bil.hdr."""
    return data.with_suffix(".hdr"), data.with_name(data.name + ".hdr")


def find_header(data: Path) -> Path | None:
    """Return the ENVI header of a data file, or None if it is not ENVI."""
    if data.suffix.lower() in _SELF_DESCRIBING or not data.is_file():
        return None
    for name in reversed(header_names(data)):
        for header in (name, name.with_suffix(".HDR")):
            if header.is_file():
                with header.open("rb") as file:
                    if b"ENVI" in file.read(64).upper():
                        return header
    return None


def open_envi(data: Path, header: Path) -> tuple[RasterInfo, FlatFile | None]:
    """Describe an ENVI raster. The flat file is None where only GDAL can read the samples."""
    keys, comments = read_header(header)
    bands, lines, samples = (_whole(keys, k, header, 1) for k in ("bands", "lines", "samples"))
    code = _whole(keys, "data type", header, 1)
    if code not in _DATA_TYPES:
        raise BlindpixError(
            f"{header} has data type {code}, which is not a real number type. "
            "Convert the raster to integers or floats."
        )
    interleave = keys.get("interleave", "bsq").lower()
    if interleave not in INTERLEAVE_AXES:
        raise BlindpixError(f"{header} has interleave {interleave!r}. Set it to bil, bsq or bip.")
    is_record = {key: key.upper().startswith(RECORD_PREFIX) for key in keys}
    info = RasterInfo(
        shape=(bands, lines, samples),
        dtype=np.dtype(_DATA_TYPES[code]),
        nodata=_nodata(keys, header),
        georeferencing=georeferencing.from_header(keys, str(header)),
        header={
            key: value
            for key, value in keys.items()
            if not (is_record[key] or key in STORAGE_KEYS or key == _NODATA_KEY)
        },
        comments=comments,
        metadata={key.upper(): value for key, value in keys.items() if is_record[key]},
    )
    if keys.get("file compression", "0") != "0" or "major frame offsets" in keys:
        return info, None
    offset = _whole(keys, "header offset", header, 0, "0")
    expected, actual = offset + math.prod(info.shape) * info.dtype.itemsize, data.stat().st_size
    if actual < expected:
        raise BlindpixError(
            f"{data} is shorter than {header.name} says: {actual:,} bytes, not {expected:,}. "
            "Copy the file again, or correct the sizes in the header."
        )
    stored = info.dtype.newbyteorder(">" if _whole(keys, "byte order", header, 0, "0") else "<")
    return info, FlatFile(data, info.shape, stored, interleave, offset)


def create_envi(data: Path, header: Path, info: RasterInfo, interleave: str) -> FlatFile:
    """Write a header and an empty little-endian data file."""
    dtype = np.dtype("i2") if info.dtype == np.int8 else info.dtype  # ENVI has no signed byte
    bands, lines, samples = info.shape
    keys = {
        "samples": str(samples),
        "lines": str(lines),
        "bands": str(bands),
        "header offset": "0",
        "file type": "ENVI Standard",
        "data type": str(next(c for c, name in _DATA_TYPES.items() if dtype == np.dtype(name))),
        "interleave": interleave,
        "byte order": "0",
    }
    if info.nodata is not None:
        keys[_NODATA_KEY] = f"{info.nodata:.17g}"
    keys.update(_map_keys(info, str(header)))
    if info.legend and bands == 1 and dtype == np.uint8:
        entries = [info.legend.get(v, ("", (0, 0, 0, 0))) for v in range(max(info.legend) + 1)]
        keys["classes"] = str(len(entries))
        keys["class names"] = join_list(name or "unused" for name, _ in entries)
        keys["class lookup"] = join_list(part for _, colour in entries for part in colour[:3])
    taken = STORAGE_KEYS | GEOREFERENCING_KEYS | {_NODATA_KEY, "area_or_point"}
    for key, value in (*info.header.items(), *info.metadata.items()):
        if " ".join(key.lower().split()) not in taken:
            keys.setdefault(key, value)
    header.write_bytes(format_header(keys, info.comments).encode("utf-8", "replace"))
    data.touch()
    return FlatFile(data, info.shape, dtype.newbyteorder("<"), interleave)


def _map_keys(info: RasterInfo, name: str) -> dict[str, str]:
    """Keep the input's own map keys, to the letter, for as long as they hold."""
    original = {key: value for key, value in info.header.items() if key in GEOREFERENCING_KEYS}
    if georeferencing.from_header(original, name) == info.georeferencing:
        return original
    return georeferencing.to_header(info.georeferencing, name)


def _whole(keys: Mapping[str, str], key: str, header: Path, least: int, default: str = "") -> int:
    text = keys.get(key, default)
    if not (text.isascii() and text.isdigit() and len(text) < 19 and int(text) >= least):
        found = f"has '{key} = {text}'" if key in keys else f"lacks the key '{key}'"
        raise BlindpixError(f"{header} {found}. Set it to a whole number from {least} up.")
    return int(text)


def _nodata(keys: Mapping[str, str], header: Path) -> float | None:
    text = keys.get(_NODATA_KEY, "").strip("{} ")
    try:
        return float(text) if text else None
    except ValueError:
        raise BlindpixError(
            f"{header} has '{_NODATA_KEY} = {text}'. Set it to a number, or remove it."
        ) from None
