"""DLR's EnMAP, level 1B: an image and a pixel mask for each detector, and one XML file for both."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from ..memory_files import as_path
from ..raster.info import band_keys, scale_keys
from ..raster.recording import Recording
from ..tables.text import read_text

_IMAGE = re.compile(r"(.*)-SPECTRAL_IMAGE_(VNIR|SWIR)\.\w+", re.I)
_ITEMS = ("wavelengthCenterOfBand", "FWHMOfBand", "GainOfBand", "OffsetOfBand")


def refuse_metadata(path: Path) -> None:
    """Other programs open the product by its XML file. Say what to choose here."""
    if re.fullmatch(r"ENMAP.*-METADATA\.XML", path.name, re.I):
        raise BlindpixError(
            f"{path} describes two detectors, which are treated one by one. Choose the file beside "
            "it that ends in SPECTRAL_IMAGE_VNIR.TIF or SPECTRAL_IMAGE_SWIR.TIF."
        )


def completed(image: Recording, open_raster: Callable[[Path, str], Recording]) -> Recording:
    """Add what the files beside an image tell. Any other recording is returned as it is."""
    path = as_path(image.name)
    match = _IMAGE.fullmatch(path.name)
    if not match or not path.is_file():
        return image
    beside = {file.name.upper(): file for file in path.parent.iterdir()}
    stem, detector, count = match[1].upper(), match[2].upper(), image.info.shape[0]
    metadata = beside.get(f"{stem}-METADATA.XML")
    if metadata is None:
        doubt = f"{path} has no wavelengths and no scale: put {match[1]}-METADATA.XML beside it."
        return replace(image, doubts=(*image.doubts, doubt))
    table = _band_table(metadata, count)
    centres, widths, gains, offsets = (table[:count] if detector == "VNIR" else table[-count:]).T
    keys = {**band_keys(centres, widths, "Nanometers"), **scale_keys(gains, offsets)}
    image = replace(
        image.with_keys({**keys, "data units": "W/m2/sr/nm"}),
        files=(*image.files, metadata),
        notes=(f"{path} is read as EnMAP L1B, by {metadata.name}.",),
    )
    masks = (beside.get(f"{stem}-QL_PIXELMASK_{detector}{end}") for end in (".TIF", ".GEOTIFF"))
    if (name := next(filter(None, masks), None)) is None:
        return image
    mask = open_raster(name, image.layout)
    if mask.info.shape == image.info.shape:
        return replace(image, quality=mask, files=image.files + mask.files)
    mask.close()
    return replace(
        image, doubts=(*image.doubts, f"{name} is not used: its size is not the image's.")
    )


def _band_table(path: Path, least: int) -> Array:
    """Return `_ITEMS` for each band: the VNIR detector's, then the SWIR's."""
    section = "".join(_contents("bandCharacterisation", read_text(path)))
    bands = _contents("bandID", section)
    try:
        table = np.array([[float(_contents(item, band)[0]) for item in _ITEMS] for band in bands])
    except (IndexError, ValueError):
        table = np.empty(0)
    if len(table) < least:
        raise BlindpixError(
            f"{path} does not give the centre, width, gain and offset of {least} bands. "
            "Download the product again."
        )
    return table


def _contents(tag: str, text: str) -> list[str]:
    return re.findall(rf"<{tag}\b[^>]*>(.*?)</{tag}>", text, re.S)
