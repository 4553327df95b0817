"""The system's errors about a file, as errors that a user can act on."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..algorithms.errors import BlindpixError
from .raster.gdal_calls import WRITE_REMEDY

_REMEDIES = {"read": "Check its name, its disk and its permissions.", "write": WRITE_REMEDY}


@contextmanager
def file_errors(action: str, name: str | Path) -> Iterator[None]:
    """Explain an `OSError` inside the block, whose `action` is "read" or "write"."""
    try:
        yield
    except OSError as error:
        remedy = _REMEDIES[action]
        raise BlindpixError(f"Cannot {action} {name}: {error.strerror}. {remedy}") from error
