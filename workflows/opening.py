"""A recording becomes a source: the shared options are applied to it."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..algorithms.errors import BlindpixError
from ..formats.info import RasterInfo
from ..formats.masks import require_flags
from ..formats.reader import FileName, Recording
from ..formats.tables import read_wavelengths
from .options import Options, chosen_rows
from .runner import Runner
from .sources import FileSource


def open_source(
    recording: Recording, options: Options, log: Runner, *, flags: Recording | None = None
) -> FileSource:
    """Apply WAVELENGTHS, SATURATION, EXCLUDE_ROWS and MONITOR_ROWS."""
    name, layout, (_, rows, columns) = recording.name, recording.layout, recording.shape
    if flags is not None:
        require_flags(flags, recording)
    excluded = chosen_rows("EXCLUDE_ROWS", options.get("exclude_rows"), name, rows, layout)
    excluded |= chosen_rows("MONITOR_ROWS", options.get("monitor_rows"), name, rows, layout)
    if excluded.all():
        raise BlindpixError(f"EXCLUDE_ROWS and MONITOR_ROWS leave nothing of {name}. List fewer.")
    saturation = options.get("saturation")
    if saturation is None and recording.info.dtype.kind in "iu":
        saturation = np.iinfo(recording.info.dtype).max
    return FileSource(
        recording,
        _with_wavelengths(recording, options.get("wavelengths")),
        excluded=np.repeat(excluded[:, None], columns, 1),
        saturation=saturation,
        flags=flags,
    )


def _with_wavelengths(recording: Recording, table: FileName | None) -> RasterInfo:
    if not table or recording.layout == "staring":
        return recording.info
    centres, widths = read_wavelengths(Path(table))
    if len(centres) != recording.info.shape[0]:
        raise BlindpixError(
            f"{table} lists {len(centres)} wavelengths, but {recording.name} has "
            f"{recording.info.shape[0]} bands. Give one row for each band."
        )
    return recording.info.with_spectral_bands(centres, widths)
