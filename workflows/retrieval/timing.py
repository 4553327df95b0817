"""The time of each line of a recording, also where frames were lost."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from ...algorithms.geometry.trajectory import Series, frame_times
from ...engine.job import Job
from ...engine.sources import FileSource, Source
from ...formats.memory_files import as_path
from ...formats.navigation.trajectories import DAY, Navigation
from ...formats.products.specim import frame_numbers, logged_losses
from ...formats.tables.columns import Table, read_table
from ...formats.tables.quantities import TIME

_CLOCK_ERROR = 2.0  # seconds: a header's start and stop may each be one off
_RATE_ERROR = 0.005  # relative; Specim's set and measured rates differ by up to 0.3 %


def line_times(job: Job, source: FileSource, navigation: Navigation) -> Array:
    """Return each line's time on the navigation's clock."""
    name, offset, start = job["NAVIGATION"], job["TIME_OFFSET"], job["START_TIME"]
    if job.has("LINE_TIMES") and not navigation.by_line:
        return _listed_times(as_path(job["LINE_TIMES"]), source) + offset
    stamps, rate = _own_stamps(job, source, navigation), job["FRAME_RATE"]
    if not rate and stamps and np.ptp(stamps.values) > 0:
        rate = np.ptp(stamps.values) / np.ptp(stamps.time)
    rate = rate or _header_rate(source)
    no_rate = BlindpixError(
        f"The frame rate of {source.name} is unknown, so its lines cannot be timed in {name}. Give "
        "FRAME_RATE, or fps in its header."
    )
    counted = frame_numbers(source.recording)
    frames = np.arange(source.shape[0]) if counted is None else counted
    if lost := frames[-1] + 1 - len(frames):
        job.info(f"The frame counter of {source.name} shows {lost:,} lost frame(s).")
    rows = np.zeros(0) if navigation.rows is None else navigation.rows
    if navigation.by_line:
        if offset and not rate:
            raise no_rate
        return _numbered_lines(job, source, rows, frames) + offset * (rate or 0.0)
    if start is None and len(rows) in (len(frames), frames[-1] + 1):
        job.info(f"{name} has as many rows as there are lines, and each is taken for its line.")
        return (rows[frames] if len(rows) > len(frames) else rows) + offset
    if not rate:
        raise no_rate
    if counted is None:
        _require_no_loss(job, source, rate)
    if start is None and stamps:
        job.info(f"The time stamps in {name} time the lines.")
        return frame_times(frames, stamps, rate) + offset
    if start is None and not offset and len(rows) > frames[-1] + 1:
        _require_other_rate(job, source, rows, rate)
    if start is None:
        start = _header_start(job, source, navigation)
    job.info(f"Line 0 is at {start + offset:.3f} s, and {rate:g} lines follow in a second.")
    return start + offset + frames / rate


def _numbered_lines(job: Job, source: Source, rows: Array, frames: Array) -> Array:
    """Return each line's number in a table by lines, which may have rows for lost frames too."""
    lines = np.arange(len(frames))
    dark = source.appended_dark.shape[0] if source.appended_dark else 0
    if not np.array_equal(rows, np.arange(len(rows))) or len(rows) <= len(lines):
        return lines
    if len(rows) == frames[-1] + 1:
        return frames
    if len(rows) == len(lines) + dark:
        return lines
    raise BlindpixError(
        f"{job['NAVIGATION']} numbers {len(rows):,} lines, but {source.name} has {len(lines):,}, "
        "so frames were lost or cut off. Remove their rows, and number the others from 0."
    )


def _require_other_rate(job: Job, source: Source, rows: Array, rate: float) -> None:
    """Refuse a table with too many rows, if their times show that there is one for each frame."""
    if np.rint(np.ptp(rows) * rate) + 1 == len(rows):
        raise BlindpixError(
            f"{job['NAVIGATION']} has a row for each of {len(rows):,} frames, but {source.name} "
            f"has {source.shape[0]:,} lines. If frames were lost, remove their rows or give "
            "LINE_TIMES. If none was, give START_TIME."
        )


