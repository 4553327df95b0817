"""The few samples that a report shows, read again once it is known which they are."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.evidence import COUNTS
from ...engine.job import Job
from ...engine.sources import FILLER, Source, Span
from ...formats.raster.info import RasterInfo
from ...formats.raster.layout import axis_names, first_number
from ...formats.values import stated_unit

SHOWN = 400  # pixels along an image's side, so that a stripe one pixel wide still shows

Pick = Callable[[Array], Array]  # from (frame, row, column) samples to some in each frame


def busiest(counts: Array, length: int = SHOWN) -> slice:
    """Return the stretch of `length` with the highest sum; of equals, the middle one."""
    length = min(length, len(counts))
    total = np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
    sums = total[length:] - total[:-length]
    best = np.flatnonzero(sums == sums.max())
    start = int(best[len(best) // 2])
    return slice(start, start + length)


def read_picks(job: Job, source: Source, span: Span, picks: Sequence[Pick]) -> list[Array]:
    """Return each pick of the frames in `span`, with NaN for no-data. It holds few at a time."""
    spans = source.spans(job.block_frames, span)

    def read(part: Span) -> list[Array]:
        values = source.read(*part).values
        return [_floats(pick(values), source.info.nodata) for pick in picks]

    return [np.concatenate(parts) for parts in zip(*job.map(read, spans, 0))]


def numbers(source: Source, axis: int, part: slice) -> Array:
    """Return the numbers that users give a `part` of the frames (0), rows (1) or columns (2)."""
    return np.arange(source.shape[axis])[part] + first_number(axis_names(source.layout)[axis])


def unit_of(info: RasterInfo) -> str:
    """Return the unit of the stored numbers, which are counts if the file has a scale."""
    gain, offset = info.band_scales()
    unit = stated_unit(info)
    if (gain == 1).all() and not offset.any():
        return unit or COUNTS
    return f"counts of {gain[0]:.3g} {unit}" if unit and not np.ptp(gain) else "stored counts"


def _floats(values: Array, nodata: float | None) -> Array:
    floats = values.astype(np.float64)
    # An undeclared fill value would overflow the scale of a plot.
    floats[(floats == nodata) | ~(np.abs(floats) < FILLER)] = np.nan
    return floats
