"""Good, bad, drifting and blinking elements in a dark or flat stack, after Harris et al."""

from __future__ import annotations

from dataclasses import replace

from ..algorithms.errors import BlindpixError
from ..engine.job import Job
from ..engine.sources import Source
from ..workflows.blinkers import survey
from ..workflows.report.blinker_tables import write_counts, write_faults
from .common import citations, shared
from .common.parameters import FileOutput, Number, Result, Switch
from .common.tool import REFERENCES, tool


@tool(
    id="blinkers",
    title="Characterise blinking elements",
    group=REFERENCES,
    help=f"""
        Classes each element of a steady view as good, bad, drifting or blinking, and measures the
        levels, number and lengths of the blinks. Choose it for dark frames or a black body, of
        any length. For blinks in a scene choose repairblinks.

        A blinker switches between exactly two levels, and the rarer one is the blink. Its other
        frames are good, so the flags mark only the blinks. A jump of the whole array is reported
        and taken out, so that it does not make every element look faulty.

        Source: {citations.HARRIS}.""",
    tags=("random telegraph", "RTS", "flicker", "dark frames", "AisaOWL", "MCT", "drift"),
    parameters=(
        shared.STEADY_INPUT,
        shared.LAYOUT,
        Switch(
            "DARK_LINES",
            "Judge the dark lines at the end",
            "For a scene whose header has autodarkstartline. Frames then count from that line.",
        ),
        Number(
            "THRESHOLD",
            "Threshold (times the usual noise)",
            "The largest standard deviation of a good element. By default it is set between 2.4 "
            "and 3.15, where the bad elements begin.",
            optional=True,
            advanced=True,
            above=0,
        ),
        shared.absolute_threshold("The paper uses 10 DN."),
        Number(
            "DRIFT_THRESHOLD",
            "Largest drift (the input's units a frame)",
            "The paper uses 0.25, and states no unit. By default an element may drift by 6 times "
            "the noise over the recording.",
            optional=True,
            advanced=True,
            above=0,
        ),
        shared.FLAGS,
        *shared.READING,
        shared.MASK_AS_OUTPUT,
        FileOutput(
            "TABLE",
            "Faulty elements",
            "One row for each, with a blinker's levels and the number and lengths of its blinks.",
            optional=True,
        ),
        FileOutput(
            "COUNTS_TABLE",
            "Counts by band and by sample",
            "The bad, drifting and blinking elements and the blinks in each band and each sample.",
            optional=True,
            created=False,
        ),
        replace(
            shared.OUTPUT_FLAGS, help="16, known bad, in the frames that blink.", created=False
        ),
        shared.REPORT,
    ),
    results=(
        *shared.MASK_COUNTS,
        Result("BLINK_COUNT", "Blinks of all elements"),
        Result("JUMP_COUNT", "Jumps of the whole array"),
    ),
)
def blinkers(job: Job) -> None:
    if job.has("REPORT"):  # slow to load, and if matplotlib is missing that shows before any work
        from ..workflows.report.blinking import write_report
    source = job.source("INPUT")
    view = _dark_end(job, source) if job["DARK_LINES"] else source
    found = survey(
        job,
        view,
        threshold=job["THRESHOLD"],
        absolute_threshold=job["ABSOLUTE_THRESHOLD"],
        drift_threshold=job["DRIFT_THRESHOLD"],
    )
    job.save_mask(found.mask)
    blinks, frames = int(found.blinkers.blinks.sum()), int(found.blinkers.frames.sum())
    job.results.update(BLINK_COUNT=blinks, JUMP_COUNT=len(found.jumps))
    if blinks:
        job.info(
            f"{blinks:,} blinks last {frames / blinks:.1f} frames on average. The blinking "
            f"elements are good in {1 - found.blinkers.frames.mean() / found.frames:.1%} of "
            "their frames."
        )
    if job.has("TABLE"):
        write_faults(job.document("TABLE"), found)
    if job.has("COUNTS_TABLE"):
        write_counts(job.document("COUNTS_TABLE"), found)
    if job.has("REPORT"):
        write_report(job, view, found)


def _dark_end(job: Job, source: Source) -> Source:
    if source.appended_dark is None:
        raise BlindpixError(
            f"The header of {source.name} names no dark lines (autodarkstartline). Turn "
            "DARK_LINES off."
        )
    if job.has("FLAGS"):
        raise BlindpixError(
            f"FLAGS describe the scene in {source.name}, not its dark lines. Leave FLAGS out, or "
            "turn DARK_LINES off."
        )
    return source.appended_dark
