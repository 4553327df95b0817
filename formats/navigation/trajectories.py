"""Navigation files: tables, SBET, and the text sentences of Specim's .nav."""

from __future__ import annotations

import re
from bisect import bisect
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from ...algorithms.geometry.trajectory import Series, Trajectory
from ..file_errors import file_errors
from ..tables.columns import Table, read_table, split_heading
from ..tables.quantities import TIME, TO_METRES, Quantity, angle, factors
from ..tables.text import decode, read_text, split_lines
from .stamps import line_stamps

DAY = 86400.0  # seconds
_SBET_FIELDS = 17
_LINE = Quantity("line_from_0", ("line_from_0",), factors({}), "lines")
_POSE = (
    angle("longitude", "lon(g|gitude)?"),
    angle("latitude", "lat(itude)?"),
    Quantity("height", ("height|alt(itude)?",), TO_METRES, "m or ft above sea level"),
    angle("roll"),
    angle("pitch"),
    angle("heading", "(true_)?heading", "yaw"),  # beside a heading, a yaw is from the course
)
# What loggers write for a missing value: runs of nines, and the ends of 16 bits.
_FILL_CODES = (
    999,
    999.9,
    999.99,
    999.999,
    9999,
    9999.9,
    9999.99,
    99999,
    999999,
    32767,
    32768,
    65535,
)
_NEAR_CODE = 0.01  # relative; a value that comes so near to a code may also reach it
_FORMATS = (
    "Choose an SBET file, a Specim .nav in text, or a table with the columns time (in seconds) or "
    f"line_from_0, and {', '.join(quantity.name for quantity in _POSE)}."
)


class Navigation(NamedTuple):
    """A file's first and last time, and a function that reads the records between two times."""

    span: tuple[float, float]
    between: Callable[[float, float], Trajectory]
    datum: str = ""  # of the heights, where the format says
    by_line: bool = False  # its times are the recording's line numbers
    rows: Array | None = None  # the times of a table's rows, if it has any
    stamps: Sequence[Series] = ()  # for each flight line in the file, the times of some lines


def open_navigation(path: Path) -> Navigation:
    """Open a navigation file. Its content tells the format."""
    with file_errors("read", path):
        with path.open("rb") as file:
            head = file.read(4096)
        if re.search(r"[\x00-\x08]", decode(head)) and not re.search(rb"\$\w{5},", head):
            return _sbet(path)
    text = read_text(path)
    return _sentences(path, text) if re.search(r"\$G\wGGA,", text) else _table(path, text)


def _series(path: Path, time: Array, values: Array) -> Series:
    """Leave out the records that repeat a time or lack a value."""
    whole = np.isfinite(time) & np.isfinite(values).all(0)
    time, values = time[whole], values[:, whole]
    steps = np.diff(time, prepend=-np.inf)
    if (steps < 0).any():
        back = int(steps.argmin())
        raise BlindpixError(
            f"The time in {path} runs backwards, from {time[back - 1]:.3f} to {time[back]:.3f}. "
            "Sort its records, or cut it to this flight line."
        )
    return Series(time[steps > 0], values[:, steps > 0])


def _whole(path: Path, position: Series, attitude: Series) -> Navigation:
    if not (len(position.time) and len(attitude.time)):
        raise BlindpixError(f"{path} lacks positions or attitudes. {_FORMATS}")
    longitude, latitude = np.abs(position.values[:2]).max(1)
    if longitude > 360 or latitude > 90:
        raise BlindpixError(
            f"{path} has longitudes up to {longitude:.7g} and latitudes up to {latitude:.7g}. Give "
            "both in decimal degrees on WGS 84."
        )
    tilt, heading = np.abs(attitude.values[:2]).max(), np.abs(attitude.values[2])
    keeps_count_of_turns = heading.min() <= 360 and (np.abs(np.diff(heading)) < 180).all()
    if tilt > 360 or (heading.max() > 360 and not keeps_count_of_turns):
        raise BlindpixError(
            f"{path} has angles of up to {max(tilt, heading.max()):.7g} degrees. State their unit, "
            "as in 'roll (mrad)', or remove the records that hold no measurement."
        )
    span = max(position.time[0], attitude.time[0]), min(position.time[-1], attitude.time[-1])
    return Navigation(span, lambda *_: Trajectory(position, attitude))


def _table(path: Path, text: str) -> Navigation:
    table = _plain_table(path, text) or read_table(path)
    line = table.find(_LINE)
    time = table.find(TIME)
    clock = time if line is None else line
    table = replace(table, values=_without_fill(table.values.T).T)
    missing = [TIME.name] * (clock is None) + [q.name for q in _POSE if not table.headed(q)]
    if clock is None or missing:
        raise BlindpixError(f"{path} has no numbers under {', '.join(missing)}. {_FORMATS}")
    values = np.array([table.read(quantity) for quantity in _POSE])
    values[:, (values[:2] == 0).all(0) & (np.mean(values[:2] == 0) < 0.5)] = np.nan  # no fix
    navigation = _whole(path, _series(path, clock, values[:3]), _series(path, clock, values[3:]))
    stamps = [] if line is None or time is None else [_series(path, time, line[None])]
    return navigation._replace(by_line=line is not None, rows=clock, stamps=stamps)


def _without_fill(series: Array) -> Array:
    """Return (quantity, time) values with NaN for the fill codes that no other value comes near.

    A quantity that is one positive number throughout, such as a height of 999 m, stays.
    """
    series = series.copy()
    for values in series:
        coded = np.isin(np.abs(values), _FILL_CODES)
        others = values[~coded]
        for code in np.unique(values[coded]):
            near = np.abs(others - code) < _NEAR_CODE * abs(code)
            if not near.any() and (others.size or code < 0):
                values[values == code] = np.nan
    return series


