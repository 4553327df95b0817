"""The files of one run, found from the names in a raster's history.

A name alone proves nothing: every temporary output is called OUTPUT.tif. So an input must have the
recorded checksum, and a raster output must have the same step in its own history.

The table of evidence has no history, and is known by its name. Outputs of release 0.1.0 name no
other files, and are inspected alone.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from ..algorithms.errors import BlindpixError
from .history import Step, checksum, read_history
from .raster.info import RasterInfo
from .raster.reader import open_recording
from .raster.writer import RASTER_SUFFIXES
from .tables.text import to_system

_KINDS = {"OUTPUT_MASK": "mask", "OUTPUT_FLAGS": "flags"}


class Related:
    """The files of a `step`. `hints` are files and folders where they may be, the likeliest first.

    `written` has its outputs' names. `missing` gathers those that were asked for and not found.
    """

    def __init__(self, step: Step, hints: Sequence[Path]) -> None:
        self.step, self._hints = step, list(dict.fromkeys(hints))
        self.written: dict[str, str] = dict(_entries(step, "outputs", 2))
        self.missing: list[str] = []

    def inputs(self, key: str) -> list[Path]:
        """Return the files that were given as a parameter, or none unless all are found."""
        entries = [entry[1:] for entry in _entries(self.step, "files", 4) if entry[0] == key]
        listed = self.step.get(key)
        entries = (
            [e for e in entries if e[0] in listed] if isinstance(listed, list) else entries[:1]
        )
        found = []
        for name, size, digest in entries:
            same = (path for path in self._candidates(name) if _has_content(path, size, digest))
            found += self._first(name, same)
        return found if len(found) == len(entries) else []

    def has_read(self, path: Path) -> bool:
        """Tell whether this file was the step's INPUT, under whatever name."""
        inputs = [entry[2:] for entry in _entries(self.step, "files", 4) if entry[0] == "INPUT"]
        return bool(inputs) and _has_content(path, *inputs[0])

    def output(self, key: str, fits: Callable[[RasterInfo], bool] | None = None) -> Path | None:
        """Return a file that the step wrote. A table has no record, so it must keep its name.

        Outputs of one name in several folders are told by their kind, and by whether one `fits`.
        """
        if (name := self.written.get(key)) is None:
            return None
        others = {kind for other, kind in _KINDS.items() if other != key and other in self.written}

        def is_it(path: Path) -> bool:
            if Path(name).suffix.lower() not in RASTER_SUFFIXES:
                return path.name == to_system(name)
            if (info := info_of(path)) is None or read_history(info)[-1:] != [self.step]:
                return False
            kind = info.recorded("KIND")
            return kind == _KINDS.get(key, kind) and kind not in others and (not fits or fits(info))

        return next(iter(self._first(name, filter(is_it, self._candidates(name)))), None)

    def _first(self, name: str, paths: Iterator[Path]) -> list[Path]:
        found = next(paths, None)
        if found is None and name not in self.missing:
            self.missing.append(name)
        return [found] if found else []

    def _candidates(self, recorded: str) -> Iterator[Path]:
        """Yield files of this name in, above and below the hints' folders, then renamed ones."""
        name = Path(to_system(recorded)).name
        files = list(filter(_is_file, self._hints))
        folders = list(dict.fromkeys(h.parent if h in files else h for h in self._hints))
        yield from (file for file in files if file.name == name)
        for folder in (each for each in folders if each.is_absolute()):
            yield from filter(_is_file, (folder / name, folder.parent / name))
            with suppress(OSError):
                yield from filter(_is_file, (below / name for below in folder.iterdir()))
        yield from (file for file in files if file.suffix == Path(name).suffix)


def _entries(step: Step, key: str, length: int) -> list[Any]:
    """Return a step's entries of the right form. A history may have been edited by hand."""
    listed = step.get(key)
    entries = [e for e in listed if isinstance(e, list)] if isinstance(listed, list) else []
    return [e for e in entries if len(e) == length and all(isinstance(t, str) for t in e[:2])]


def info_of(path: Path) -> RasterInfo | None:
    """Return what a raster says of itself, or None if it does not open."""
    with suppress(BlindpixError), closing(open_recording(path)) as raster:
        return raster.info
    return None


def _is_file(path: Path) -> bool:
    """Unlike `os.path.isfile`, this sees GDAL's files in memory."""
    with suppress(OSError):
        return path.is_file()
    return False


def _has_content(path: Path, size: int, digest: str) -> bool:
    try:
        return path.stat().st_size == size and checksum(path) == digest
    except OSError:
        return False
