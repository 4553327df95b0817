"""Faulty columns, found band by band in the scene itself."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..algorithms import robust
from ..algorithms.block import Block
from ..algorithms.codes import Array, Defect, Flag, has
from ..algorithms.errors import BlindpixError, require_choice
from ..algorithms.stripes import adaptive, profile
from ..formats.layout import axis_names
from ..formats.reader import FileName
from .job import Job
from .options import Options, Results
from .sources import Source
from .track import HELD_SAMPLES, MOST_LINES, along_track

if TYPE_CHECKING:
    from typing_extensions import Unpack

METHODS = ("adaptive", "jung", "difference")
CAUTIOUS_PERCENT = 2.0  # the least error worth a change that nobody asked for by name
_FEWEST_LINES = 256  # sampled from a long recording, however many bands it has
_STARING_FRAMES = 16


def detect_stripes(
    *,
    input: FileName,
    output: FileName,
    method: str = "adaptive",
    threshold: float | None = None,
    least_percent: float = 0.0,
    cutoff: float = profile.JUNG_CUTOFF,
    **options: Unpack[Options],
) -> Results:
    """Write the mask of the columns that draw stripes along the track."""
    require_choice("METHOD", method, METHODS)
    if threshold is None:
        defaults = adaptive.THRESHOLD, profile.JUNG_THRESHOLD, profile.DIFFERENCE_THRESHOLD
        threshold = defaults[METHODS.index(method)]
    if not threshold >= 1:
        raise BlindpixError(f"THRESHOLD cannot be {threshold:g}. Choose 1 or more, or omit it.")
    if not 0 < cutoff < 0.5:
        raise BlindpixError(f"CUTOFF cannot be {cutoff:g}. Give cycles per pixel, from 0 to 0.5.")
    settings = {"threshold": threshold, "least_percent": least_percent, "cutoff": cutoff}
    with Job(
        "detectstripes",
        inputs={"INPUT": input},
        outputs={"OUTPUT": output},
        settings={"method": method, **settings},
        **options,
    ) as job:
        source = job.source("INPUT")
        if problem := _too_small(source):
            raise BlindpixError(f"{problem} Choose a larger image, and check LAYOUT.")
        if method == "adaptive":
            mask = adaptive_stripes_mask(
                job,
                source,
                np.zeros(source.plane, np.uint16),
                least_percent=least_percent,
                threshold=threshold,
                spare_roads=False,
            )
        else:
            mask = _profile_mask(job, source, method, threshold, cutoff)
        job.save_mask(mask)
    return job.results


def adaptive_stripes_mask(
    job: Job,
    source: Source,
    known: Array,
    *,
    least_percent: float = CAUTIOUS_PERCENT,
    threshold: float = adaptive.THRESHOLD,
    spare_roads: bool = True,
) -> Array:
    """Return the faults that are not in the mask `known`, down to `least_percent` of the signal.

    Each band has its own detectors. So with `spare_roads` a column that is off in most bands,
    and too bright in any, is taken for a line on the ground.
    """
    if problem := _too_small(source):
        job.info(f"{problem} The stripe test was skipped.")
        return np.zeros(source.plane, np.uint16)
    left_out = has(known, Defect.BAD) | source.ignored

    def judge(image: Array, row: int) -> Array:
        out = left_out.all(0) if source.staring else left_out[row]
        least = least_percent / 100
        codes = adaptive.adaptive_stripes(
            image, out, threshold=threshold, least=least, spare_roads=spare_roads
        )
        return np.stack([codes, adaptive.brighter_columns(image)])

    mask, brighter = _by_band(job, source, judge)
    if spare_roads and not source.staring:
        off = mask == Defect.MISCALIBRATED
        roads = off.sum(0) > np.maximum((~left_out).sum(0) / 2, 1)
        roads &= (off & (brighter > 0)).any(0)
        mask[off & roads] = 0
        if roads.any():
            job.info(
                f"{roads.sum():,} bright line(s) along the track show in most bands and were left "
                "as ground. If they are faults, blindpix:detectstripes marks them."
            )
    return np.where(left_out, 0, mask).astype(np.uint16)


def _too_small(source: Source) -> str | None:
    along = 1 if source.staring else 0
    lines, columns, names = source.shape[along], source.shape[2], axis_names(source.layout)
    if lines >= adaptive.LEAST_LINES and columns >= adaptive.LEAST_COLUMNS:
        return None
    return (
        f"{source.name} has {lines} {names[along]}s of {columns} {names[2]}s, and stripes show "
        f"only in {adaptive.LEAST_LINES} of {adaptive.LEAST_COLUMNS} or more."
    )


def _profile_mask(job: Job, source: Source, method: str, threshold: float, cutoff: float) -> Array:
    """The papers find the columns. Stuck ones are dead or hot, and the rest miscalibrated."""
    means = np.where(source.ignored, np.nan, job.moments(source, 0.5).mean)

    def judge(image: Array, row: int) -> Array:
        summed = robust.mean(means, 0) if source.staring else means[row]
        if method == "jung":
            found = profile.jung_columns(summed, threshold=threshold, cutoff=cutoff)
        else:
            found = profile.difference_columns(summed, threshold=threshold)
        stuck = adaptive.stuck_columns(image)
        found |= np.isnan(summed) & (stuck > 0)
        return np.where(found, np.where(stuck > 0, stuck, Defect.MISCALIBRATED), 0)[None]

    return np.where(source.ignored, 0, _by_band(job, source, judge)[0]).astype(np.uint16)


def _by_band(job: Job, source: Source, judge: Callable[[Array, int], Array]) -> Array:
    """Return (finding, row, column) from `judge(image, row)`, which gives (finding, column).

    A staring sequence is one image, the median frame, and its columns are judged whole.
    """
    frames, rows, columns = source.shape
    if source.staring:
        count = int(np.clip(HELD_SAMPLES // (rows * columns), 1, _STARING_FRAMES))
        image = robust.median(along_track(job, source, count, _readings, 0.2), 0)
        image[source.ignored] = np.nan
        return np.repeat(judge(image, 0)[:, None], rows, 1)
    lines = int(np.clip(HELD_SAMPLES // (rows * columns), _FEWEST_LINES, MOST_LINES))
    step = max(1, HELD_SAMPLES // (min(lines, frames) * columns))
    share = 0.2 / -(-rows // step)

    def some(first: int) -> list[Array]:
        part = slice(first, first + step)
        held = along_track(job, source, lines, lambda b: _readings(b)[:, part].copy(), share)
        bands = range(held.shape[1])
        return list(job.map(lambda band: judge(held[:, band], first + band), bands, share))

    return np.stack([found for first in range(0, rows, step) for found in some(first)], 1)


def _readings(block: Block) -> Array:
    """Return floats with NaN for no-data and +inf for saturation."""
    values = block.floats()
    if not block.holds(Flag.INVALID):
        return values
    saturated = has(block.flags, Flag.INVALID) & (block.values > 0)
    if block.nodata is not None:
        with np.errstate(over="ignore"):
            saturated &= block.values.astype(np.float32) != np.float32(block.nodata)
    return np.where(saturated, np.float32(np.inf), values)
