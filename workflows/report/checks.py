"""What a report's verdict rests on: the tests that ran, and those that did not."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...algorithms.evidence import COUNTS
from ...algorithms.stats import robust
from ...engine.job import Job
from ...engine.ledger import Check
from ...engine.sources import Source
from .excerpt import unit_of
from .page import Section, count


def checks_sentence(job: Job) -> str:
    """Count the tests, for the verdict."""
    skipped = sum(bool(check.skipped) for check in job.ledger.checks)
    made = count(len(job.ledger.checks) - skipped, "test")
    return f"{made} ran, and some were skipped: see below." if skipped else f"{made} ran."


def checks_section(job: Job, output: Source) -> Section:
    """List every test, with the smallest fault that it could have shown or why it was skipped."""
    rows = [
        (
            check.test,
            check.subject,
            f"Skipped: {check.skipped}." if check.skipped else _smallest(check, output),
        )
        for check in job.ledger.checks
    ]
    text = (
        "A fault that is smaller than a test's limit, or that only a skipped test could see, is "
        "still in the output. The limits are those of the median element, at best: a fault near "
        "its limit may be missed, and so may a small blink that is rare."
    )
    heading = ("Test", "In", "Smallest fault that could show")
    return Section("What was tested", text, table=[heading, *rows], numbers=False)


def _smallest(check: Check, output: Source) -> str:
    size = float(robust.median(np.abs(np.ravel(check.smallest)).astype(float)))
    if np.isnan(size):
        return "Ran; its limit is no single size."
    is_of_scene = check.subject == Path(output.name).name  # the references keep their own unit
    unit = check.unit.replace(COUNTS, unit_of(output.info)) if is_of_scene else check.unit
    return f"{np.format_float_positional(size, 3, fractional=False, trim='-')} {unit}"
