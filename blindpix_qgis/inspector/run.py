"""One run of a tool, opened from any one of its rasters."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence
from contextlib import closing, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...algorithms.block import Block
from ...algorithms.codes import Array, Flag, has
from ...algorithms.errors import BlindpixError
from ...algorithms.stats.gain_offset import recovered
from ...formats.boxes import Box, read_box
from ...formats.history import Step
from ...formats.masks.element_lists import read_elements
from ...formats.masks.rasters import read_kept, read_mask, read_plane
from ...formats.raster.info import Georeferencing
from ...formats.raster.layout import LAYOUTS, axis_names, first_number, index_heading
from ...formats.raster.reader import is_plain_text, open_recording
from ...formats.raster.recording import Recording
from ...formats.related import Related
from ...formats.tables.text import read_text
from ...tools.clean import clean
from .related import Moved, deciding_step, step_that_read, treats_faults

Element = tuple[int, int]  # row and column, from 0

_CALIBRATION_FRAMES = 12  # a linear calibration needs two in which an element was not repaired


class Finding(NamedTuple):
    """A row of EVIDENCE."""

    test: str
    value: float
    limit: float
    unit: str
    action: str


class Run:
    """The rasters `before`, `after` and `flags`, of which any may be None, and the verdicts.

    `places` has the georeferencing of each file that belongs to the run, and `masks` names those of
    them that are maps of the focal plane. `notes` say what could not be used.
    """

    def __init__(self, source: str, hints: Sequence[Path]) -> None:
        self.notes: list[str] = []
        self.places: dict[Path, Georeferencing] = {}
        self.masks: list[Path] = []
        self._opened: dict[str, Recording] = {}
        self._stamps: dict[Path, int | None] = {}
        self.fit_calibration = cache(self._fit_calibration)
        try:
            self._open(source, [*hints, Path(source)])
        except BaseException:
            self.close()
            raise

    def _open(self, source: str, hints: Sequence[Path]) -> None:
        with closing(open_recording(source)) as clicked:
            info = clicked.info
        role = {"mask": "mask", "flags": "flags", "data": "after"}.get(info.recorded("KIND") or "")
        own = deciding_step(info)
        if role not in ("mask", "flags") and not (role and own and treats_faults(own)):
            role, own = "before", step_that_read(Path(source), hints)
        self.step: Step = own or {}
        self.layout = str(self.step.get("LAYOUT") or info.recorded("LAYOUT"))
        self.layout = self.layout if self.layout in LAYOUTS else LAYOUTS[0]
        self.related = related = Related(self.step, hints)
        self._add(role, source)
        if role != "before":
            for path in related.inputs("INPUT"):
                self._add("before", path)
        for key in ("OUTPUT", "OUTPUT_MASK", "OUTPUT_FLAGS"):
            if written := related.output(key):
                self._add(None, written)
        if "mask" not in self._opened:
            for path in related.inputs("MASK"):
                self._add("mask", path)
        self.before, self.after, self.flags = map(self._opened.get, ("before", "after", "flags"))
        cubes = [each for each in (self.before, self.after, self.flags) if each]
        self.frames = min((each.shape[0] for each in cubes), default=0)  # without dark lines
        self.mask_file = self._opened["mask"].name if "mask" in self._opened else None
        self.mask = np.zeros(self.plane, np.uint16)
        if self.mask_file:
            self.mask = read_mask(self._opened["mask"]).codes
        self.kept = np.zeros(self.plane, bool)
        for path in related.inputs("KEEP"):
            self.kept = self._read_kept(path)
        self.evidence: dict[Element, list[Finding]] = {}
        if table := related.output("EVIDENCE"):
            self._read_evidence(table)

    def _add(self, role: str | None, name: str | Path) -> None:
        """Open a raster if it has the first one's focal plane. Without a role, its kind decides."""
        raster = open_recording(name, self.layout, self.step.get("AXES"))
        role = role or {"mask": "mask", "flags": "flags"}.get(raster.info.recorded("KIND") or "")
        plane = read_plane(raster).shape if role == "mask" else raster.shape[1:]
        if not self._opened:
            self.plane: tuple[int, int] = plane[0], plane[1]
        if plane != self.plane or (role or "after") in self._opened:
            raster.close()
            return
        self._opened[role or "after"] = raster
        self.places[Path(name)] = raster.info.georeferencing
        self._stamps[Path(name)] = _stamp(Path(name))
        if role == "mask":
            self.masks.append(Path(name))

    def _read_kept(self, path: Path) -> Array:
        if is_plain_text(path):
            listed, kept = read_elements(path, "auto", self.layout)[0], np.zeros(self.plane, bool)
            kept[listed.rows, listed.columns] = True
            return kept
        with closing(open_recording(path)) as raster:
            return read_kept(raster)

    def _read_evidence(self, path: Path) -> None:
        axes = axis_names(self.layout)[1:]
        try:
            for cells in csv.DictReader(io.StringIO(read_text(path), newline="")):
                row, column = (int(cells[index_heading(a)]) - first_number(a) for a in axes)
                numbers = float(cells["value"]), float(cells["limit"])
                finding = Finding(cells["test"], *numbers, cells["unit"], cells["action"])
                self.evidence.setdefault((row, column), []).append(finding)
        except (BlindpixError, csv.Error, KeyError, TypeError, ValueError):
            self.evidence = {}
            self.notes.append(f"{path.name} is no longer the table of evidence that was written.")
            return
        if set(self.evidence) != set(map(tuple, np.argwhere(self.mask).tolist())) and self.masks:
            self.notes.append(
                f"{path.name} and {self.masks[0].name} list different elements: the mask was "
                "edited, or the evidence is that of another run."
            )

    @property
    def name(self) -> str:
        """What tells this run from all others."""
        return str(self.step.get("time") or next(iter(self.places)))

    @property
    def cube(self) -> Recording | None:
        """The raster whose units and wavelengths are shown."""
        return self.after or self.before

    @property
    def wavelengths(self) -> Array | None:
        """Each row's wavelength in micrometres, if the rows are the bands of a spectrum."""
        if self.cube is None or self.layout == "staring" or not self.cube.info.has_spectrum:
            return None
        return self.cube.info.spectral_bands()[0]

    def is_current(self) -> bool:
        """Tell whether no file has been written again or removed since it was opened."""
        return all(_stamp(path) == stamp for path, stamp in self._stamps.items())

    def read(self, box: Box) -> tuple[Array | None, Array | None, Array]:
        """Return the values before, in the output's units, those after, and the flags."""
        before, after, flags = self._stored(box)
        if before is not None and (calibration := self.fit_calibration()) is not None:
            gain, offset = (part[np.ix_(box[1], box[2])] for part in calibration)
            before = before * gain + offset
            if self.flags and after is not None:
                before = np.where(flags == 0, after, before)
        return before, after, flags

    def _stored(self, box: Box) -> tuple[Array | None, Array | None, Array]:
        before, after = (
            Block.of(read_box(each, box), nodata=each.info.nodata).floats() if each else None
            for each in (self.before, self.after)
        )
        if self.flags:
            return before, after, read_box(self.flags, box)
        return before, after, np.zeros([len(span) for span in box], np.uint8)

    def _fit_calibration(self) -> tuple[Array, Array] | None:
        """Return the gain and offset that took the input to the output, if it was calibrated."""
        if not (self.before and self.after) or self.step.get("CALIBRATION", "none") == "none":
            return None
        frames = np.unique(np.linspace(0, self.frames - 1, _CALIBRATION_FRAMES).astype(int))
        rows, columns = map(range, self.plane)
        read: Any = [self._stored((range(at, at + 1), rows, columns)) for at in frames.tolist()]
        before, after, flags = map(np.concatenate, zip(*read))
        repaired = has(flags, Flag.REPAIRED | Flag.UNUSABLE) if self.flags else self.mask[None] != 0
        return recovered(before, np.where(repaired, np.nan, after))

    def clean_parameters(self) -> dict[str, Any]:
        """Return the parameters with which `clean` repeats this run, but for MASK and KEEP."""
        values: dict[str, Any] = {"LAYOUT": self.layout}
        for each in clean.parameters:
            if each.name not in self.step or each.name in ("INPUT", "MASK", "KEEP"):
                continue
            if each.role not in ("inputs", "tables"):
                if self.step.get("tool") == "blindpix:clean" or each.name != "METHOD":
                    values[each.name] = self.step[each.name]
            elif paths := [str(path) for path in self.related.inputs(each.name)]:
                values[each.name] = paths if "Sequence" in each.annotation else paths[0]
            else:
                raise Moved(self.related.missing or [str(self.step[each.name])])
        if self.before is None or ("KEEP" in self.step and not self.related.inputs("KEEP")):
            raise Moved(self.related.missing or ["the recording"])
        return {**values, "INPUT": self.before.name}

    def close(self) -> None:
        """Release the files."""
        for raster in self._opened.values():
            raster.close()


def _stamp(path: Path) -> int | None:
    with suppress(OSError):
        return path.stat().st_mtime_ns
    return None
