"""Text files in whatever encoding an editor, a spreadsheet or an instrument saved them."""

from __future__ import annotations

import codecs
import os
import re
from pathlib import Path

from ...algorithms.errors import BlindpixError
from ..raster.limits import MOST_TEXT_BYTES

# Where it differs from Latin-1. Its five unused bytes stay as they are.
_WINDOWS_1252 = {byte: bytes([byte]).decode("cp1252", "ignore") or byte for byte in range(128, 160)}


def decode(raw: bytes) -> str:
    """Read UTF-8 or UTF-16, with or without a byte order mark, or else Windows-1252."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    for encoding, high_bytes in (("utf-16-le", raw[1:8:2]), ("utf-16-be", raw[0:8:2])):
        if high_bytes == bytes(4):
            return raw.decode(encoding, "replace")
    raw = raw.removeprefix(codecs.BOM_UTF8)
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode("latin-1").translate(_WINDOWS_1252)


def to_system(name: str) -> str:
    """Spell a file's name as Python must under a locale, such as ASCII, that lacks its letters."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        return os.fsdecode(name.encode("utf-8", "replace"))
    return name


def from_system(name: str | os.PathLike[str]) -> str:
    """Undo `to_system`, for GDAL and for readers."""
    return decode(os.fspath(name).encode("utf-8", "surrogateescape"))


def read_text(path: Path, most_bytes: int = MOST_TEXT_BYTES) -> str:
    """Return a file's text."""
    try:
        with path.open("rb") as file:
            raw = file.read(min(path.stat().st_size, most_bytes) + 1)
    except OSError as error:
        raise BlindpixError(
            f"Cannot read {path}: {error.strerror}. Check the name and its permissions."
        ) from error
    if len(raw) > most_bytes:
        raise BlindpixError(
            f"{path} is over the limit of {most_bytes >> 20} MB for such a text. "
            "Check that it is the right file."
        )
    return decode(raw).rstrip("\x00\x1a")


def split_lines(text: str) -> list[str]:
    """Split at the line ends of any system, and at nothing else."""
    return re.split(r"\r*\n|\r", text)


def excerpt(text: str) -> str:
    """Quote a piece of a file in a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
