"""A simulated flight's navigation file and DEM, from which `geolocate` finds its IGM."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...algorithms.simulate.track import Track, terrain
from ...engine.job import Job
from ...formats.raster.geolocation import wgs84
from ...formats.raster.info import Georeferencing, RasterInfo

_COLUMNS = "line_from_0,longitude,latitude,height,roll,pitch,heading"
_CELL, _MARGIN = 1 / 3600, 20  # degrees, and cells around the swath
_STRIP = 16  # rows


def write_navigation(job: Job, folder: Path, lines: int, track: Track) -> None:
    """Write NAVIGATION and DEM, and return FIELD_OF_VIEW."""
    job.add_outputs(folder, {"NAVIGATION": "navigation.csv", "DEM": "dem.tif"})
    table = np.vstack([np.arange(lines), track.poses(0, lines)]).T
    with job.document("NAVIGATION").open("w", encoding="ascii") as file:
        np.savetxt(file, table, "%.12g", ",", header=_COLUMNS, comments="")
    job.results["FIELD_OF_VIEW"] = track.field_of_view

    ends = np.hstack([track.coordinates(line, line + 1)[0, :2] for line in (0, lines - 1)])
    low, high = ends.min(1) - _MARGIN * _CELL, ends.max(1) + _MARGIN * _CELL
    longitude, latitude = np.arange(low[0], high[0], _CELL), np.arange(high[1], low[1], -_CELL)
    transform = low[0] - _CELL / 2, _CELL, 0.0, high[1] + _CELL / 2, 0.0, -_CELL
    place = Georeferencing(transform, wgs84().ExportToWkt())
    info = RasterInfo((1, len(latitude), len(longitude)), np.dtype("f4"), georeferencing=place)
    writer = job.writer("DEM", info)
    for start in range(0, len(latitude), _STRIP):
        writer.append(terrain(longitude, latitude[start : start + _STRIP, None, None]).astype("f4"))