def _require_no_loss(job: Job, source: FileSource, rate: float) -> None:
    """Refuse a recording without a frame counter that is known to have lost frames somewhere."""
    remedy = "Give LINE_TIMES, or the raw recording as INPUT if that has a frame counter."
    if lost := logged_losses(source.recording):
        raise BlindpixError(
            f"The log beside {source.name} counts {lost:,} dropped frames, which would shift all "
            f"later lines. {remedy}"
        )
    start, stop = _header_clock(source, "start"), _header_clock(source, "stop")
    if start is None or stop is None:
        return
    lasted, lines = (stop - start) % DAY, job.recordings("INPUT")[0].shape[0]
    if lasted - lines / rate <= _CLOCK_ERROR + _RATE_ERROR * lasted:
        return
    cause = (
        f"By its header {source.name} lasted {lasted:.1f} s, but its {lines:,} lines fill only "
        f"{lines / rate:.1f} s. Lost frames would shift all later lines. {remedy}"
    )
    if not job["FRAME_RATE"]:
        raise BlindpixError(f"{cause} If only its end was cut off, confirm the FRAME_RATE.")
    job.warn(cause)


def _header_rate(source: Source) -> float | None:
    with suppress(ValueError):
        rate = float((source.info.key("fps") or "").strip("{} "))
        return rate if 0 < rate < np.inf else None
    return None


def _own_stamps(job: Job, source: Source, navigation: Navigation) -> Series | None:
    """Of several flight lines in one file, take the one that begins nearest the header's time."""
    stamps, began = navigation.stamps, job["START_TIME"] or _header_time(source, navigation)
    if len(stamps) < 2:
        return stamps[0] if stamps else None
    if began is None:
        times = ", ".join(f"{each.time[0]:.2f}" for each in stamps)
        raise BlindpixError(
            f"{job['NAVIGATION']} times {len(stamps)} flight lines, from about {times} s, and the "
            f"header of {source.name} has no start time to choose by. Give START_TIME."
        )
    return min(stamps, key=lambda each: abs(each.time[0] - began))


def _header_clock(source: Source, event: str) -> float | None:
    """Return the header's time of the "start" or the "stop", in seconds from midnight."""
    text = source.info.key(f"gps {event} time") or source.info.key(f"{event} time") or ""
    clock = re.search(r"(\d\d?):(\d\d):(\d\d(\.\d+)?)", text)
    return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3]) if clock else None


def _header_time(source: Source, navigation: Navigation) -> float | None:
    """Return the header's start, in seconds on the navigation's own day."""
    if (start := _header_clock(source, "start")) is None:
        return None
    return start + DAY * round((sum(navigation.span) / 2 - start) / DAY)


def _header_start(job: Job, source: Source, navigation: Navigation) -> float:
    """Return the header's time, or else 0, and warn of either."""
    if (start := _header_time(source, navigation)) is None:
        if not job["TIME_OFFSET"]:
            job.warn(f"Line 0 of {source.name} is taken to be at time 0. If not, give START_TIME.")
        return 0.0
    job.warn(
        f"Line 0 is timed by the header of {source.name}: {start:.2f} s. That may be a second off, "
        "and GPS time is 18 s ahead of UTC since 2017. Check the map, and correct it with "
        "TIME_OFFSET or START_TIME."
    )
    return start


def _listed_times(path: Path, source: Source) -> Array:
    table, _ = read_table(path).in_order("line", TIME)
    if not table.headed(TIME):
        last = Table(table.name, table.names[-1:], table.values[:, -1:], table.units[-1:])
        table = last.taken_as(TIME)
    times = table.read(TIME)
    if len(times) != source.shape[0]:
        raise BlindpixError(
            f"{path} lists {len(times):,} times, but {source.name} has {source.shape[0]:,} lines. "
            "Give one row for each line."
        )
    return times
