"""A swath onto a map grid, by the coordinates of each of its pixels."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..algorithms.block import Block, to_type
from ..algorithms.codes import Array, Flag, has
from ..algorithms.errors import BlindpixError
from ..algorithms.geometry.swath import Grid, bilinear, mend, nearest_pixel
from ..engine.job import Job
from ..engine.sources import Source, Span
from ..formats.raster.envi_header import GEOREFERENCING_KEYS
from ..formats.raster.geolocation import warped_positions
from ..formats.raster.info import Georeferencing, RasterInfo
from ..formats.raster.mosaic import Mosaic
from ..workflows.pipeline.swath import Swath
from .common.parameters import Choice, Crs, Number, Raster, RasterOutput, Result
from .common.tool import RETRIEVE, tool

_PIECE_SAMPLES = 1 << 22
_PIECE_LINES = (8, 256)  # GDAL loses parts of a swath that is long, thin and slanted
_OVERLAP = 2  # lines
_STRIP = 16  # rows of a GeoTIFF strip
_SPARE_VALUES = 64  # integers at the end of a type that may serve as no-data
_UNMAPPED_KEYS = {"x start", "y start", "pixel size"}


@tool(
    id="georeference",
    title="Put a swath on the map",
    group=RETRIEVE,
    help="""
        Resamples a cube, a temperature image or flags to a north-up grid, by a geolocation file
        (IGM) that gives the coordinates of each pixel. Choose it last: the other tools need the
        data as the detector saw them.

        Rasters mapped with the same geolocation file and settings share one grid. Nearest
        neighbour keeps every value as it is. GDAL's warper finds each cell's pixel, and where the
        swath jitters or folds over itself the nearest pixel is taken.""",
    tags=("IGM", "geolocation", "geocorrect", "orthorectify", "warp", "UTM", "GLT"),
    parameters=(
        Raster("INPUT", "Raster", "Any raster with the lines and samples of the recording."),
        Raster(
            "GEOLOCATION",
            "Geolocation file (IGM)",
            "A raster of the same size whose first two bands hold each pixel's centre.",
        ),
        Choice(
            "AXIS_ORDER",
            "Band order of the geolocation file",
            "xy: longitude or easting first, unless the band names say otherwise. yx: latitude or "
            "northing first.",
            choices=("xy", "yx"),
        ),
        Crs(
            "GEOLOCATION_CRS",
            "CRS of the geolocation file",
            "By default the one that the file names, or else EPSG:4326.",
            optional=True,
        ),
        Crs("TARGET_CRS", "CRS of the map", "By default the local UTM zone.", optional=True),
        Number(
            "RESOLUTION",
            "Cell size (map units)",
            "By default a cell has the area of a typical pixel.",
            optional=True,
            minimum=0,
        ),
        Choice(
            "RESAMPLING",
            "Resampling",
            "bilinear looks smoother, but mixes spectra. Flags and quality need nearest.",
            choices=("nearest", "bilinear"),
            advanced=True,
        ),
        RasterOutput("OUTPUT", "Map", "Cells outside the swath are no-data."),
    ),
    results=(Result("RESOLUTION", "Cell size (map units)"),),
)
def georeference(job: Job) -> None:
    source, resampling = job.source("INPUT"), job["RESAMPLING"]
    kind = "flags" if source.info.recorded("KIND") == "flags" else "data"
    if kind == "flags" and resampling != "nearest":
        raise BlindpixError(
            f"{source.name} holds flags, which cannot be averaged. Choose RESAMPLING=nearest."
        )
    swath = Swath(job, source, job["AXIS_ORDER"], job["GEOLOCATION_CRS"], job["TARGET_CRS"])
    grid = swath.grid(job["RESOLUTION"])
    job.parameters["RESOLUTION"] = job.results["RESOLUTION"] = grid.cell
    job.info(
        f"The map has {grid.columns:,} by {grid.rows:,} cells of {grid.cell:g} in "
        f"{swath.crs.GetName()}."
    )
    # Beside the output, since the system's temporary folder may be small or in memory.
    with tempfile.TemporaryFile(dir=Path(job["OUTPUT"]).parent) as scratch:
        mosaic = Mosaic(scratch, grid.columns, source.info.shape[0], source.info.dtype)
        nodata = _lay(job, source, swath, grid, resampling, mosaic)
        writer = job.writer("OUTPUT", _mapped(source.info, grid, swath.crs, nodata), kind=kind)
        strips = job.map(lambda start: start, range(0, grid.rows, _STRIP), 1.0)
        for start in strips:
            writer.append(mosaic.rows(start, min(start + _STRIP, grid.rows), nodata))


def _lay(
    job: Job, source: Source, swath: Swath, grid: Grid, resampling: str, mosaic: Mosaic
) -> float:
    """Lay the swath into the mosaic piece by piece, and return a value to serve as no-data."""
    lines, bands, samples = source.shape
    fineness = max(swath.pixel / grid.cell, 1)
    length = min(_PIECE_SAMPLES // (bands * samples), 4 * samples, _PIECE_LINES[1] / fineness)
    step = max(int(length), _PIECE_LINES[0])
    pieces = [
        (max(start - _OVERLAP, 0), min(start + step + _OVERLAP, lines))
        for start in range(0, lines, step)
    ]

    def locate(span: Span) -> tuple[Block, int, int, Array, Array] | None:
        points = swath.points(*span)
        if np.isnan(points).all():
            return None
        row, column, part = grid.window(points[0], points[1], int(2 * fineness))
        shape = part.rows, part.columns
        position = warped_positions(points, swath.crs.Clone(), part.transform, shape, resampling)
        distance = mend(position, points[0], points[1], part, swath.pixel)
        merit = 1 / (1 + distance / swath.pixel)
        # A pixel that two pieces share is taken from the one that holds its neighbours too.
        merit[(position[0] <= 0) | (position[0] >= span[1] - span[0] - 1)] *= 0.9999
        return source.read(*span), row, column, position, merit

    spare = _spare_values(source.info)
    for piece in job.map(locate, pieces, 0.7):
        if piece is None:
            continue
        block, row, column, position, merit = piece
        if len(spare) > 1:
            extreme = (block.values >= spare.min()) & (block.values <= spare.max())
            unused = ~np.isin(spare, block.values[extreme])
            spare = spare[unused] if unused.any() else spare[:1]
            if not unused.any():
                job.warn(
                    f"{source.name} has no no-data value and none is free, so its samples of "
                    f"{spare[0]} will count as no-data on the map."
                )
        _offer(mosaic, block, row, column, position, merit, resampling)
    return spare[0].item()


def _offer(
    mosaic: Mosaic,
    block: Block,
    top: int,
    left: int,
    position: Array,
    merit: Array,
    resampling: str,
) -> None:
    pixels = np.ascontiguousarray(block.values.transpose(0, 2, 1))
    usable = ~has(block.flags, Flag.UNUSABLE).transpose(0, 2, 1)
    for row in np.flatnonzero((merit > 0).any(1)):
        columns = np.flatnonzero(merit[row] > 0)
        places = position[:, row, columns]
        values = pixels[nearest_pixel(places, pixels.shape)]
        if resampling == "bilinear":
            smooth = bilinear(pixels, usable, places)
            known = ~np.isnan(smooth)
            values[known] = to_type(smooth[known], values.dtype, block.nodata)
        mosaic.offer(top + int(row), left + columns, merit[row, columns], values)


def _spare_values(info: RasterInfo) -> Array:
    """Return the values that could mark empty cells, the best first."""
    if info.dtype.kind == "f":
        return np.array([np.nan if info.nodata is None else info.nodata])
    limits = np.iinfo(info.dtype)
    if info.nodata is not None and limits.min <= info.nodata <= limits.max:
        return np.array([info.nodata])
    # GDAL passes no-data on as a double, which cannot hold the ends of a 64-bit type.
    end, inwards = (limits.max, -1) if info.dtype.kind == "u" else (limits.min, 1)
    return min(max(end, -(2**53)), 2**53) + inwards * np.arange(_SPARE_VALUES)


def _mapped(info: RasterInfo, grid: Grid, crs: Any, nodata: float) -> RasterInfo:
    dropped = GEOREFERENCING_KEYS | _UNMAPPED_KEYS
    return replace(
        info,
        shape=(info.shape[0], grid.rows, grid.columns),
        nodata=nodata,
        georeferencing=Georeferencing(grid.transform, crs.ExportToWkt()),
        header={key: value for key, value in info.header.items() if key.lower() not in dropped},
    )
