"""The report's section on stripes and readout banding."""

from __future__ import annotations

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.stats import robust
from ...algorithms.uniformity.corrector import Uniformity
from ...engine.job import Job
from ...engine.sources import Source
from ...formats.raster.layout import axis_names
from ..pipeline.uniformity import likely_parts
from . import charts
from .charts import Trace
from .excerpt import busiest, numbers, read_picks, unit_of
from .page import Section, frame_name

_FRAMES = 256  # that are read again


def stripes_section(
    job: Job, before: Source | None, after: Source, found: Uniformity, mask: Array
) -> Section:
    """Give the fit's own figures, and show the worst band as it was read and as it was written.

    `before` is None if the correction was not applied. The elements in `mask` are left out, since
    their faults would dwarf the stripes.
    """
    figures, unit, applied = found.figures(), unit_of(after.info), before is not None
    likely = (
        likely_parts(job, found, after.info) if found.likely and (applied or found.proven) else ""
    )
    if not found.significant:
        text = likely or "No stripes or readout banding are significant."
        return Section("Stripes and banding", text)
    if not (found.correction.changes.any() or found.banding):  # which the table is about
        fate = "" if applied else " They were not corrected."
        return Section("Stripes and banding", likely or f"A scanner's stripes were found.{fate}")
    sizes = [f"{np.sqrt(robust.mean(each**2)):.3g}" for each in figures]
    table = [
        (f"RMS, in {unit}", "Before", "After" if applied else "If corrected"),
        ("Stripes", *sizes[:2]),
        ("Readout banding", *sizes[2:4]),
    ]
    text = "The table holds the fit's estimates over all bands, and the plots show good elements."
    if not applied:
        advice = ": UNIFORMITY=on does that" if found.is_visible(job.limits) else ""
        text = f"These stripes were not corrected{advice}. {text}"
    row = int(np.nan_to_num(np.hypot(figures.stripes_before, figures.banding_before)).argmax())
    frames = busiest(np.ones(after.shape[0], int), _FRAMES)
    span, pick = (frames.start, frames.stop), [lambda x: x[:, row]]
    images = [read_picks(job, each, span, pick)[0] for each in (before, after) if each is not None]
    images = [np.where(mask[row] != 0, np.nan, image) for image in images]
    name = f"{axis_names(after.layout)[1]} {numbers(after, 1, slice(None))[row]}"
    steps = [np.diff(image, prepend=np.nan) for image in images]
    title, columns = f"Median step from column to column, {name}", numbers(after, 2, slice(None))
    medians = [robust.median(step, 0) for step in steps]
    trace = Trace(title, columns, medians[0], medians[-1] if applied else None)
    pictures = [("Stripes", charts.traces([trace], axis_names(after.layout)[2], unit, clip=True))]
    if found.banding and len(found.banding.edges) > 2:
        join = int(found.banding.edges[1])
        title = f"Step between two amplifiers at column {join}, {name}"
        corrected = steps[-1][:, join] if applied else None
        trace = Trace(title, numbers(after, 0, frames), steps[0][:, join], corrected)
        picture = charts.traces([trace], frame_name(after), unit)
        pictures.append(("Readout banding at a join between amplifiers", picture))
    return Section("Stripes and banding", f"{text} {likely}".strip(), pictures, table)
