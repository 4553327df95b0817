"""The user's say in a search for faults, and the account that the search gives of itself."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.evidence import Evidence, Measure, judge
from ...algorithms.sensitivity import at_sensitivity
from ...engine.job import Job
from ...engine.sources import Source
from ...formats.masks.element_lists import read_elements
from ...formats.masks.evidence_table import write_evidence
from ...formats.masks.rasters import Mask, read_plane
from ...formats.raster.reader import is_plain_text
from .placement import placed

_GIVEN = Measure("listed in MASK", "mask code")


def begin_review(job: Job, source: Source) -> Array:
    """Put the tool's KEEP, DETECT and SENSITIVITY in force. Return MASK, less KEEP."""
    ledger, mask = job.ledger, job.mask(source)
    job.limits = at_sensitivity(job.limits, job.parameters.get("SENSITIVITY", "normal"))
    if job.has("EVIDENCE"):
        ledger.evidence = Evidence.none(source.plane)
    if job.has("KEEP"):
        ledger.kept = _kept(job, source)
        job.info(
            f"KEEP holds {ledger.kept.sum():,} element(s), {(ledger.kept & (mask != 0)).sum():,} "
            "of them in MASK. They are neither marked nor repaired."
        )
    if not job.parameters.get("DETECT", True):
        ledger.searching = False
        ledger.skipped("every test", source.name, "DETECT is off")
    return ledger.enter(judge((_GIVEN.above(mask, 0), mask)))


def end_review(
    job: Job, mask: Array, key: str = "OUTPUT", action: Callable[[int], str] = lambda _: "marked"
) -> None:
    """Write the mask as `key`, and EVIDENCE. `action` says what was done about a mask's value."""
    job.save_mask(mask, key)
    if job.ledger.evidence is not None:
        evidence = job.ledger.evidence.reclassed(mask)
        write_evidence(job.document("EVIDENCE"), evidence, job.layout, action)


def _kept(job: Job, source: Source) -> Array:
    path = Path(job["KEEP"])
    if is_plain_text(path):
        elements, reading = read_elements(path, "auto", source.layout)
        job.info(f"{path} is read as {reading}.")
        listed = elements._replace(codes=np.ones(len(elements.rows), int))
        return placed(job, str(path), listed, source.plane, (0, 0), False) != 0
    job.add_input("KEEP", path)
    raster = job.recordings("KEEP")[0]
    values = read_plane(raster)
    layout = raster.info.recorded("LAYOUT") if raster.info.recorded("KIND") == "mask" else None
    Mask(raster.name, values, layout).require_fit(source.name, source.plane, source.layout)
    return np.asarray((np.abs(values) > 0) & (values != raster.info.nodata))