def _plain_table(path: Path, text: str) -> Table | None:
    """Read a heading and rows of plain numbers. For long logs this is many times as quick."""
    heading, *rows = text.strip().splitlines() or [""]
    names, units = zip(*map(split_heading, heading.replace('"', "").lstrip("# ").split(",")))
    if rows and not rows[0].startswith("#"):
        with suppress(ValueError):
            values = np.loadtxt(rows, delimiter=",", ndmin=2)
            if values.shape[1] == len(names):
                return Table(str(path), names, values, units)
    return None


def _sbet(path: Path) -> Navigation:
    count, rest = divmod(path.stat().st_size, 8 * _SBET_FIELDS)
    refusal = BlindpixError(f"{path} is binary, but not a whole SBET file. {_FORMATS}")
    if rest or not count:
        raise refusal

    def read(first: int, last: int) -> Array:
        with path.open("rb") as file:
            file.seek(first * 8 * _SBET_FIELDS)
            stored = bytearray(file.read((last - first) * 8 * _SBET_FIELDS))
        records = np.frombuffer(stored, "<f8").reshape(-1, _SBET_FIELDS).T
        if (np.abs(records[1]) > np.pi / 2).any() or (np.abs(records[[2, 7, 8, 9]]) > 7).any():
            raise refusal
        return records

    class Times:  # a day's file is too long to hold
        def __len__(self) -> int:
            return count

        def __getitem__(self, index: int) -> float:
            return float(read(index, index + 1)[0, 0])

    def between(start: float, stop: float) -> Trajectory:
        first, last = bisect(Times(), start), bisect(Times(), stop)
        time, latitude, longitude, height, *_, roll, pitch, heading, wander = read(
            max(first - 16, 0), min(last + 16, count)
        )[:11]
        position = np.stack([np.degrees(longitude), np.degrees(latitude), height])
        attitude = np.degrees([roll, pitch, heading - wander])
        return Trajectory(_series(path, time, position), _series(path, time, attitude))

    return Navigation((Times()[0], Times()[count - 1]), between, "the ellipsoid")


def _sentences(path: Path, text: str) -> Navigation:
    """Read NMEA sentences. Times are seconds from the midnight before the file begins."""
    fixes: list[tuple[float, ...]] = []  # time, longitude, latitude, height
    timed: list[tuple[float, ...]] = []  # time, roll, pitch, heading
    untimed: list[tuple[float, ...]] = []  # the fix that it follows, roll, pitch, heading
    pulses: list[tuple[float, ...]] = []  # the fix that it follows, the delay, the frame
    starts: list[tuple[int, float]] = []  # the fix that it follows, the time from its second

    def seconds(clock: str) -> float:
        time = int(clock[:2]) * 3600 + int(clock[2:4]) * 60 + float(clock[4:])
        latest = (fixes or timed or [(time,)])[-1][0]
        return time + DAY * round((latest - time) / DAY)

    for line in split_lines(text):
        kind, *field = line.rpartition("$")[2].partition("*")[0].strip().split(",")
        with suppress(ValueError, IndexError, OverflowError):  # a serial line garbles some
            if kind.endswith("GGA") and int(field[5]):
                place = _degrees(*field[3:5]), _degrees(*field[1:3]), float(field[8])
                fixes.append((seconds(field[0]), *place))
            elif kind == "PRDID" and fixes:
                untimed.append((len(fixes) - 1, float(field[1]), float(field[0]), float(field[2])))
            elif kind == "PASHR":
                timed.append((seconds(field[0]), float(field[3]), float(field[4]), float(field[1])))
            elif kind == "SPTSMP":
                pulses.append((max(len(fixes) - 1, 0), int(field[0]) / 1e4, int(field[1])))
            elif kind == "SPTSMP2":  # the first frame precedes the next whole second by the delay
                starts.append((max(len(fixes) - 1, 0), bool(fixes) - int(field[0]) / 1e3))
    position, attitude = (np.array(each).reshape(-1, 4).T for each in (fixes, timed or untimed))
    if untimed and not timed:
        attitude[0] = _times_between(position[0], attitude[0].astype(int))
    series = (_series(path, each[0], _without_fill(each[1:])) for each in (position, attitude))
    navigation = _whole(path, *series)._replace(datum="mean sea level")
    second = np.floor(position[0])
    first_frames = [second[fix] + delay for fix, delay in starts]
    fix, delay, frame = np.array(pulses).reshape(-1, 3).T
    stamps = line_stamps(second[fix.astype(int)], delay, frame, first_frames)
    return navigation._replace(stamps=stamps)


def _degrees(number: str, side: str) -> float:
    degrees, minutes = divmod(float(number), 100)
    return (1, 1, -1, -1)[("N", "E", "S", "W").index(side)] * (degrees + minutes / 60)


def _times_between(times: Array, fix: Array) -> Array:
    """Spread the sentences that follow each fix evenly from its time to the next one's."""
    steps = np.diff(times)
    median_step = np.median(steps) if len(steps) else 0.0
    counts = np.bincount(fix)
    place = np.arange(len(fix)) - (np.cumsum(counts) - counts)[fix]
    # Where the log breaks off, they keep their median pace.
    pace = np.append(steps, np.inf)[fix] / counts[fix]
    median_pace = median_step / np.median(counts[counts > 0])
    return times[fix] + place * np.where(pace > 2 * median_pace, median_pace, pace)
