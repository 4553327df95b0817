"""A swath onto a map grid, by the coordinates of each of its pixels."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from typing import Any

import numpy as np

from ..algorithms.block import Block
from ..algorithms.codes import Array
from ..algorithms.errors import BlindpixError
from ..algorithms.geometry.grid import Grid
from ..algorithms.geometry.resample import bilinear, nearest
from ..algorithms.geometry.swath import (
    NEIGHBOUR_LINES,
    OWN,
    Claims,
    best_claims,
    is_of_empty_pixel,
    prominence,
)
from ..engine.job import Job
from ..engine.sources import Source, Span
from ..formats.memory_files import MemoryPath, as_path
from ..formats.raster.envi_header import GEOREFERENCING_KEYS, UNCALIBRATED_KEY
from ..formats.raster.geotiff import TILE
from ..formats.raster.info import Georeferencing, RasterInfo
from ..formats.raster.mosaic import Mosaic
from ..formats.raster.writer import takes_tiles
from ..workflows.pipeline.nodata import without_uncalibrated
from ..workflows.retrieval.described import described_data, missing_data
from ..workflows.retrieval.swath import Swath
from .common import shared
from .common.parameters import Choice, Crs, Number, Raster, RasterOutput, Result
from .common.tool import RETRIEVE, tool

_PIECE_VALUES = 6 << 20  # on the map, in all bands
_PIECE_CELLS = 1 << 15
_LEAST_PIECE = 4  # lines
_STRIP = 16  # rows of a map that has no tiles, which are written together
_SPARE_VALUES = 64  # integers at the end of a type that may serve as no-data
_UNMAPPED_KEYS = {"x start", "y start", "pixel size", UNCALIBRATED_KEY}


@tool(
    id="georeference",
    title="Put a swath on the map",
    group=RETRIEVE,
    help="""
        Resamples a cube, a temperature image or flags to a north-up grid, by a geolocation file
        (IGM) that gives the coordinates of each pixel. Choose it last: the other tools need the
        data as the detector saw them.

        By default each pixel gets a cell of its own and keeps its value, also where the swath
        jitters or scans overlap. The other cells take the pixel that saw them, or no-data. Flags,
        quality and uncertainty show the same pixels as their data. Cells lie on multiples of their
        size, so the lines of a survey align if they have one RESOLUTION or GRID.""",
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
            labels={"xy": "Longitude or easting first", "yx": "Latitude or northing first"},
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
            "By default a round number, small enough for every pixel to reach the map.",
            optional=True,
            minimum=0,
        ),
        Raster(
            "GRID",
            "Raster to align with",
            "The map takes its CRS and its cells, and still covers the whole swath.",
            optional=True,
        ),
        Choice(
            "RESAMPLING",
            "Resampling",
            "bilinear looks smoother, but mixes spectra. Flags and quality need nearest.",
            choices=("nearest", "bilinear"),
            advanced=True,
        ),
        Raster(
            "DATA",
            "Data that the raster describes",
            "Their values decide between pixels that overlap. By default the output that Blindpix "
            "wrote with the raster.",
            optional=True,
            advanced=True,
        ),
        shared.AXES,
        RasterOutput(
            "OUTPUT", "Map", "Cells outside the swath are no-data. In a GeoTIFF they take no room."
        ),
    ),
    results=(Result("RESOLUTION", "Cell size (map units)"),),
)
def georeference(job: Job) -> None:
    source, resampling = without_uncalibrated(job.source("INPUT")), job["RESAMPLING"]
    recorded = source.info.recorded("KIND") or "data"
    kind = recorded if recorded in ("flags", "uncertainty") else "data"
    if kind == "flags" and resampling != "nearest":
        raise BlindpixError(
            f"{source.name} holds flags, which cannot be averaged. Choose RESAMPLING=nearest."
        )
    cells, crs = _given_cells(job)
    data = described_data(job, source)
    swath = Swath(job, source, job["AXIS_ORDER"], job["GEOLOCATION_CRS"], crs)
    what = "The cell size of GRID" if job.has("GRID") else "RESOLUTION"
    grid = swath.lossless_grid(job) if cells is None else swath.grid_on(cells, what)
    job.results["RESOLUTION"] = grid.width
    if cells is None:
        job.parameters["RESOLUTION"] = grid.width
    job.info(
        f"The map has {grid.columns:,} by {grid.rows:,} cells of {grid.width:g} in "
        f"{swath.crs.GetName()}. A typical pixel measures {swath.pixel:.4g}, "
        f"and the unit is the {swath.unit}."
    )
    path, shape = as_path(job["OUTPUT"]), (source.info.shape[0], grid.rows, grid.columns)
    tiled = takes_tiles(path)
    # Beside the output, since the system's temporary folder may be small or in memory.
    with tempfile.TemporaryFile(dir=None if isinstance(path, MemoryPath) else path.parent) as file:
        tile = (TILE, TILE) if tiled else (_STRIP, grid.columns)
        mosaic = Mosaic(file, shape, tile, source.info.dtype)
        nodata, crowded = _lay(job, source, data or source, swath, grid, mosaic)
        info = _mapped(source.info, grid, swath.crs, nodata)
        writer = job.writer("OUTPUT", info, kind=kind, tiled=tiled)
        corners = mosaic.corners if tiled else [(row, 0) for row in range(0, grid.rows, _STRIP)]
        for corner in job.map(lambda corner: corner, corners, 1.0):
            values, ranks = mosaic.tile(*corner, nodata)
            if data is source:  # whatever fill values it has, the map has one
                np.copyto(values, values.dtype.type(nodata), where=is_of_empty_pixel(ranks))
            writer.put(values, *corner)
            crowded -= int((ranks <= OWN).sum())
    if data is None and crowded and _is_fine(grid, swath):
        raise missing_data(source)
    if crowded and cells is None:
        job.warn(
            f"Up to {crowded:,} pixels are not on the map, since the lines of {swath.name} pile up "
            "or cross. A pixel that stands out takes precedence there. To see them all, cut the "
            "swath and map its parts."
        )
    elif crowded:
        job.info(f"Up to {crowded:,} pixels are not on the map, since its cells are too large.")


def _given_cells(job: Job) -> tuple[Grid | None, str | None]:
    """Return the cells and the system that the user asks for, if any."""
    size = job["RESOLUTION"]
    if not job.has("GRID"):
        return None if size is None else Grid(0.0, 0.0, size, size), job["TARGET_CRS"]
    raster = job.recordings("GRID")[0]
    place = raster.info.georeferencing
    if place.transform is None or not place.is_map:
        raise BlindpixError(
            f"{raster.name} is no north-up map with a CRS. Choose such a raster as GRID, or give "
            "RESOLUTION instead."
        )
    if size is not None or job["TARGET_CRS"]:
        raise BlindpixError(
            f"{raster.name} sets the map's cells and CRS. Leave RESOLUTION and TARGET_CRS empty, "
            "or else GRID."
        )
    left, width, _, top, _, height = place.transform
    return Grid(left, top, abs(width), abs(height)), place.crs


def _is_fine(grid: Grid, swath: Swath) -> bool:
    """Tell whether a prominent pixel may take a crowded cell. In larger ones that would be bias."""
    return max(grid.width, grid.height) <= swath.lossless_cell


def _lay(
    job: Job, source: Source, data: Source, swath: Swath, grid: Grid, mosaic: Mosaic
) -> tuple[float, int]:
    """Lay the swath into the mosaic. Return a value to serve as no-data, and the pixels' count."""
    lines, bands, samples = np.maximum(source.shape, data.shape).tolist()
    line_cells = samples * max(swath.pixel**2 / (grid.width * grid.height), 1)
    length = max(int(min(_PIECE_VALUES / bands, _PIECE_CELLS) / line_cells), _LEAST_PIECE)
    spare = candidates = _spare_values(source.info)

    def place(span: Span) -> tuple[Claims, Array, int]:
        first, last = max(span[0] - NEIGHBOUR_LINES, 0), min(span[1] + NEIGHBOUR_LINES, lines)
        block, own = source.read(first, last), slice(span[0] - first, span[1] - first)
        image = _band_mean(block if data is source else data.read(first, last), data.info)
        empty, prominent = np.isnan(image), prominence(image) * _is_fine(grid, swath)
        footprints, cells = swath.piece(grid, span)
        claims = best_claims(footprints, cells, empty[own], prominent[own], grid, swath.pixel)
        pixel = claims.pixel + own.start * samples
        if job["RESAMPLING"] == "bilinear":
            centres = grid.centres(*np.divmod(claims.cell, grid.columns))
            values = bilinear(block, swath.places(first, last), pixel, centres)
        else:
            values = nearest(block, pixel)
        return claims, values, int((~np.isnan(footprints.places) & ~empty[own]).sum())

    pixels = 0
    for claims, values, count in job.map(place, swath.pieces(length), 0.7):
        mosaic.offer(claims.cell, claims.rank, values)
        pixels += count
        if len(candidates) > 1 and spare.size:
            spare = spare[
                ~np.isin(spare, values[(values >= spare.min()) & (values <= spare.max())])
            ]
    if not spare.size:
        job.warn(
            f"{source.name} has no no-data value and none is free, so its samples of "
            f"{candidates[0]} will count as no-data on the map."
        )
    return (spare if spare.size else candidates)[0].item(), pixels


def _band_mean(block: Block, info: RasterInfo) -> Array:
    """Return a (line, sample) image, with NaN where every band holds a fill value."""
    known = Block.of(block.values, nodata=block.nodata).flags == 0
    if (threshold := info.fill_threshold()) is not None:
        known &= block.values > threshold
    with np.errstate(invalid="ignore", over="ignore"):
        return block.values.sum(1, float, where=known) / known.sum(1, np.int32)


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
