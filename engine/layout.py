"""LAYOUT=auto: what the files say of their layout, and otherwise what the data show."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from os import PathLike
from typing import NamedTuple

import numpy as np

from ..algorithms.block import Block
from ..algorithms.codes import Array
from ..algorithms.detect.layout import (
    BY_WAVELENGTHS,
    COLUMNS,
    FRAMES,
    LINES,
    in_bands,
    in_image,
)
from ..algorithms.detect.third_axis import by_elements, third_axis
from ..algorithms.errors import BlindpixError
from ..algorithms.kind import LEAST_BANDS
from ..algorithms.thresholds import DEFAULTS
from ..algorithms.validity.resampling import has_slanted_border
from ..formats.held import Held
from ..formats.memory_files import as_path
from ..formats.products.sensors import raw_sensor
from ..formats.raster.frame_folder import pictures_in
from ..formats.raster.layout import as_raster, frame_shape
from ..formats.raster.reader import FileName, open_recording
from ..formats.raster.recording import Recording
from ..formats.tables.columns import read_wavelengths
from .opening import DARK_KEY
from .options import Options
from .sources import FILLER

_VIEWS = ("INPUT", "COLD", "WARM", "DARK", "INPUTS", "LIKE")  # recordings of one detector
_RECORDS = ("MASK", "FLAGS", "CORRECTION", *_VIEWS)
_SAMPLES = 1 << 22  # that are looked at
_LEAST_LINES = 48
_MOST_BANDS = 512  # of a spectrum that is narrow
_PAIRS = 4  # of adjacent bands
_WIDEST = 2048  # samples
_MEANINGS = {
    COLUMNS: "it was scanned from top to bottom",
    LINES: "it was scanned from left to right",
    FRAMES: "its bands are a camera's frames",
}


class Choice(NamedTuple):
    """A `layout`, and the `reason` for it."""

    layout: str
    reason: str

    def __str__(self) -> str:
        return f"Chose LAYOUT={self.layout}, since {self.reason}."


def choose_layout(
    inputs: Mapping[str, Sequence[FileName | Held]], allowed: Sequence[str], options: Options
) -> Choice:
    """Choose among the layouts `allowed` for a job's rasters, which go by its parameters' names."""
    if len(allowed) == 1:
        return Choice(allowed[0], "no other suits")
    given = inputs.get("INPUT", [None])[0]
    if FRAMES in allowed and isinstance(given, (str, PathLike)) and pictures_in(as_path(given)):
        return Choice(FRAMES, "INPUT is a folder of frames")  # which is slow to open
    with ExitStack() as stack:
        opened = {
            key: [stack.enter_context(closing(_open(name, options))) for name in inputs[key]]
            for key in _RECORDS
            if key in inputs
        }
        for key, recordings in opened.items():
            info = recordings[0].info
            is_foreign_map = key == "MASK" and not info.recorded("KIND")
            if (recorded := info.recorded("LAYOUT")) in allowed and not is_foreign_map:
                return Choice(str(recorded), f"the metadata of {key} say so")
        views = [each for key in _VIEWS for each in opened.get(key, ())]
        if not views:
            return Choice(allowed[0], "no recording says otherwise")
        planes = {each.info.shape[1:] for each in opened.get("MASK", ())}
        fitting = [
            layout
            for layout in allowed
            if len(planes | {frame_shape(each.info.shape, layout)[1:] for each in views}) == 1
        ]
        if len(fitting) == 1:
            return Choice(fitting[0], "only then do the rasters share one focal plane")
        name = next(inputs[key][0] for key in _VIEWS if key in inputs)
        return _from_recording(name, views[0], fitting or list(allowed), options)


def _open(name: FileName | Held, options: Options) -> Recording:
    with suppress(BlindpixError):  # a long video has too many bands for a cube
        return open_recording(name, COLUMNS, options.get("axes"))
    return open_recording(name, FRAMES, options.get("axes"))


def _from_recording(
    name: FileName | Held, recording: Recording, allowed: list[str], options: Options
) -> Choice:
    info = recording.info
    if COLUMNS in allowed and (raw_sensor(info) or info.key(DARK_KEY)):
        return Choice(COLUMNS, "its header names a push-broom sensor")
    if recording.layout == FRAMES and FRAMES in allowed:
        return Choice(FRAMES, "it is too large for a cube")
    if info.georeferencing.is_map:
        if COLUMNS in allowed and info.shape[0] < LEAST_BANDS:
            return Choice(COLUMNS, "it lies on a map grid, as no camera's frame does")
        allowed = [each for each in allowed if each != FRAMES]  # its pixels are no elements
    # Frames are the quicker to read if there are many, and each is small.
    if info.shape[0] * _LEAST_LINES > max(info.shape[1] * 2 * _PAIRS, _SAMPLES // info.shape[2]):
        with closing(open_recording(name, FRAMES, options.get("axes"))) as frames:
            pairs = excerpt(frames)
    else:
        pairs = excerpt(recording)
    table = options.get("wavelengths")
    has_spectrum = np.ptp(read_wavelengths(as_path(table))[0]) > 0 if table else info.has_spectrum
    if len(pairs) == 1:
        found = in_image(pairs[0], DEFAULTS)
    else:
        found = third_axis(pairs, DEFAULTS)
        if has_spectrum and (not found.layouts or FRAMES in found.layouts):
            found = BY_WAVELENGTHS
        if LEAST_BANDS <= info.shape[0] <= _MOST_BANDS:
            found = by_elements(found, partial(_middle, recording, _LEAST_LINES), DEFAULTS)
        if len(found.layouts) != 1 and FRAMES not in found.layouts:
            by_faults = in_bands(pairs, DEFAULTS)
            found = by_faults if by_faults.layouts else found._replace(layouts=found.layouts[:1])
    if len(possible := [each for each in found.layouts if each in allowed]) > 1:
        if has_slanted_border(pairs.swapaxes(0, 1)):
            return Choice(COLUMNS, "it was turned onto a map, where faults run in any direction")
        choices = ", or ".join(f"LAYOUT={each} if {_MEANINGS[each]}" for each in possible)
        raise BlindpixError(
            f"Cannot tell the layout of {recording.name}: {found.reason}. Choose {choices}."
        )
    if possible:
        return Choice(possible[0], found.reason)
    return Choice(allowed[0], "nothing speaks for another")


def excerpt(recording: Recording) -> Array:
    """Return the middle of a single band, or of pairs of adjacent ones, as (band, line, sample)."""
    bands = recording.info.shape[0]
    firsts = np.unique(np.linspace(0, bands - 2, _PAIRS + 2)[1:-1].round().astype(int))
    chosen = np.add.outer(firsts, [0, 1]).ravel() if bands > 1 else np.zeros(1, int)
    if recording.layout == FRAMES:
        images = np.concatenate([_read(recording, band, band + 1) for band in chosen])
    else:
        lines = max(_SAMPLES // (recording.shape[1] * recording.shape[2]), _LEAST_LINES)
        images = _middle(recording, lines)[chosen]
    if bands > 1:  # frozen lines would pass for a fixed pattern
        images = images[:, np.r_[True, (np.abs(np.diff(images, axis=1)) > 0).any((0, 2))]]
    first_line, first_sample = (max(size - _WIDEST, 0) // 2 for size in images.shape[1:])
    return images[:, first_line : first_line + _WIDEST, first_sample : first_sample + _WIDEST]


def _middle(recording: Recording, count: int) -> Array:
    frames = recording.shape[0]
    return _read(recording, max((frames - count) // 2, 0), min((frames + count) // 2, frames))


def _read(recording: Recording, start: int, stop: int) -> Array:
    values = Block.of(recording.read(start, stop), nodata=recording.info.nodata).floats()
    return as_raster(np.where(np.abs(values) < FILLER, values, np.nan), recording.layout)
