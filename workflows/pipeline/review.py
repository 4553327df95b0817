"""The user's say in a search for faults, and the account that the search gives of itself."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...algorithms.codes import Array, Defect
from ...algorithms.detect.layout import BY_WAVELENGTHS
from ...algorithms.detect.third_axis import third_axis
from ...algorithms.errors import BlindpixError
from ...algorithms.evidence import Evidence, Measure, judge
from ...algorithms.sensitivity import at_sensitivity
from ...engine.job import Job
from ...engine.layout import excerpt
from ...engine.sources import FileSource, Source
from ...formats.masks.element_lists import read_elements
from ...formats.masks.evidence_table import write_evidence
from ...formats.masks.rasters import Mask, read_kept
from ...formats.raster.layout import describe_plane
from ...formats.raster.reader import is_plain_text

Action = Callable[[int, bool], str]  # from a mask's value, and whether the element was rescaled

_GIVEN = Measure("listed in MASK", "mask code")
_LEAST_BANDS = 16  # from which the data may contradict the user
_FEW = 10  # marked elements, which are plausible in an array of any size


def begin_review(job: Job, source: Source) -> Array:
    """Put the tool's KEEP, DETECT and SENSITIVITY in force. Return MASK, less KEEP."""
    ledger, mask = job.ledger, job.mask(source)
    job.limits = at_sensitivity(job.limits, job.parameters.get("SENSITIVITY", "normal"))
    if job.has("EVIDENCE"):
        ledger.evidence = Evidence(source.plane)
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
    job: Job, mask: Array, key: str = "OUTPUT", *, done: Action = lambda *_: "marked"
) -> None:
    """Write the mask as `key`, and EVIDENCE. Warn if the search says little or is not credible."""
    ledger, marked = job.ledger, np.count_nonzero(mask)
    job.save_mask(mask, key)
    if ledger.searching and not ledger.tested:
        reasons = "; ".join(dict.fromkeys(f"{c.subject}: {c.skipped}" for c in ledger.checks))
        job.warn(
            f"Nothing could be tested ({reasons}). Only elements that are stuck or give no "
            "reading could be marked, and any other may be faulty too. Give references, or a "
            "longer recording."
        )
    if ledger.searching and marked > max(job.limits.implausible * mask.size, _FEW):
        job.warn(
            f"{marked / mask.size:.0%} of the elements are marked, far more than fail in a working "
            "detector. Check AXES, LAYOUT, METHOD and the references before you use the result."
        )
    if bands := ", ".join(str(band + 1) for band in sorted(ledger.doubtful)):
        job.warn(
            f"A sharp line stays in band(s) {bands}. It may be a faulty element's trace, but on "
            "these cells a real line could look the same. Look at it, and if it follows the "
            "track, leave out that band or clean the recording before it is resampled."
        )
    if ledger.evidence is not None:
        rescaled = np.broadcast_to(ledger.rescaled, mask.shape).flat
        write_evidence(
            job.document("EVIDENCE"),
            ledger.evidence.reclassed(mask),
            job.layout,
            lambda at, code: done(code, rescaled[at]),
        )


def repaired(code: int, rescaled: bool) -> str:
    """Say what a tool that repairs all faults did."""
    if code & Defect.BAD:
        return "rescaled" if rescaled else "replaced"
    return blinks_repaired(code, rescaled)


def blinks_repaired(code: int, _: bool) -> str:
    """Say what a tool that repairs only transients did."""
    return "repaired while it blinks" if code & Defect.BLINKING else "marked"


def warn_of_layout(job: Job, source: FileSource) -> None:
    """Warn if the user has video read as a push-broom cube, or the reverse."""
    if not job.layout_is_given or source.info.shape[0] < _LEAST_BANDS:
        return
    found = BY_WAVELENGTHS
    if not source.info.has_spectrum:
        found = third_axis(excerpt(source.recording), job.limits)
    if found.layouts and found.sure and ("staring" in found.layouts) != source.staring:
        job.warn(
            f"{source.name} looks like {'a push-broom cube' if source.staring else 'video'}: "
            f"{found.reason}. If so, choose LAYOUT={found.layouts[0]}, or good samples will "
            "be changed."
        )


def _kept(job: Job, source: Source) -> Array:
    if (path := job.file("KEEP")) and is_plain_text(path):
        return _listed(job, path, source)
    job.add_input("KEEP", job["KEEP"])
    raster = job.recordings("KEEP")[0]
    kept = read_kept(raster)
    layout = raster.info.recorded("LAYOUT") if raster.info.recorded("KIND") == "mask" else None
    Mask(raster.name, kept, layout).require_fit(source.name, source.plane, source.layout)
    return kept


def _listed(job: Job, path: Path, source: Source) -> Array:
    elements, reading = read_elements(path, "auto", source.layout)
    job.info(f"{path} is read as {reading}.")
    kept, places = np.zeros(source.plane, bool), np.transpose(elements[:2])
    if elements.plane not in (None, source.plane) or ((places < 0) | (places >= kept.shape)).any():
        raise BlindpixError(
            f"KEEP, {path}, does not fit the {describe_plane(source.plane, source.layout)} of "
            f"{source.name}. Choose a list for this detector, and check what it counts from."
        )
    kept[elements.rows, elements.columns] = True
    return kept
