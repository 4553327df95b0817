"""The place on the ground of every pixel, from navigation and terrain."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from functools import partial

import numpy as np

from ..algorithms.codes import Array
from ..algorithms.errors import BlindpixError
from ..algorithms.geometry import rays
from ..engine.job import Job
from ..engine.sources import Source
from ..formats.memory_files import as_path
from ..formats.navigation.terrain import LOWEST, Terrain
from ..formats.navigation.views import read_views
from ..formats.raster.geolocation import FILL, from_earth_fixed, to_earth_fixed
from ..formats.raster.info import RasterInfo
from ..workflows.retrieval.navigation import line_poses
from .common.parameters import File, Number, Raster, RasterOutput, Result, Switch, Text
from .common.tool import RETRIEVE, tool

_PIECE_PIXELS = 1 << 15
_NARROW = 2.0  # degrees; a smaller field of view may be radians


def _timing(name: str, label: str, help: str, above: float | None = None) -> Number:
    return Number(name, label, help, optional=True, advanced=True, above=above)


@tool(
    id="geolocate",
    title="Locate each pixel from navigation",
    group=RETRIEVE,
    help="""
        Writes the geolocation file (IGM) of a push-broom recording: the longitude, latitude and
        height of each pixel's centre. Choose it when you have a navigation file and no IGM, and
        give the result to blindpix:georeference.

        The position and attitude are interpolated to each line's time, and each line of sight is
        followed to the first ground that it meets. The heights of the navigation and of the ground
        must have one datum.""",
    tags=("IGM", "navigation", "SBET", "IMU", "GPS", "DEM", "boresight", "direct georeferencing"),
    parameters=(
        Raster("INPUT", "Recording", "Only its size, header and frame counter are used."),
        File(
            "NAVIGATION",
            "Navigation",
            "An SBET file, a Specim .nav, or a table of time (s) or line_from_0, longitude, "
            "latitude, height (m), roll, pitch and heading (degrees). Positive is right wing down, "
            "nose up, and clockwise from true north.",
            filter="Navigation (*.csv *.txt *.nav *.out *.sbet);;All files (*)",
        ),
        Number(
            "FIELD_OF_VIEW",
            "Field of view (degrees)",
            "Between the outer edges of a flat array. Sample 0 looks left.",
            optional=True,
            above=0,
            below=180,
        ),
        File(
            "VIEW_ANGLES",
            "View angles",
            "In place of the field of view: a table of each sample's angle across the track "
            "(degrees, positive to the right) and optionally along it, or APL's view vectors.",
            optional=True,
            filter="All files (*)",
        ),
        Switch("FLIP", "Sample 0 looks the other way", "Mirrors the view across the track."),
        Raster("DEM", "Terrain (DEM)", "Heights in metres, in any CRS.", optional=True),
        Number(
            "GROUND_HEIGHT",
            "Height of flat ground (m)",
            "Used without a DEM. By default 0, with a warning.",
            optional=True,
        ),
        Text(
            "BORESIGHT",
            "Boresight (degrees)",
            "The roll, pitch and heading of the sensor on the platform, such as 0.3, -0.1, 0.",
            optional=True,
        ),
        Number(
            "TIME_OFFSET",
            "Time offset (s)",
            "Added to each line's time, to give the navigation's.",
            default=0.0,
        ),
        _timing(
            "START_TIME",
            "Time of line 0 (s)",
            "On the navigation's clock. By default from a .nav's time stamps or from the header.",
        ),
        _timing("FRAME_RATE", "Lines a second", "By default from those, too.", above=0),
        File(
            "LINE_TIMES",
            "Times of the lines",
            "In place of those two: a table with each line's time (s), as where frames were lost.",
            optional=True,
            advanced=True,
        ),
        Number(
            "HEIGHT_OFFSET",
            "Height offset (m)",
            "Added to the navigation's heights. From the ellipsoid to a DEM above the geoid, it "
            "is minus the geoid's height.",
            optional=True,
            advanced=True,
        ),
        RasterOutput(
            "OUTPUT",
            "Geolocation file (IGM)",
            "Longitude and latitude on WGS 84, and height. -9999 where there is no place.",
        ),
    ),
    results=(Result("LOCATED_COUNT", "Pixels with coordinates"),),
    layouts=("pushbroom",),
)
def geolocate(job: Job) -> None:
    source = job.source("INPUT")
    lines, _, samples = source.shape
    poses, views = line_poses(job, source), _views(job, source)
    size = RasterInfo(source.info.shape, np.dtype("f8"), FILL, metadata=source.info.metadata)
    writer = job.writer("OUTPUT", size.with_bands(["longitude", "latitude", "height"]))
    step, located = max(_PIECE_PIXELS // samples, 1), 0
    with ExitStack() as stack:
        if job.has("DEM"):
            terrain = stack.enter_context(closing(Terrain(job.recordings("DEM")[0])))
            reach: Callable[[_Rays], Array] = partial(_to_terrain, terrain)
        else:
            reach = partial(_to_level, _level(job, poses))
        stack.callback(job.stop)  # the threads end before the DEM closes

        def locate(start: int) -> Array:
            some = poses[:, start : start + step]
            places, known = np.full((3, some.shape[1], samples), np.nan), ~np.isnan(some[0])
            if known.any():
                sight = _Rays(some[:, known], views)
                places[:, known] = sight.at(reach(sight))
            return places.transpose(1, 0, 2)

        for places in job.map(locate, range(0, lines, step), 1.0):
            located += int(np.isfinite(places[:, 0]).sum())
            writer.append(np.ascontiguousarray(np.nan_to_num(places, nan=FILL)))
    job.results["LOCATED_COUNT"] = located
    _report(job, poses[:, ~np.isnan(poses[0])], samples, located)


class _Rays:
    """The lines of sight of some lines. Distances along them are (line, sample)."""

    def __init__(self, poses: Array, views: Array) -> None:
        self.poses, self._origin = poses, to_earth_fixed(poses[:3])[..., None]
        self._direction, self.down = rays.sight_lines(poses, views)

    def to_height(self, height: float) -> Array:
        """Return about how far it is down to a height."""
        return rays.slant_range(self.down, self.poses[2, :, None], height)

    def at(self, distance: Array, samples: Array | slice = slice(None)) -> Array:
        """Return (3, line, sample) longitude, latitude and height."""
        return from_earth_fixed(self._origin + distance[:, samples] * self._direction[..., samples])


def _to_level(height: float, sight: _Rays) -> Array:
    distance = sight.to_height(height)
    distance += (sight.at(distance)[2] - height) / sight.down
    return np.where(distance > 0, distance, np.nan)


def _to_terrain(terrain: Terrain, sight: _Rays) -> Array:
    outline = np.linspace(0, sight.down.shape[1] - 1, 9).astype(int)
    farthest, near = sight.at(sight.to_height(LOWEST), outline)[:2], sight.poses[0, 0]
    window = terrain.window(terrain.places(np.c_[farthest.reshape(2, -1), sight.poses[:2]], near))
    if window is None:
        return np.full(sight.down.shape, np.nan)
    heights, first, cell = window
    margin = 1 + 1e-4 * np.abs(sight.poses[2]).max()  # metres, for the error of `to_height`
    top = np.maximum(sight.to_height(np.nanmax(heights) + margin), 0)
    bottom = sight.to_height(np.nanmin(heights) - margin)
    start, end = (
        np.vstack([(terrain.places(place[:2], near) - first) / cell, place[2]])
        for place in (sight.at(top).reshape(3, -1), sight.at(bottom).reshape(3, -1))
    )
    return top + (bottom - top) * rays.first_hit(heights, start, end).reshape(top.shape)


def _level(job: Job, poses: Array) -> float:
    if job["GROUND_HEIGHT"] is None:
        job.warn("The ground is taken to be flat at a height of 0. Give DEM or GROUND_HEIGHT.")
    height, flown = job["GROUND_HEIGHT"] or 0.0, np.nanmin(poses[2])
    if height >= flown:
        raise BlindpixError(
            f"GROUND_HEIGHT is {height:g} m, and {job['NAVIGATION']} comes down to {flown:g} m. "
            "Give both in metres above one datum."
        )
    return height


def _views(job: Job, source: Source) -> Array:
    """Return each sample's (3, sample) direction in the platform's axes."""
    if job.has("VIEW_ANGLES") == (job["FIELD_OF_VIEW"] is not None):
        raise BlindpixError(f"Give either FIELD_OF_VIEW or VIEW_ANGLES for {source.name}.")
    if job.has("VIEW_ANGLES"):
        views = read_views(as_path(job["VIEW_ANGLES"]), source.plane[1])
    else:
        views = rays.flat_array(job["FIELD_OF_VIEW"], source.plane[1])
    if 0 < (span := np.degrees(np.ptp(np.arctan2(views[1], views[2])))) < _NARROW:
        job.warn(f"The samples span only {span:.2g} degrees. Are the view's angles in radians?")
    if job["FLIP"]:
        views[1] *= -1
    boresight = job["BORESIGHT"] or "0 0 0"
    with suppress(ValueError):
        angles = [float(each) for each in re.findall(r"[^\s,;()\[\]]+", str(boresight))]
        if len(angles) == 3 and np.isfinite(angles).all():
            return rays.attitude(*angles) @ views
    raise BlindpixError(
        f"BORESIGHT cannot be {boresight!r}. Give roll, pitch and heading in degrees, such as "
        "0.3, -0.1, 0."
    )


def _report(job: Job, poses: Array, samples: int, located: int) -> None:
    missed = poses.shape[1] * samples - located
    longitude, latitude, height = poses[:3, poses.shape[1] // 2]
    cause = f"They look above the horizon: check the angles in {job['NAVIGATION']} and BORESIGHT."
    if job.has("DEM"):
        cause = (
            f"The DEM {job['DEM']} misses the swath there, has voids, or lies above the aircraft, "
            f"which is {height:.0f} m high near longitude {longitude:.4f}, latitude "
            f"{latitude:.4f}. Choose a DEM that covers it, or give GROUND_HEIGHT instead."
        )
    if not located:
        raise BlindpixError(f"None of the pixels meets the ground. {cause}")
    if missed:
        job.warn(f"{missed:,} pixels meet no ground, and get no coordinates. {cause}")
    job.info(f"{located:,} pixels have coordinates.")
