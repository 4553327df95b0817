"""All that the panel draws of one sample, read from a fixed amount of the run's files."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...algorithms.codes import Array, Flag, has
from ...algorithms.errors import BlindpixError
from ...algorithms.rts.element import residual_levels
from ...algorithms.thresholds import DEFAULTS
from ...formats.boxes import Box
from ...formats.raster.info import UNPLACED, Georeferencing
from ...formats.raster.layout import BAND, LAYOUT_AXES, LINE, SAMPLE, as_raster
from .run import Element, Run

SERIES_FRAMES = 1000
_PICTURE_SIDE = 64  # pixels
_REACH = 2  # rows and columns of neighbours that predict an element


class Trace(NamedTuple):
    """Values at some indices, from 0. `before` and `after` are None if their file is missing."""

    indices: range
    before: Array | None
    after: Array | None
    flags: Array

    @property
    def repaired(self) -> Array:
        """Where a sample has a flag other than that of a non-uniformity correction."""
        return has(self.flags, Flag.REPAIRED | Flag.UNUSABLE)


class Probe(NamedTuple):
    """An element in one frame. `pictures` are before and after, as (line, sample) from `corner`."""

    element: Element
    frame: int
    spectrum: Trace
    series: Trace
    residual: Array | None
    levels: list[tuple[float, float]]  # each value, and the fraction of the frames at it
    pictures: tuple[Array | None, Array | None]
    corner: tuple[int, int]
    stretch: tuple[float, float]


def probe(run: Run, element: Element, frame: int, *, seek: bool = False) -> Probe | None:
    """Read a sample's neighbourhood. With `seek`, go to the nearest frame where it has a flag."""
    if run.cube is None:
        return None
    (row, column), (rows, columns) = element, run.plane
    frame = min(frame, run.frames - 1)
    frames = _around(frame, SERIES_FRAMES, run.frames)
    box = frames, _around(row, 2 * _REACH + 1, rows), _around(column, 2 * _REACH + 1, columns)
    before, after, flags = run.read(box)
    own = box[1].index(row), box[2].index(column)
    series = _trace(frames, (before, after, flags), (slice(None), *own))
    if seek and series.repaired.any():
        flagged = frames.start + np.flatnonzero(series.repaired)
        frame = int(flagged[np.abs(flagged - frame).argmin()])
    residual = None
    levels: list[tuple[float, float]] = []
    if series.before is not None and before is not None:
        cleaned = before if after is None else after
        residual, levels = residual_levels(series.before, cleaned, own, DEFAULTS)
    read = run.read((range(frame, frame + 1), range(rows), range(column, column + 1)))
    spectrum = _trace(range(rows), read, (0, slice(None), 0))
    return Probe(
        element, frame, spectrum, series, residual, levels, *_pictures(run, element, frame)
    )


def _trace(
    indices: range, read: tuple[Array | None, Array | None, Array], at: tuple[int | slice, ...]
) -> Trace:
    before, after = (None if values is None else values[at] for values in read[:2])
    return Trace(indices, before, after, read[2][at])


def _pictures(
    run: Run, element: Element, frame: int
) -> tuple[tuple[Array | None, Array | None], tuple[int, int], tuple[float, float]]:
    """Return both pictures, their corner, and the cleaned one's stretch, free of faults."""
    axes = LAYOUT_AXES[run.layout]
    frames, rows, columns = (
        _around(index, 1 if axis == BAND else _PICTURE_SIDE, count)
        for axis, index, count in zip(axes, (frame, *element), (run.frames, *run.plane))
    )
    box: Box = frames, rows, columns
    before, after = (
        None if values is None else as_raster(values, run.layout)[0] for values in run.read(box)[:2]
    )
    shown = next(picture for picture in (after, before) if picture is not None)
    known = shown[np.isfinite(shown)]
    low, high = np.percentile(known, [1, 99]).tolist() if known.size else (0.0, 1.0)
    corner = box[axes.index(LINE)].start, box[axes.index(SAMPLE)].start
    return (before, after), corner, (low, high if high > low else low + 1)


def _around(index: int, length: int, count: int) -> range:
    start = max(0, min(index - length // 2, count - length))
    return range(start, min(count, start + length))


def sample_at(
    run: Run, place: Georeferencing, point: tuple[float, float], band: int | None
) -> tuple[Element, int | None]:
    """Return the element and frame at a map point, in a band from 0 or else in a mask."""
    if is_warped(place):
        raise BlindpixError("QGIS warps this layer to show it. Click the mask, or use the list.")
    x, a, b, y, c, d = place.transform or UNPLACED
    sample, line = np.floor(np.linalg.solve([[a, b], [c, d]], np.subtract(point, (x, y)))).tolist()
    raster = [band or 0, int(line), int(sample)]
    frame, row, column = raster if band is None else (raster[a] for a in LAYOUT_AXES[run.layout])
    if not (0 <= row < run.plane[0] and 0 <= column < run.plane[1]) or frame < 0:
        raise BlindpixError("That point is outside the selected layer.")
    if band is not None and frame >= run.frames:
        raise BlindpixError("That point is beyond the scene's last frame.")
    return (row, column), None if band is None else frame


def is_warped(place: Georeferencing) -> bool:
    """Tell whether QGIS places a raster by control points or RPCs, which we do not follow."""
    return place.transform is None and bool(place.control_points or place.rpc)


def point_of(place: Georeferencing, line: int, sample: int) -> tuple[float, float]:
    """Return the middle of a pixel on the map."""
    x, a, b, y, c, d = place.transform or UNPLACED
    return x + a * (sample + 0.5) + b * (line + 0.5), y + c * (sample + 0.5) + d * (line + 0.5)


def raster_index(layout: str, element: Element, frame: int) -> tuple[int, int, int]:
    """Return a sample's band, line and sample, from 0."""
    band, line, sample = ((frame, *element)[LAYOUT_AXES[layout].index(a)] for a in range(3))
    return band, line, sample
