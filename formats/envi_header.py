"""The text of ENVI headers.

GDAL's parser loses keys after a byte order mark, a long line or a brace in a comment, and lets an
`.aux.xml` override the header, so headers are read and written here.
"""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from ..algorithms.errors import BlindpixError

# These describe the bytes of one file, and are never carried to another.
STORAGE_KEYS = frozenset(
    {
        *("samples", "lines", "bands", "data type", "interleave", "byte order", "header offset"),
        *("file type", "file compression", "major frame offsets", "minor frame offsets"),
    }
)
GEOREFERENCING_KEYS = frozenset(
    {"map info", "projection info", "coordinate system string", "geo points", "rpc info"}
)
# These have one item a band.
BAND_KEYS = frozenset({"wavelength", "fwhm", "bbl", "band names"})
# These say what the values mean.
VALUE_KEYS = frozenset(
    {
        *("data gain values", "data offset values", "data units", "reflectance scale factor"),
        *("data reflectance gain values", "data reflectance offset values", "default stretch"),
        *("z plot range", "z plot titles"),
    }
)
_STANDARD_KEYS = (
    STORAGE_KEYS
    | GEOREFERENCING_KEYS
    | BAND_KEYS
    | VALUE_KEYS
    | {"wavelength units", "data ignore value", "description", "default bands", "sensor type"}
)
_LINE_WIDTH = 2000  # GDAL drops lines of about 10,000 characters


def canonical_key(key: str) -> str:
    """Lower the case of ENVI's own keys. A vendor's key keeps its spelling."""
    key = " ".join(key.split())
    return key.lower() if key.lower() in _STANDARD_KEYS else key


def read_header(path: Path) -> tuple[dict[str, str], tuple[str, ...]]:
    """Return a header's keys, with lists still in their braces, and its comment lines."""
    raw = path.read_bytes()
    try:
        text = raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("latin-1")
    return parse_header(text, str(path))


def parse_header(text: str, name: str) -> tuple[dict[str, str], tuple[str, ...]]:
    """Parse the text of the header called `name`."""
    lines = iter(re.split(r"\r\n|\r|\n", text.lstrip()))
    if not next(lines).upper().startswith("ENVI"):
        raise BlindpixError(f"{name} does not start with the word ENVI. Choose an ENVI header.")
    keys, comments = {}, []
    for line in lines:
        if line.lstrip().startswith(";"):
            comments.append(line.strip())
        elif "=" in line:
            key, value = (part.strip() for part in line.split("=", 1))
            if value.startswith("{"):
                value = _to_closing_brace(value, lines, f"'{key}' in {name}")
            keys[canonical_key(key)] = value
    return keys, tuple(comments)


def _to_closing_brace(value: str, lines: Iterator[str], what: str) -> str:
    parts = [value]
    while "}" not in parts[-1]:
        line = next(lines, None)
        if line is None:
            raise BlindpixError(f"The list {what} has no closing brace. Mend the header.")
        if not line.lstrip().startswith(";"):
            parts.append(line.strip())
    joined = " ".join(parts)
    return "{" + joined[1 : joined.rindex("}")].strip() + "}"


def split_list(value: str) -> list[str]:
    """Return the items of "{a, b, c}"."""
    inner = value.strip().strip("{}").strip().rstrip(",")
    return [item.strip() for item in inner.split(",")] if inner else []


def join_list(items: Iterable[object]) -> str:
    """Return "{a, b, c}". A comma inside an item would split it, and becomes a semicolon."""
    return "{" + ", ".join(str(item).replace(",", ";") for item in items) + "}"


def format_header(keys: Mapping[str, str], comments: Iterable[str] = ()) -> str:
    """Return a header's text. No key, value or comment can start a key of its own."""
    lines = ["ENVI"]
    lines += [";" + _plain(comment.lstrip(";")) for comment in comments]
    for key, value in keys.items():
        if value.startswith("{") and value.endswith("}"):
            value = "{" + _plain(value[1:-1]) + "}"
            if len(value) > _LINE_WIDTH:
                pieces = textwrap.wrap(
                    value, _LINE_WIDTH, break_long_words=False, break_on_hyphens=False
                )
                value = "\n ".join(pieces)
        else:
            value = _plain(value)
        lines.append(f"{_plain(key).replace('=', '_').lstrip(';')} = {value}")
    return "\n".join(lines) + "\n"


def _plain(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x85\u2028\u2029]+", " ", text).replace("{", "(").replace("}", ")")
