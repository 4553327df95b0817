"""Elements that are marked as no-data, and not repaired."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...algorithms.block import Block
from ...algorithms.codes import Array, Flag
from ...engine.sources import FileSource, Source, Stage


def as_nodata(source: Source, wanted: Array) -> Source:
    """Mark `wanted` as no-data. A raster without such a value gets NaN, or an end of its type."""
    dtype, nodata = source.info.dtype, source.info.nodata
    if nodata is None and dtype.kind == "f":
        nodata = np.nan
    elif nodata is None:
        nodata = np.iinfo(dtype).max if dtype.kind == "u" else np.iinfo(dtype).min

    def treat(block: Block) -> Block:
        block.values[:, wanted] = nodata
        block.flags[:, wanted] |= Flag.REPLACED | Flag.UNREPAIRED
        return Block(block.values, block.flags, nodata)

    return Stage(source, treat, info=replace(source.info, nodata=nodata))


def without_uncalibrated(source: FileSource) -> Source:
    """Mark as no-data the counts that a calibration passed through."""
    return source if source.uncalibrated is None else as_nodata(source, source.uncalibrated)
