"""Faulty columns, found band by band in the scene itself."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ...algorithms.block import Block
from ...algorithms.codes import Array, Defect, has
from ...algorithms.detect import stripes as adaptive
from ...algorithms.evidence import Evidence
from ...algorithms.published import jung as profile
from ...algorithms.stats import robust
from ...engine.job import Job
from ...engine.sampling import sample
from ...engine.sources import Source
from ...formats.raster.layout import axis_names

Found = TypeVar("Found")

_FEWEST_LINES = 256  # sampled from a long recording, however many bands it has
_STARING_FRAMES = 16
_MOST_RUNS = 64  # each costs a whole window of the stages before
_HELD_SAMPLES = 1 << 23
_MOST_LINES = 4096  # more no longer sharpen the picture of a column
_RUN = 16  # lines in a row


def adaptive_stripes_mask(
    job: Job, source: Source, known: Array, sensitivity: adaptive.StripeLimits
) -> Array:
    """Return the faults that are not in the mask `known`."""
    masked = has(known, Defect.BAD) | source.ignored

    def judge(image: Array, row: int) -> tuple[Evidence, Array]:
        columns = masked.all(0) if source.staring else masked[row]
        return adaptive.adaptive_stripes(image, columns, sensitivity, job.limits)

    rows, sticking = zip(*_by_band(job, source, judge))
    job.ledger.ran("stripes", source.name, sensitivity.least, "of the scene's range, at best")
    if count := np.any(sticking, 0).sum():
        job.warn(
            f"{count:,} column(s) of {source.name} are stuck for up to half of the track, and are "
            "not marked for that. blindpix:clean repairs just those stretches."
        )
    return job.ledger.enter(Evidence.stacked(rows) & ~masked)


def too_small(source: Source) -> str | None:
    along = 1 if source.staring else 0
    lines, columns, names = source.shape[along], source.shape[2], axis_names(source.layout)
    if lines >= adaptive.LEAST_LINES and columns >= adaptive.LEAST_COLUMNS:
        return None
    return (
        f"{source.name} has {lines} {names[along]}s of {columns} {names[2]}s, and stripes show "
        f"only in {adaptive.LEAST_LINES} of {adaptive.LEAST_COLUMNS} or more."
    )


def profile_mask(job: Job, source: Source, method: str, threshold: float, cutoff: float) -> Array:
    """Return the mask of a published method, which tests the columns' means."""
    means = np.where(source.ignored, np.nan, job.moments(source, 0.5).mean)

    def judge(image: Array, row: int) -> Evidence:
        summed = robust.mean(means, 0) if source.staring else means[row]
        if method == "jung":
            found = profile.jung_columns(summed, threshold=threshold, cutoff=cutoff)
        else:
            found = profile.difference_columns(summed, threshold=threshold)
        return profile.column_classes(found, summed, adaptive.stuck_columns(image))

    job.ledger.ran("stripes", source.name)
    return job.ledger.enter(Evidence.stacked(_by_band(job, source, judge)) & ~source.ignored)


def _by_band(job: Job, source: Source, judge: Callable[[Array, int], Found]) -> list[Found]:
    """Return `judge(image, row)` for each row.

    A staring sequence is one image, the median frame, and its columns are judged whole.
    """
    frames, rows, columns = source.shape
    if source.staring:
        count = int(np.clip(_HELD_SAMPLES // (rows * columns), 1, _STARING_FRAMES))
        image = robust.median(sample(job, source, count, 0.2, keep=Block.with_saturated).frames, 0)
        image[source.ignored] = np.nan
        return [judge(image, 0)] * rows
    lines = int(np.clip(_HELD_SAMPLES // (rows * columns), _FEWEST_LINES, _MOST_LINES))
    step = max(1, _HELD_SAMPLES // (min(lines, frames) * columns))
    run = max(_RUN, lines // _MOST_RUNS)
    share = 0.2 / -(-rows // step)

    def some(first: int) -> list[Found]:
        part = slice(first, first + step)
        held = sample(
            job, source, lines, share, run=run, keep=lambda b: b.with_saturated()[:, part]
        ).frames
        bands = range(held.shape[1])
        return list(job.map(lambda band: judge(held[:, band], first + band), bands, share))

    return [found for first in range(0, rows, step) for found in some(first)]
