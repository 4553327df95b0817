"""The history of a raster: an item of metadata for each step that led to it, the earliest first.

A step is one flat JSON object, because an ENVI header cannot nest braces. Its keys in capitals are
the tool's parameters.

A table has no history, so a map names a fitted atmosphere only by its checksum.
"""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .file_errors import file_errors
from .raster.envi_header import flat_json
from .raster.info import RECORD_PREFIX, RasterInfo
from .tables.text import from_system

Step = dict[str, Any]

_ITEM = RECORD_PREFIX + "HISTORY_"
_PIECE_BYTES, _PIECES = 1 << 16, 256  # so a file of up to 16 MiB is read whole
_VIEWERS_FILES = (".aux.xml", ".ovr")  # they come and go as a raster is looked at


def read_history(info: RasterInfo) -> list[Step]:
    """Return the steps. The first release recorded only its last one, without time or files."""
    matches = filter(None, (re.fullmatch(rf"{_ITEM}([0-9]{{1,9}})", key) for key in info.metadata))
    steps = [_parsed(info.metadata[m[0]]) for m in sorted(matches, key=lambda m: int(m[1]))]
    if steps or not info.recorded("TOOL"):
        return steps
    first = {"tool": info.recorded("TOOL"), "LAYOUT": info.recorded("LAYOUT")}
    return [{**first, **_parsed(info.recorded("PARAMETERS") or "{}")}]


def merged(inputs: Iterable[RasterInfo]) -> list[Step]:
    """Return the steps of all inputs, each once, by time."""
    steps = {flat_json(step): step for info in inputs for step in read_history(info)}
    return sorted(steps.values(), key=lambda step: str(step.get("time", "")))


def with_history(info: RasterInfo, steps: Sequence[Step]) -> RasterInfo:
    """Return a copy whose history is these steps."""
    others = {key: value for key, value in info.metadata.items() if not key.startswith(_ITEM)}
    items = {f"{_ITEM}{number}": flat_json(step) for number, step in enumerate(steps, 1)}
    return replace(info, metadata={**others, **items})


def is_input(path: Path) -> bool:
    """Tell whether a file that belongs to a raster exists, and is part of what was read."""
    return path.is_file() and not path.name.endswith(_VIEWERS_FILES)


def fingerprint(path: Path) -> tuple[str, int, str]:
    """Return a file's name, without its folder, its size in bytes and its checksum."""
    with file_errors("read", path):
        return from_system(path.name), path.stat().st_size, checksum(path)


def checksum(path: Path) -> str:
    """Return the SHA-256 of a small file, or of evenly spaced pieces of a large one."""
    spare = path.stat().st_size - _PIECE_BYTES
    with path.open("rb") as file:
        if spare <= (_PIECES - 1) * _PIECE_BYTES:
            return "sha256:" + hashlib.sha256(file.read()).hexdigest()
        digest = hashlib.sha256()
        for piece in range(_PIECES):
            file.seek(piece * spare // (_PIECES - 1))
            digest.update(file.read(_PIECE_BYTES))
    return "sha256-sampled:" + digest.hexdigest()


def _parsed(text: str) -> Step:
    """Parse a step. One that an editor or another program has damaged is passed on as text."""
    try:
        step = json.loads(text)
    except ValueError:
        step = None
    return step if isinstance(step, dict) else {"unreadable": text}
