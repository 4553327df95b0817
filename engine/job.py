"""One run of one tool: its inputs, its staged outputs and its results."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from datetime import datetime, timezone
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any

import numpy as np

from ..algorithms.block import Block
from ..algorithms.codes import DEFECT_NAMES, Array, Defect, Flag, has, only_blinking
from ..algorithms.errors import BlindpixError
from ..algorithms.stats import blas
from ..formats.folders import without_folders
from ..formats.gains.gain import Gain, Target
from ..formats.gains.reader import read_gains
from ..formats.held import Held, name_of
from ..formats.history import Step, fingerprint, is_input, merged, with_history
from ..formats.masks.rasters import flags_info, mask_info, read_mask
from ..formats.memory_files import as_path
from ..formats.raster.gdal_calls import WRITE_REMEDY
from ..formats.raster.gdal_raster import OpenDataset
from ..formats.raster.info import RasterInfo
from ..formats.raster.layout import LAYOUTS
from ..formats.raster.memory import ArrayOutput
from ..formats.raster.reader import FileName, open_recording
from ..formats.raster.recording import Recording
from ..formats.raster.writer import RasterWriter, require_raster_name
from ..formats.staging import Staging
from ..formats.tables.text import from_system
from ..formats.uncertainty import uncertainty_info
from ..formats.values import CALIBRATION, with_applied
from .about import version
from .layout import choose_layout
from .opening import open_source, with_dark_lines
from .options import Options, Results
from .runner import Runner
from .sources import FileSource, Source
from .tally import Tally

if TYPE_CHECKING:
    from typing_extensions import Unpack

Inputs = Mapping[str, "FileName | Held | Sequence[FileName | Held] | None"]
Outputs = Mapping[str, "FileName | Held | None"]


class Job(Runner):
    """A context whose outputs all appear when it ends well, and none otherwise.

    Files are keyed by the tool's parameter names, and may be None. `inputs` and `outputs` are
    rasters; `tables` (read) and `documents` (written) are other files, and `folders` are left to
    the tool. `settings` are the remaining parameters. `job[name]` is any of these values.
    Something `Held` in memory may stand for a file. LAYOUT=auto chooses among the `layouts`.
    """

    def __init__(
        self,
        tool: str,
        *,
        inputs: Inputs | None = None,
        tables: Inputs | None = None,
        outputs: Outputs | None = None,
        documents: Outputs | None = None,
        folders: Outputs | None = None,
        settings: Mapping[str, Any] | None = None,
        layouts: Sequence[str] = LAYOUTS,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(
            options.get("feedback"), options.get("threads"), options.get("block_frames")
        )
        self.tool, self.options = tool, options
        self.layout, self._layouts = options.get("layout", "pushbroom"), layouts
        self.layout_is_given = self.layout != "auto"
        self._values: dict[str, Any] = {key.upper(): value for key, value in options.items()}
        for given in (inputs, tables, outputs, documents, folders, settings):
            self._values.update(given or {})
        self.results: Results = {}
        self.dark_lines: Source | None = None  # that `save` puts back behind the scene
        self.applied: list[str] = []  # what OUTPUT is to remember, as in `formats/values.py`
        self._inputs = _named(inputs)
        self._tables = _named({**(tables or {}), "WAVELENGTHS": options.get("wavelengths")})
        written = {**(outputs or {}), **(documents or {})}
        self._held: dict[str, Any] = {k: v for k, v in written.items() if isinstance(v, Held)}
        self._outputs = {k: as_path(v) for k, v in written.items() if v and not isinstance(v, Held)}
        self._rasters = [path for key, path in self._outputs.items() if key in (outputs or {})]
        self.parameters = _record({**self._inputs, **self._tables}, settings or {}, options)
        self._recordings: dict[str, list[Recording]] = {}
        self._began = datetime.now(timezone.utc).isoformat(timespec="milliseconds")
        self._fingerprints: dict[tuple[str, Path], list[str | int]] = {}
        self._staging = Staging()
        self._open = ExitStack()

    def __enter__(self) -> Job:
        try:
            self._open.enter_context(blas.one_thread())
            if self.layout == "auto":
                self._choose_layout()
            for key, names in self._inputs.items():
                self._recordings[key] = [self._open_recording(key, name) for name in names]
            opened = [each for found in self._recordings.values() for each in found]
            if self.options.get("axes") and opened and not any(r.takes_axes for r in opened):
                self.warn(f"AXES is not used: {opened[0].name} says itself which axis is which.")
            self._staging.protect(path for _, path in self._table_files())
            for path in self._rasters:
                require_raster_name(path)
            for path in self._outputs.values():
                self._staging.claim(path)
        except BaseException as error:
            self.__exit__(type(error), error, None)
            raise
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.stop()
        try:
            if error is None:
                self._open.close()
                self.check_cancel()
                for remark in self._staging.commit():
                    self.info(remark)
                self.feedback.progress(100)
        except OSError as late:
            error = late
        finally:
            with suppress(BlindpixError, OSError):
                self._open.close()
            self._staging.close()
        if isinstance(error, OSError):
            names = ", ".join(map(str, self._outputs.values()))
            raise BlindpixError(
                f"Cannot write {names}: {error.strerror}. {WRITE_REMEDY}"
            ) from error

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def add_input(self, key: str, name: FileName | Held) -> None:
        """Open a raster that the job has found for itself."""
        self._inputs[key], self.parameters[key] = [name], Path(name_of(name)).name
        self._recordings[key] = [self._open_recording(key, name)]

    def add_outputs(self, folder: Path, names: Mapping[str, str]) -> None:
        """Claim files whose names the job chooses itself."""
        for key, name in names.items():
            self._outputs[key] = as_path(folder / name)
            self._staging.claim(self._outputs[key])

    def has(self, key: str) -> bool:
        """Tell whether the user gave this input or asked for this output."""
        return any(key in d for d in (self._inputs, self._tables, self._outputs, self._held))

    def file(self, key: str) -> Path | None:
        """Return the file that was given as an input, or None if that is held in memory."""
        return None if isinstance(self[key], Held) else as_path(self[key])

    def recordings(self, key: str) -> list[Recording]:
        """Return a required input's files as they are stored."""
        if key not in self._recordings:
            raise BlindpixError(f"{self.tool} needs {key}. Choose a raster for it.")
        return self._recordings[key]

    def source(self, key: str) -> FileSource:
        """Return a required input. INPUT comes with FLAGS, where those are given."""
        flags = self.recordings("FLAGS")[0] if key == "INPUT" and self.has("FLAGS") else None
        return open_source(self.recordings(key)[0], self.options, self, flags=flags)

    def optional(self, key: str) -> FileSource | None:
        """Return an input, or None if it was not given."""
        return self.source(key) if self.has(key) else None

    def series(self, key: str) -> list[FileSource]:
        """Return a list of inputs."""
        return [open_source(found, self.options, self) for found in self.recordings(key)]

    def mask(self, like: Source) -> Array:
        """Return the mask given for `like`, or one in which every element is good."""
        if not self.has("MASK"):
            return np.zeros(like.plane, np.uint16)
        mask = read_mask(self.recordings("MASK")[0])
        mask.require_fit(like.name, like.plane, like.layout)
        if mask.layout is None:
            self.info(f"{mask.name} is not a Blindpix mask: every non-zero value counts as bad.")
        return mask.codes

    def gain(self, like: Source) -> Gain:
        """Return the product of the gains given for `like`. Declare them as files, not rasters."""
        gain = read_gains(
            _named({"GAIN": self["GAIN"]})["GAIN"], Target(like.name, like.layout, like.info)
        )
        self._staging.protect(gain.files)
        if not any(isinstance(each, OpenDataset) for each in self._tables["GAIN"]):
            self._tables["GAIN"] += [str(file) for file in gain.files]  # for the history
        self.note(f"The gain is {gain.reading}.")
        return gain

    def document(self, key: str) -> Path:
        """Return the hidden name under which to write a document that the user asked for."""
        if key in self._held:
            return self._held[key]  # a `TableOutput`, which `write_table` takes for a file
        self.results[key] = str(self._outputs[key])
        return self._staging.partial(self._outputs[key])

    def writer(
        self,
        key: str,
        info: RasterInfo,
        *,
        kind: str = "data",
        layout: str | None = None,
        tiled: bool = False,
    ) -> RasterWriter:
        """Begin an output that takes frames in `layout`, by default the job's."""
        path: Path | ArrayOutput = self._held.get(key) or self._outputs[key]
        info = info.with_record(kind, self.layout, f"blindpix:{self.tool}", self.parameters)
        info = with_history(info, self.history())
        compress = kind in ("mask", "flags")
        writer = RasterWriter(
            self._staging, path, info, layout or self.layout, compress=compress, tiled=tiled
        )
        self._open.callback(writer.close)
        self.results[key] = str(path)
        return writer

    def history(self) -> list[Step]:
        """Return the steps that led to the inputs, and then this one."""
        opened = [(key, each) for key, found in self._recordings.items() for each in found]
        files = [(key, file) for key, r in opened if r.borrowed is None for file in r.files]
        for key, file in (*files, *self._table_files()):
            if (key, file) not in self._fingerprints and is_input(file):
                self._fingerprints[key, file] = [key, *fingerprint(file)]
        step = {"tool": f"blindpix:{self.tool}", "version": version(), "time": self._began}
        written = {key: from_system(path.name) for key, path in self._outputs.items()}
        names = {"files": list(self._fingerprints.values()), "outputs": list(written.items())}
        own = {**step, "LAYOUT": self.layout, **self.parameters, **names}
        return [*merged(each.info for _, each in opened), own]

    def published(self, message: str) -> str:
        """Return a message as an output may hold it, with its files named without their folders."""
        read = (file for found in self._recordings.values() for r in found for file in r.files)
        tables = (path for _, path in self._table_files())
        return without_folders(message, [*read, *tables, *self._outputs.values()])

    def save_mask(self, codes: Array, key: str = "OUTPUT") -> None:
        """Write a mask if it was asked for, and report its counts."""
        codes = codes.astype(np.uint16)
        if self.has(key):
            writer = self.writer(key, mask_info(codes), kind="mask", layout="staring")
            writer.append(codes[None])
        self.results["BAD_COUNT"] = int(has(codes, Defect.BAD).sum())
        self.results["BLINKING_COUNT"] = int(only_blinking(codes).sum())
        counts = {name: has(codes, bit).sum() for bit, name in DEFECT_NAMES.items()}
        found = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
        skipped = dict.fromkeys(f"{c.test} ({c.skipped})" for c in self.ledger.checks if c.skipped)
        untested = f" Not tested: {'; '.join(skipped)}." * bool(skipped)
        nothing = "the tests that could be made mark none" if skipped else "none is marked"
        if self.ledger.has_elements:
            self.info(f"Of {codes.size:,} elements: {found or nothing}.{untested}")
        else:
            marked = f"The mask marks whole columns of a band: {found}"
            self.info(f"{marked if found else 'A map has no elements to mark'}.{untested}")

    def save(self, source: Source, blocks: Iterable[Block] | None = None) -> None:
        """Write OUTPUT with its flags and uncertainty, and count the samples that were changed.

        `blocks`, if given, stand in for those of `source`, for work that must go in order.
        """
        info, dark = with_applied(source.info, self.applied), self.dark_lines
        if dark is not None:
            info = with_dark_lines(info, self.recordings("INPUT")[0])
        data = self.writer("OUTPUT", info)
        flags = None
        if self.has("OUTPUT_FLAGS"):
            flags = self.writer("OUTPUT_FLAGS", flags_info(info), kind="flags")
        sigma = None
        if self.has("OUTPUT_UNCERTAINTY"):
            sigma = self.writer("OUTPUT_UNCERTAINTY", uncertainty_info(info), kind="uncertainty")

        def write(block: Block) -> None:
            if CALIBRATION in self.applied and block.holds(Flag.INVALID):
                # Each element now clips at a value of its own, which no later tool could tell.
                block.values[has(block.flags, Flag.INVALID)] = np.nan
            data.append(block.values)
            if flags is not None:
                flags.append(block.flags)
            if sigma is not None:
                known = block.sigma
                sigma.append(np.full(block.flags.shape, np.nan, "f4") if known is None else known)

        tally = Tally(source, self.recordings("FLAGS")[0] if self.has("FLAGS") else None)
        for block in self.blocks(source, 1.0) if blocks is None else blocks:
            tally.add(block)
            write(block)
            del block  # or it would stay in memory while the next is awaited
        for block in self.blocks(dark, 1.0) if dark else ():
            write(block)
        self.results["CHANGED_COUNT"] = tally.changed
        tally.tell(self)

    def _choose_layout(self) -> None:
        choice = choose_layout(self._inputs, self._layouts, self.options)
        self.layout = self.options["layout"] = self._values["LAYOUT"] = choice.layout
        if self._inputs and len(self._layouts) > 1:
            self.info(str(choice))

    def _table_files(self) -> list[tuple[str, Path]]:
        named = ((key, name) for key, names in self._tables.items() for name in names)
        return [(key, as_path(name)) for key, name in named if not isinstance(name, Held)]

    def _open_recording(self, key: str, name: FileName | Held) -> Recording:
        axes = self.options.get("axes")
        each = partial(self.map, share=0.1)  # a folder's frames are all read once
        recording = open_recording(
            name, self.layout, axes, for_coordinates=key == "GEOLOCATION", each=each
        )
        self._open.callback(recording.close)
        self._staging.protect(recording.files)
        for warning in recording.warnings:
            self.warn(warning)
        for note in recording.notes:
            self.note(note)
        return recording


def _named(files: Inputs | None) -> dict[str, list[FileName | Held]]:
    return {
        key: [given] if isinstance(given, (str, os.PathLike, Held)) else list(given)
        for key, given in (files or {}).items()
        if given
    }


def _record(
    files: Mapping[str, list[FileName | Held]], settings: Mapping[str, Any], options: Options
) -> dict[str, Any]:
    """Name files without their folders, which would tell readers of a published file too much."""
    names = {
        key: [from_system(Path(name_of(n)).name) for n in given] for key, given in files.items()
    }
    shared = {k: options.get(k) for k in ("axes", "saturation", "exclude_rows", "monitor_rows")}
    values = {**{key.upper(): value for key, value in shared.items()}, **settings}
    return {
        **{key: given[0] if len(given) == 1 else given for key, given in names.items()},
        **{key: value for key, value in values.items() if value not in (None, "")},
    }
