"""Per-pixel geolocation files (IGM), coordinate systems, and GDAL's warper."""

from __future__ import annotations

import re
import uuid
from contextlib import suppress
from typing import Any

import numpy as np
from osgeo import gdal, osr

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from .gdal_calls import checked
from .info import RasterInfo

_UNKNOWN = -1e30  # the warper's no-data
_CRS_REMEDY = "Give a code such as EPSG:32632."


def read_crs(text: str, parameter: str) -> Any:
    """Return the system of a code, PROJ string or WKT, with x east and y north."""
    crs = osr.SpatialReference()
    # GDAL would also take the name of a file or an address, and fetch it.
    if re.match(r"\s*(\w+:{1,2}\w+(\+\d+)?\s*$|\+?proj=|[A-Za-z_]+\[|urn:ogc:|WGS84$)", text):
        with checked(f"{parameter}, {text[:60]!r}", "understand", _CRS_REMEDY):
            crs.SetFromUserInput(text)
    if not (crs.IsGeographic() or crs.IsProjected()):
        raise BlindpixError(f"{parameter}, {text[:60]!r}, is not a map's system. {_CRS_REMEDY}")
    crs.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return crs


def declared_crs(info: RasterInfo) -> str | None:
    """Return the system that a geolocation file names, as a raster's or in its header's words."""
    if info.georeferencing.crs and not info.georeferencing.crs.startswith(("LOCAL_CS", "ENGCRS")):
        return info.georeferencing.crs
    words = " ".join(info.key(key) or "" for key in ("projection", "description"))
    if code := re.search(r"EPSG\W{0,2}(\d{4,6})", words, re.IGNORECASE):
        return f"EPSG:{code[1]}"
    zone = re.search(r"UTM\W*(?:zone\W*)?(\d{1,2})\W*(N|S)(?:orth|outh)?\b", words, re.IGNORECASE)
    if zone:
        return f"EPSG:{(32600 if zone[2].upper() == 'N' else 32700) + int(zone[1])}"
    return None


def declared_order(info: RasterInfo) -> str | None:
    """Return "xy" or "yx" if the name of the first band tells."""
    first = (info.band_items("band names") or [""])[0].lower()
    if re.search(r"(?<![a-z])(lat(itude)?|northing|y)(?![a-z])", first):
        return None if "lon" in first else "yx"
    return "xy" if re.search(r"(?<![a-z])(lon(g|gitude)?|easting|x)(?![a-z])", first) else None


def local_utm(longitude: float, latitude: float) -> str:
    """Return the WGS 84 UTM zone of a place, or the polar system beyond the zones."""
    if not -80 <= latitude <= 84:
        return "EPSG:5041" if latitude > 0 else "EPSG:5042"
    return f"EPSG:{(32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6)}"


def project(points: Array, source: Any, target: Any, name: str) -> Array:
    """Transform the (2, ...) x and y of the file `name`. What has no place becomes NaN."""
    if source.IsSame(target):
        return points
    result, known = np.full(points.shape, np.nan), ~np.isnan(points[0])
    with checked(name, "transform the coordinates of", "Check both systems and AXIS_ORDER."):
        if known.any():
            transformation = osr.CoordinateTransformation(source, target)
            moved = transformation.TransformPoints(points[:, known].T.tolist())
            result[:, known] = np.array(moved)[:, :2].T
    return np.where(np.isfinite(result).all(0), result, np.nan)


def warped_positions(
    points: Array, crs: Any, transform: tuple[float, ...], shape: tuple[int, int], resampling: str
) -> Array:
    """Return the (2, row, column) line and sample that GDAL's warper finds for each cell, or NaN.

    `points` are the (2, line, sample) centres of the pixels, in the grid's own system.
    """
    lines, samples = points.shape[1:]
    if min(lines, samples) < 2:
        return np.full((2, *shape), np.nan)
    name, wkt = f"/vsimem/blindpix-{uuid.uuid4().hex}.tif", crs.ExportToWkt()
    source = _dataset("MEM", "", np.indices((lines, samples)).astype(float))
    target = _dataset("MEM", "", np.full((2, *shape), _UNKNOWN))
    target.SetGeoTransform(transform)
    target.SetProjection(wkt)
    geolocation = {
        **{"X_DATASET": name, "X_BAND": "1", "Y_DATASET": name, "Y_BAND": "2", "SRS": wkt},
        **{"PIXEL_OFFSET": "0", "LINE_OFFSET": "0", "PIXEL_STEP": "1", "LINE_STEP": "1"},
        "GEOREFERENCING_CONVENTION": "PIXEL_CENTER",
    }
    source.SetMetadata(geolocation, "GEOLOCATION")
    whole = max(lines, samples)  # or GDAL guesses which part of the swath it needs
    try:
        _dataset("GTiff", name, np.nan_to_num(points, nan=_UNKNOWN)).FlushCache()
        # It reports a failure for each part of the grid that the swath barely touches.
        with suppress(BlindpixError), checked(name, "warp by", ""):
            gdal.Warp(
                target,
                source,
                geoloc=True,
                resampleAlg={"nearest": "near"}.get(resampling, resampling),
                errorThreshold=0,
                warpOptions=["SAMPLE_GRID=YES", f"SOURCE_EXTRA={whole}", "XSCALE=1", "YSCALE=1"],
            )
    finally:
        gdal.Unlink(name)
    position = target.ReadAsArray()
    return np.where(position < -1, np.nan, position)


def _dataset(driver: str, name: str, values: Array) -> Any:
    dataset = gdal.GetDriverByName(driver).Create(name, *values.shape[::-1], gdal.GDT_Float64)
    for number, plane in enumerate(values, 1):
        dataset.GetRasterBand(number).SetNoDataValue(_UNKNOWN)
        dataset.GetRasterBand(number).WriteArray(plane)
    return dataset
