"""The tables of `blinkers`."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...algorithms.codes import DEFECT_NAMES
from ...algorithms.published.harris import Survey
from ...formats.raster.layout import element_headings, element_origin
from ...formats.tables.columns import write_table


def write_faults(path: Path, survey: Survey) -> None:
    """Write one row for each faulty element. Only a blinker fills the last columns."""
    names, firsts = element_headings(survey.layout), element_origin(survey.layout)
    stack, runs = survey.stack, survey.runs
    drift = stack.trend / (stack.frames - 1)
    planes = {"mean": stack.mean, "deviation": stack.deviation, "drift_per_frame": drift}
    blinks = {
        "level": stack.level[survey.blinkers],
        "blink_level": stack.levels[..., 1][survey.blinkers],
        "noise": stack.noise[survey.blinkers],
        "blinks": runs.blinks,
        "blink_frames": runs.frames,
        "mean_blink_frames": runs.frames / np.maximum(runs.blinks, 1),
        "longest_blink_frames": runs.longest,
    }
    details = dict(zip(zip(*survey.blinkers), zip(*blinks.values())))
    rows = (
        [
            *np.add(at, firsts),
            DEFECT_NAMES[survey.mask[at]],
            *("" if np.isnan(plane[at]) else plane[at] for plane in planes.values()),
            *details.get(at, [""] * len(blinks)),
        ]
        for at in zip(*np.nonzero(survey.mask))
    )
    write_table(path, [*names, "class", *planes, *blinks], rows)


def write_counts(path: Path, survey: Survey) -> None:
    """Write the counts of each row of the focal plane, and then those of each column."""
    names, firsts = element_headings(survey.layout), element_origin(survey.layout)
    rows = [
        [*(index + firsts[axis] if axis == each else "" for each in (0, 1)), *counts]
        for axis in (0, 1)
        for index, counts in enumerate(zip(*survey.counts(axis).values()))
    ]
    write_table(path, [*names, *survey.counts(0)], rows)
