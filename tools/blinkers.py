"""Good, bad, drifting and blinking elements in a dark or flat stack, after Harris et al."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..algorithms.calibration.stack import FRAMES_FOR_BLINKS, Stack, neighbourhood
from ..algorithms.codes import Array, Defect, Flag
from ..algorithms.detect.references import stuck_in, unread_in
from ..algorithms.errors import BlindpixError
from ..algorithms.evidence import COUNTS
from ..algorithms.published import citations, harris
from ..algorithms.rts.runs import Runs
from ..algorithms.rts.states import decode
from ..algorithms.stats import robust
from ..engine.job import Job
from ..engine.sources import Source, Span
from ..formats.masks.rasters import flags_info
from ..workflows.pipeline.stack import StackReader
from ..workflows.report.blinker_tables import write_counts, write_faults
from .common import shared
from .common.parameters import FileOutput, Number, Result, Switch
from .common.tool import REFERENCES, tool


@tool(
    id="blinkers",
    title="Characterise blinking elements",
    group=REFERENCES,
    help=f"""
        Classes each element of a dark or flat stack as good, bad, drifting or blinking, and
        measures the levels, number and lengths of the blinks. Choose it for dark frames or a black
        body, of any length. For blinks in a scene choose repairblinks.

        A blinker switches between exactly two levels, and the rarer one is the blink. Its other
        frames are good, so the flags mark only the blinks. A jump of the whole array is reported
        and taken out, so that it does not make every element look faulty.

        Source: {citations.HARRIS}.""",
    tags=("random telegraph", "RTS", "flicker", "dark frames", "AisaOWL", "MCT", "drift"),
    parameters=(
        shared.STACK_INPUT,
        shared.LAYOUT,
        Switch(
            "DARK_LINES",
            "Judge the dark lines at the end",
            "For a scene whose header has autodarkstartline. Frames then count from that line.",
        ),
        Number(
            "THRESHOLD",
            "Threshold (times the median noise)",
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
    reader = StackReader(job, _dark_end(job, source) if job["DARK_LINES"] else source, 0.6)
    reader.require_noise()
    reader.warn_of_jumps("The elements were judged with the jumps taken out.")
    stack = reader.stack.without(source.ignored)
    mask = _classes(job, reader.source, stack)
    found = harris.Survey(source.layout, stack, mask, _blinks(job, reader, mask == Defect.BLINKING))
    job.save_mask(mask)
    blinks, frames = int(found.runs.blinks.sum()), found.runs.frames
    job.results.update(BLINK_COUNT=blinks, JUMP_COUNT=len(reader.jumps))
    if blinks:
        job.info(
            f"{blinks:,} blinks last {frames.sum() / blinks:.1f} frames on average. The blinking "
            f"elements are good in {1 - frames.mean() / stack.frames:.1%} of their frames."
        )
    if job.has("TABLE"):
        write_faults(job.document("TABLE"), found)
    if job.has("COUNTS_TABLE"):
        write_counts(job.document("COUNTS_TABLE"), found)
    if job.has("REPORT"):
        write_report(job, reader.source, found)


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


def _classes(job: Job, source: Source, stack: Stack) -> Array:
    typical = harris.typical_noise(stack, job.limits, staring=source.staring)
    factor = job["THRESHOLD"] or harris.noise_factor(stack.deviation / typical, stack.frames)
    limit = np.broadcast_to(job["ABSOLUTE_THRESHOLD"] or factor * typical, source.plane)
    job.info(
        f"The typical noise is {robust.median(typical.ravel()):.3g}, and an element is bad from a "
        f"standard deviation of {robust.median(limit.ravel()):.3g}."
    )
    if stack.frames < FRAMES_FOR_BLINKS:
        job.info(
            f"{source.name} has {stack.frames} frames: its blink and drift tests were skipped."
        )
        job.ledger.skipped("blink and drift", source.name, f"it has {stack.frames} frames")
    else:
        job.ledger.ran("blink step", source.name, job.limits.separation * typical, COUNTS)
    job.ledger.ran("noise", source.name, limit, COUNTS)
    job.ledger.skipped("level and response", source.name, "blindpix:detectreferences tests those")
    trend = job["DRIFT_THRESHOLD"] and job["DRIFT_THRESHOLD"] * (stack.frames - 1)
    mask = harris.classes(stack, typical, limit, trend, job.limits)
    silent = (stuck_in(stack) | unread_in(stack, source.staring)) & ~source.ignored
    high = source.read(0, 1).with_saturated()[0] > neighbourhood(
        stack.level, staring=source.staring
    )
    mask[silent] = np.where(high, Defect.HOT, Defect.DEAD)[silent]
    if harris.is_no_uniform_view(stack, mask):
        job.warn(
            f"{source.name} is no dark or flat stack, or the thresholds do not suit it. "
            "Choose dark frames or a black body, and check LAYOUT. For a scene use repairblinks."
            + (" DARK_LINES judges the dark lines at its end." if source.appended_dark else "")
        )
    return mask


def _blinks(job: Job, reader: StackReader, blinking: Array) -> Runs:
    """Follow the blinkers through every frame, and write the flags of their blinks."""
    source, runs, writer = reader.source, Runs(int(blinking.sum())), None
    if job.has("OUTPUT_FLAGS"):
        writer = job.writer("OUTPUT_FLAGS", flags_info(source.info), kind="flags")
    elif not blinking.any():
        return runs
    levels = reader.stack.two_levels(blinking)

    def decoded(series: Array, span: Span) -> tuple[Array, Array, Span]:
        unread = np.isnan(series)
        return (decode(series.T, np.ones(series.T.shape), levels).T == 1) & ~unread, unread, span

    for on, unread, span in reader.series(np.flatnonzero(blinking), decoded, 0.9):
        runs.add(on, unread)
        if writer is not None:
            flags = source.read(*span).flags
            flags[:, blinking] |= on * np.uint8(Flag.UNREPAIRED)
            writer.append(flags)
    return runs
