"""Georeferencing to and from GDAL datasets and, through GDAL, ENVI header keys."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from ..memory_files import as_path
from .envi_header import GEOREFERENCING_KEYS, format_header, join_list, parse_header, split_list
from .gdal_calls import checked, gdal, memory_stem
from .info import Georeferencing

_ONE_PIXEL = {"samples": "1", "lines": "1", "bands": "1", "data type": "1", "interleave": "bsq"}


def from_dataset(dataset: Any) -> Georeferencing:
    """Read a dataset's georeferencing."""
    points = tuple((p.GCPX, p.GCPY, p.GCPZ, p.GCPPixel, p.GCPLine) for p in dataset.GetGCPs())
    return Georeferencing(
        transform=dataset.GetGeoTransform(can_return_null=True),
        crs=dataset.GetProjection() or dataset.GetGCPProjection() or "",
        control_points=points,
        rpc=dataset.GetMetadata("RPC") or {},
    )


def to_dataset(place: Georeferencing, dataset: Any) -> None:
    """Give a dataset this georeferencing."""
    if place.transform is not None:
        dataset.SetGeoTransform(place.transform)
    if place.control_points and place.transform is None:
        dataset.SetGCPs([gdal.GCP(*point) for point in place.control_points], place.crs)
    elif place.crs:
        dataset.SetProjection(place.crs)
    if place.rpc:
        dataset.SetMetadata(dict(place.rpc), "RPC")


def from_header(keys: Mapping[str, str], name: str) -> Georeferencing:
    """Interpret the map keys of the ENVI header called `name`."""
    present = {key: value for key, value in keys.items() if key in GEOREFERENCING_KEYS}
    if not present:
        return Georeferencing()
    with memory_stem() as stem, checked(name, "read the map keys of", "Mend or remove them."):
        gdal.FileFromMemBuffer(f"{stem}.hdr", format_header({**_ONE_PIXEL, **present}).encode())
        gdal.FileFromMemBuffer(f"{stem}.img", bytes(16))
        return from_dataset(gdal.Open(f"{stem}.img"))


def from_first_pixel(keys: Mapping[str, str], name: str) -> dict[str, str]:
    """Restate a rotated `map info` with (1, 1) as its reference pixel. Any other needs no keys.

    ENVI turns the grid about the reference pixel. GDAL goes from there to the corner as if the
    grid were not turned, so the two agree only if they are one place.
    """
    items = split_list(keys.get("map info", ""))
    try:
        x, y, east, north, width = map(float, items[1:6])
    except ValueError:
        return {}
    if (x, y) == (1, 1) or not any("rotation" in item.lower() for item in items):
        return {}
    transform = from_header(keys, name).transform
    if transform is None or not (step := math.hypot(*transform[1:3])):
        return {}
    unit = abs(width) / step  # GDAL turns seconds of arc, for one, into degrees
    east -= unit * ((x - 1) * transform[1] + (y - 1) * transform[2])
    north -= unit * ((x - 1) * transform[4] + (y - 1) * transform[5])
    return {"map info": join_list([items[0], 1, 1, east, north, *items[5:]])}


def to_header(place: Georeferencing, name: str) -> dict[str, str]:
    """Return the map keys for the ENVI header called `name`."""
    if place == Georeferencing():
        return {}
    with memory_stem() as stem, checked(name, "put the georeferencing in", "Write a GeoTIFF."):
        dataset = gdal.GetDriverByName("ENVI").Create(f"{stem}.img", 1, 1, 1)
        to_dataset(place, dataset)
        dataset = None
        text = as_path(f"{stem}.hdr").read_bytes().decode()
    keys, _ = parse_header(text, name)
    return {key: value for key, value in keys.items() if key in GEOREFERENCING_KEYS}
