"""Text files in whatever encoding an editor, a spreadsheet or an instrument saved them."""

from __future__ import annotations

import math
import os
import re
from pathlib import Path

from ...algorithms.errors import BlindpixError
from ...algorithms.on_demand import Module
from ..file_errors import file_errors
from ..raster.limits import MOST_TEXT_BYTES

_charset_normalizer = Module("charset_normalizer")
_ENCODINGS = ["utf_8", "utf_16", "cp1252", "latin_1"]  # by preference; any bytes are Latin-1


def decode(raw: bytes) -> str:
    """Return the text in the first of `_ENCODINGS` that fits. UTF-16 needs its byte order mark.

    The library's own ranking, by how much a text looks like prose, garbles short tables.
    """
    fitting = _charset_normalizer.from_bytes(
        raw, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False
    )
    return str(min(fitting, key=lambda match: _ENCODINGS.index(match.encoding)))


def to_system(name: str) -> str:
    """Spell a file's name as Python must under a locale, such as ASCII, that lacks its letters."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        return os.fsdecode(name.encode("utf-8", "replace"))
    return name


def from_system(name: str | os.PathLike[str]) -> str:
    """Undo `to_system`, for GDAL and for readers."""
    return os.fspath(name).encode("utf-8", "surrogateescape").decode("utf-8", "replace")


def read_text(path: Path, most_bytes: int = MOST_TEXT_BYTES) -> str:
    """Return a file's text, without the NULs and the end mark with which recorders pad it."""
    with file_errors("read", path), path.open("rb") as file:
        raw = file.read(min(path.stat().st_size, most_bytes) + 1)
    if len(raw) > most_bytes:
        raise BlindpixError(
            f"{path} is over the limit of {most_bytes >> 20} MB for such a text. "
            "Check that it is the right file."
        )
    return decode(raw).replace("\x00", "").rstrip("\x1a")


def split_lines(text: str) -> list[str]:
    """Split at the line ends of any system, and at nothing else."""
    return re.split(r"\r*\n|\r", text)


def excerpt(text: str) -> str:
    """Quote a piece of a file in a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
