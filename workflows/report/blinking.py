"""The report of `blinkers`."""

from __future__ import annotations

import numpy as np

from ...algorithms.calibration.stack import FRAMES_FOR_BLINKS
from ...algorithms.published.harris import Survey
from ...algorithms.stats import robust
from ...engine.job import Job
from ...engine.sources import Source
from ...formats.raster.layout import describe_element
from . import charts
from .charts import Trace
from .checks import checks_section
from .excerpt import SHOWN, busiest, numbers, read_picks, unit_of
from .methods import survey_methods
from .page import (
    Section,
    band_picture,
    blink_lengths,
    census,
    count,
    focal_plane,
    frame_name,
    percentage,
    write_page,
)

_FRAMES = 1024  # of a time series
_DRAWN, _LISTED = 4, 10


def write_report(job: Job, source: Source, found: Survey) -> None:
    """Write REPORT about the dark or flat stack `source`."""
    sections = [checks_section(job, source), focal_plane(source, found.mask)]
    if found.mask.any() and not source.staring:
        sections.append(_worst_band(job, source, found))
    if found.runs.lengths:
        sections.append(_blinks(job, source, found))
    verdict, methods = _verdict(job, source, found), survey_methods(job, source)
    write_page(job, source, "Blinking elements in", verdict, sections, methods)


def _verdict(job: Job, source: Source, found: Survey) -> list[str]:
    verdict, blinking = [census(job, found.mask.size)], len(found.runs.frames)
    if blinking:
        frames = blinking * found.stack.frames
        good = percentage(frames - int(found.runs.frames.sum()), frames)
        verdict.append(f"The blinking elements are good in {good} of their frames.")
    if found.stack.frames < FRAMES_FOR_BLINKS:
        verdict.append(f"Blinks and drift show only in {FRAMES_FOR_BLINKS} frames or more.")
    noise = robust.median(np.where(found.mask == 0, found.stack.deviation, np.nan).ravel())
    if np.isfinite(noise):
        verdict.append(
            f"The median noise of the good elements is {noise:.3g}, in {unit_of(source.info)}."
        )
    return [*verdict, "This tool repairs nothing."]


def _worst_band(job: Job, source: Source, found: Survey) -> Section:
    faulty = found.mask != 0
    row = int(faulty.sum(1).argmax())
    columns = busiest(faulty[row], 2 * SHOWN)
    (band,) = read_picks(job, source, (0, SHOWN), [lambda x: x[:, row, columns]])
    picture = band_picture(source, {"": band - robust.median(band, 0)}, (0, columns.start))
    text = (
        f"Band {row + 1} has {count(int(faulty[row].sum()), 'faulty element')}. Blinks show as "
        "dashes, and noisy elements as rough stripes."
    )
    return Section("The worst band", text, [("Readings less each element's median", picture)])


def _blinks(job: Job, source: Source, found: Survey) -> Section:
    each, (row, column) = found.runs, found.blinkers
    levels, noise = found.stack.levels[row, column, :2], found.stack.noise[row, column]
    step = levels[:, 1] - levels[:, 0]
    worst = np.argsort(-np.abs(step) * each.frames, kind="stable")[:_LISTED]
    names = [describe_element(source.layout, row[at], column[at]) for at in worst]
    table = [
        ("The worst blinkers", "Step", "Noise", "Blinks", "Longest", "Time blinking"),
        *(
            (
                name,
                f"{step[at]:+.3g}",
                f"{noise[at]:.3g}",
                f"{each.blinks[at]:,}",
                f"{each.longest[at]:,}",
                percentage(each.frames[at], found.stack.frames),
            )
            for name, at in zip(names, worst)
        ),
    ]
    drawn = worst[:_DRAWN]
    picks = [lambda x: x[:, row[drawn], column[drawn]]]
    (series,) = read_picks(job, source, (0, _FRAMES), picks)
    x = numbers(source, 0, slice(_FRAMES))
    traces = [
        Trace(name, x, readings, levels=levels[at])
        for name, at, readings in zip(names, drawn, series.T)
    ]
    picture = charts.traces(traces, frame_name(source), unit_of(source.info))
    text, lengths = blink_lengths(source, found.runs.lengths)
    text += " The worst blinkers are those with the largest step times time spent blinking."
    return Section(
        "Blinks", text, [("The worst blinkers and their two levels", picture), lengths], table
    )
