"""The pose of the sensor at each line of a recording, checked."""

from __future__ import annotations

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from ...algorithms.geometry import trajectory
from ...engine.job import Job
from ...engine.sources import FileSource
from ...formats.memory_files import as_path
from ...formats.navigation.trajectories import Navigation, open_navigation
from .timing import line_times

_HARMLESS_GAP = 0.25  # seconds, in which an aircraft's attitude is nearly linear
_TIMING = "START_TIME, FRAME_RATE or LINE_TIMES"


def line_poses(job: Job, source: FileSource) -> Array:
    """Return (6, line) longitude, latitude, height, roll, pitch and heading, NaN where unknown."""
    name = job["NAVIGATION"]
    navigation = open_navigation(as_path(name))
    times = line_times(job, source, navigation)
    found = navigation.between(times.min(), times.max())
    poses = found.poses(times, 0 if navigation.by_line else _HARMLESS_GAP)
    (first, last), unknown = navigation.span, np.isnan(poses[0])
    outside = unknown & ((times < first) | (times > last))
    unit = "line {:g} to {:g}" if navigation.by_line else "{:.2f} to {:.2f} s"
    uncovered = (
        f"{name} does not cover {outside.sum():,} of the {len(times):,} lines of {source.name}: it "
        f"runs from {unit.format(first, last)}, and they from {unit.format(times[0], times[-1])}."
    )
    if outside.mean() >= 0.5:
        raise BlindpixError(f"{uncovered} Choose this line's file, or set TIME_OFFSET, {_TIMING}.")
    if outside.any():
        job.warn(f"{uncovered} Those lines get no coordinates. Check the timing.")
    if (gap := np.flatnonzero(unknown & ~outside)).size:
        gaps = f"{name} has a gap: no records for {len(gap):,} lines, from {gap[0]} to {gap[-1]}."
        if unknown.all():
            raise BlindpixError(f"{gaps} Choose this line's file, or set {_TIMING}.")
        job.warn(f"{gaps} They get no coordinates.")
    _check_angles(job, poses[:, ~unknown])
    poses[2] += job["HEIGHT_OFFSET"] or 0
    _state_datum(job, navigation)
    return poses


def _check_angles(job: Job, poses: Array) -> None:
    name, odds = job["NAVIGATION"], trajectory.radians_odds(poses)
    remedy = "Give roll, pitch and heading in degrees, or head their columns as in 'roll (rad)'."
    if odds > 1:
        raise BlindpixError(
            f"The angles in {name} look like radians: only then does the heading follow the "
            f"course. {remedy}"
        )
    if odds:
        job.warn(f"The angles in {name} are so small that they may be radians. {remedy}")
    elif trajectory.flies_sideways(poses):
        job.warn(
            f"The heading in {name} is {trajectory.crab(poses):.0f} degrees off the course. Check "
            "that it runs clockwise from north, and that longitude and latitude are not swapped."
        )


def _state_datum(job: Job, navigation: Navigation) -> None:
    offset, above = job["HEIGHT_OFFSET"], f", above {navigation.datum}," * bool(navigation.datum)
    moved = f" plus {offset:g} m" if offset else ""
    may_differ = offset is None and navigation.datum == "the ellipsoid"
    (job.warn if may_differ else job.info)(
        f"The heights in {job['NAVIGATION']}{moved}{above} are taken to have the datum of "
        f"{job['DEM'] or 'GROUND_HEIGHT'}. Most DEMs are above the geoid, which lies up to 100 m "
        "from the ellipsoid. HEIGHT_OFFSET corrects a difference."
    )
