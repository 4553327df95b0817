"""A report's parts, and the one self-contained file that holds them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined

from ...algorithms.codes import DEFECT_NAMES, Array, has
from ...engine.about import version
from ...engine.job import Job
from ...engine.sources import Source
from ...formats.raster.layout import axis_names
from . import charts
from .excerpt import unit_of

_TEMPLATE = Path(__file__).with_name("report.html")


@dataclass(frozen=True)
class Section:
    """A heading over a paragraph, PNG pictures by their captions, and a table with a header row."""

    title: str
    text: str
    pictures: Sequence[tuple[str, str]] = ()
    table: Sequence[Sequence[str]] = ()
    numbers: bool = True  # which are aligned on the right


@dataclass(frozen=True)
class Methods:
    """The `sentences` of a paragraph for a paper, and the `works` to cite besides Blindpix."""

    sentences: Sequence[str]
    works: Sequence[str] = ()


def count(number: float, noun: str) -> str:
    """Return "1 blink" or "1,200 blinks"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percentage(part: float, whole: float) -> str:
    """Return a percentage that reads 0 or 100 only if it is exactly so."""
    percent = 100 * part / whole
    if percent in (0, 100):
        return f"{percent:.0f}\u00a0%"
    digits = max(1, 1 - int(np.floor(np.log10(min(percent, 100 - percent)))))
    return f"{percent:.{digits}f}\u00a0%"


def frame_name(source: Source) -> str:
    """Return what users call a step in time: a line, a sample or a frame."""
    return "frame" if source.staring else axis_names(source.layout)[0]


def size_of(source: Source) -> str:
    """Return such as "300 lines of 64 samples and 48 bands"."""
    names = frame_name(source), *axis_names(source.layout)[1:]
    frames, rows, columns = map(count, source.shape, names)
    return f"{frames} of {columns} and {rows}"


def is_plain_map(job: Job) -> bool:
    """Tell whether the image has no detector elements to speak of, not even a stuck column."""
    return not (
        job.ledger.has_elements or job.results["BAD_COUNT"] or job.results["BLINKING_COUNT"]
    )


def census(job: Job, elements: int) -> str:
    """Put the counts of the mask that `job` saved into a sentence."""
    bad, blinking = job.results["BAD_COUNT"], job.results["BLINKING_COUNT"]
    if not job.ledger.searching:
        return f"No fault was sought. MASK lists {bad:,} bad and {blinking:,} blinking elements."
    if is_plain_map(job):
        return "On a map the columns are no detector elements, so each sample was judged alone."
    if not bad and not blinking and not job.ledger.tested:
        return "Whether any element is faulty is unknown."
    if not bad and not blinking:
        return "No faulty element was found."
    return (
        f"Found {bad:,} bad ({percentage(bad, elements)}) and {blinking:,} blinking "
        f"({percentage(blinking, elements)}) among {count(elements, 'element')}."
    )


def focal_plane(source: Source, mask: Array) -> Section:
    """Show where the faulty elements are, and count them by class, by row and by column."""
    if not mask.any():
        return Section("Faulty elements", f"None of the {mask.size:,} elements is marked.")
    counts = {name: int(has(mask, bit).sum()) for bit, name in DEFECT_NAMES.items()}
    rows = [(name, f"{n:,}", percentage(n, mask.size)) for name, n in counts.items() if n]
    axes = axis_names(source.layout)[1:]
    pictures = [("The focal plane by class", charts.class_map(mask, axes))]
    if len(mask) > 1:
        caption = f"Faulty elements in each {axes[0]} and in each {axes[1]}"
        pictures.append((caption, charts.class_counts(mask, axes)))
    text = (
        "An element is one place on the detector. One that only blinks is good between its "
        "blinks, and one that is only miscalibrated is good once rescaled."
    )
    return Section("Faulty elements", text, pictures, [("Class", "Elements", "Fraction"), *rows])


def band_picture(source: Source, planes: Mapping[str, Array], origin: tuple[int, int]) -> str:
    """Draw (frame, column) parts of a push-broom's band the way up that the raster has them."""
    if source.layout == "pushbroom-rotated":
        planes, origin = {title: plane.T for title, plane in planes.items()}, origin[::-1]
    return charts.images(planes, ("line", "sample"), origin, unit_of(source.info))


def blink_lengths(source: Source, lengths: Mapping[int, int]) -> tuple[str, tuple[str, str]]:
    """Return a sentence and a picture about the number of blinks of each length."""
    frame = frame_name(source)
    blinks, frames = sum(lengths.values()), sum(length * n for length, n in lengths.items())
    text = (
        f"{count(blinks, 'blink')} in all, of {frames / blinks:.1f} {frame}s on average and "
        f"{count(max(lengths), frame)} at most."
    )
    return text, ("Lengths of the blinks", charts.length_counts(lengths, frame))


def write_page(
    job: Job,
    source: Source,
    title: str,
    verdict: Sequence[str],
    sections: Sequence[Section],
    methods: Methods,
    *,
    remains: Sequence[str] = (),
    opening: Sequence[tuple[str, str]] = (),
) -> None:
    """Write REPORT. The first sentence of `verdict` is its headline, under the `opening` pictures.

    It is green only if there was no warning, and no fault `remains` in the output.
    """
    record: dict[str, Any] = {"LAYOUT": source.layout, **job.parameters}
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    page = environment.from_string(_TEMPLATE.read_text(encoding="utf-8")).render(
        title=f"{title} {job.parameters['INPUT']}",
        size=size_of(source),
        opening=opening,
        verdict=verdict,
        warnings=[*map(job.published, job.warnings), *remains],
        sections=sections,
        methods=methods,
        record=record,
        outputs={key: Path(name).name for key, name in job.results.items() if job.has(key)},
        tool=f"blindpix:{job.tool}",
        version=version(),
    )
    job.check_cancel()
    # A file name that is not UTF-8 must not cost the user the whole job.
    job.document("REPORT").write_text(page, encoding="utf-8", errors="replace")
