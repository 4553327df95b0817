"""Samples of the whole track, of which only a part of each frame is kept."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..algorithms.block import Block
from ..algorithms.codes import Array, Flag, has
from .job import Job
from .sources import Source

HELD_SAMPLES = 1 << 23
MOST_LINES = 4096  # more no longer sharpen the picture of a column
_HIGHEST_READING = 2.0**64  # a fill value lies above it, and its square overflows float32
_RUN = 16  # frames in a row


def along_track(
    job: Job, source: Source, lines: int, keep: Callable[[Block], Array], share: float
) -> Array:
    """Return `keep` of about `lines` frames, in runs that are spread over the source."""
    frames = source.shape[0]
    run = min(_RUN, source.spans(None)[0][1], lines)
    if lines >= frames:
        return np.concatenate(list(job.map_blocks(keep, source, share)))
    return np.concatenate(list(job.map_runs(keep, source, lines // run, run, share)))


def with_saturated(block: Block) -> Array:
    """Return floats with NaN for no-data and +inf for saturation."""
    values = block.floats()
    if not block.holds(Flag.INVALID):
        return values
    saturated = has(block.flags, Flag.INVALID) & (block.values > 0)
    saturated &= block.values < _HIGHEST_READING
    if block.nodata is not None:
        with np.errstate(over="ignore"):
            saturated &= block.values.astype(np.float32) != np.float32(block.nodata)
    return np.where(saturated, np.float32(np.inf), values)
