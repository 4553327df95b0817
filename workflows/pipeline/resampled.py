"""Images whose columns are no longer detector elements: their signs, and what is said of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.kind import Kind
from ...algorithms.validity.resampling import (
    copied_fraction,
    gaps,
    has_slanted_border,
)
from ...engine.job import Job
from ...engine.sampling import sample
from ...engine.sources import FileSource, Source

_LINES, _BANDS = 48, 6  # looked at
_LARGE_GAPS = 0.05  # of the pixels


class Signs(NamedTuple):
    """What the pixels show of a resampling, and whether the raster lies `on_map`."""

    in_pixels: list[str]
    on_map: bool

    def __bool__(self) -> bool:
        return bool(self.in_pixels) or self.on_map

    def rule_out_elements(self, job: Job, source: Source) -> bool:
        """Tell whether the columns are no elements.

        A LAYOUT overrules a grid alone. A few bands without a grid are searched for faulty
        columns whatever their pixels show, since a swath's own border can slant.
        """
        if self.on_map:
            return bool(self.in_pixels) or not job.layout_is_given
        return bool(self.in_pixels) and source.kind is Kind.CUBE

    def __str__(self) -> str:
        verdict = "looks" if self.in_pixels else "may have been"
        signs = self.in_pixels + ["it lies on a north-up map grid"] * self.on_map
        return f"{verdict} resampled to a map: {', and '.join(signs)}"


def warn_if_resampled(job: Job, source: Source) -> None:
    """Warn the user of a tool that looks for faulty elements."""
    if signs := resampling_signs(job, source):
        job.warn(
            f"{source.name} {signs}. After resampling, columns are no longer detector elements, "
            "and their faults cannot be found. Use a product in the sensor's own geometry, or "
            "give this one to blindpix:clean or blindpix:removestripes."
        )


def allow_for_resampling(job: Job, source: Source) -> None:
    """Let a repair mark no elements in an image that has none, and say what it does instead."""
    if not (signs := resampling_signs(job, source)):
        return
    job.ledger.on_map = True
    if signs.rule_out_elements(job, source):
        job.ledger.has_elements = False
        advice = " If they are still the detector's, choose LAYOUT=pushbroom." * (
            not signs.in_pixels
        )
        job.info(
            f"{source.name} {signs}. Its faults are repaired sample by sample, where the other "
            "bands or the neighbours prove them, and the flags record each. Its columns are not "
            f"marked as elements, unless a cube's is stuck from end to end.{advice}"
        )
    else:
        job.warn(f"{source.name} {signs}. Its columns are searched as detector elements.")


def resampling_signs(job: Job, source: Source) -> Signs:
    """Return the signs. Warn if the image has large gaps that are not declared as no-data."""
    watched, job.watched = job.watched, []
    lines = _some_lines(job, source)
    copied = copied_fraction(lines)
    # Resampling copies lines as it does pixels, and those are no frozen frames.
    job.watched = watched
    if copied and isinstance(source, FileSource):
        source.copies = None
    fill, fraction = gaps(lines)
    # Only in few bands do pixels drop out as a matter of course.
    if fraction > _LARGE_GAPS * (source.kind is Kind.BANDS) and not source.staring:
        job.warn(
            f"{source.name} has gaps: about {100 * fraction:.2g}% of its pixels hold {fill:g}. "
            "Cleaning takes narrow gaps for dropouts, and fills them by interpolation (flag 4). "
            "To keep them empty, declare that value as no-data."
        )
    signs = []
    if has_slanted_border(lines):
        signs.append("it has a slanted empty border")
    if copied:
        signs.append(f"at least {copied:.0%} of its pixels repeat their neighbour exactly")
    return Signs(signs, source.info.georeferencing.is_map)


def _some_lines(job: Job, source: Source) -> Array:
    """Return (line, band, column) readings from all over the image."""
    frames, rows = (_BANDS, _LINES) if source.staring else (_LINES, _BANDS)
    imaging = np.flatnonzero(~source.ignored.all(1))
    if not imaging.size:
        imaging = np.arange(source.plane[0])
    chosen = imaging[_evenly(len(imaging), rows)]
    lines = sample(job, source, frames, 0.02, keep=lambda block: block.floats()[:, chosen]).frames
    return lines.swapaxes(0, 1) if source.staring else lines


def _evenly(count: int, wanted: int) -> list[int]:
    return np.unique(((np.arange(wanted) + 0.5) * count / wanted).astype(int)).tolist()
