"""The report of `clean`."""

from __future__ import annotations

import numpy as np

from ...algorithms.codes import FLAG_NAMES, Array, Flag
from ...algorithms.model.fit import Fit
from ...algorithms.uniformity.corrector import Uniformity
from ...engine.job import Job
from ..pipeline.calibrate import KINDS
from .checks import checks_section, checks_sentence
from .comparison import Comparison
from .excerpt import unit_of
from .methods import cleaning_methods, corrected_for
from .page import Section, census, count, focal_plane, is_plain_map, percentage, write_page
from .stripes import stripes_section


def write_report(job: Job, shown: Comparison, mask: Array, calibration: str, found: Fit) -> None:
    """Write REPORT, once the output and the mask are saved."""
    after, changes, uniformity = shown.after, shown.changes, found.model.uniformity
    sentence, remains = shown.remains.measure(job)
    verdict = [*_verdict(job, shown, calibration, uniformity), checks_sentence(job), sentence]
    if job.ledger.searching and not job.ledger.tested:
        verdict.insert(0, "Nothing could be tested.")
    opening, details = shown.pictures()
    sections = [checks_section(job, after)]
    if not is_plain_map(job):
        sections.append(focal_plane(after, mask))
    sections += [_samples(job, shown), *details]
    if found.seen is not None:
        before = None if uniformity is None else shown.before
        sections.append(stripes_section(job, before, after, found.seen, mask))
    methods = cleaning_methods(job, after, changes, calibration, uniformity)
    title = "Cleaning of"
    write_page(job, after, title, verdict, sections, methods, remains=remains, opening=opening)


def _verdict(
    job: Job, shown: Comparison, calibration: str, uniformity: Uniformity | None
) -> list[str]:
    size = shown.changes.changed.size
    samples = size * shown.after.shape[0]
    changed = shown.changes.samples(Flag.REPAIRED)
    headline = (
        f"Repaired {count(changed, 'sample')}, {percentage(changed, samples)} of the recording."
    )
    verdict = [headline if changed else "No sample was repaired.", census(job, size)]
    if reason := corrected_for(job, shown.changes, uniformity):
        by = ""
        if uniformity is not None:
            sizes = uniformity.figures()
            rms = np.sqrt(np.mean(sizes.stripes_before**2 + sizes.banding_before**2))
            by = f" They changed by about {rms:.3g} RMS, in {unit_of(shown.after.info)}."
        verdict.append(f"The samples with flag 64 were corrected for {reason}.{by}")
    unusable = shown.changes.samples(Flag.UNUSABLE)
    others = f"All {'other ' * bool(changed or reason)}{'usable ' * bool(unusable)}samples"
    if calibration == "none":
        verdict.append(f"{others} are bit for bit the input.")
    else:
        verdict.append(f"{others} were only calibrated, to {KINDS[calibration]}.")
    if unusable:
        verdict.append(
            f"Not to be used: {count(unusable, 'sample')} ({percentage(unusable, samples)}), "
            "saturated, no-data, uncalibrated or beyond repair."
        )
    return verdict


def _samples(job: Job, shown: Comparison) -> Section:
    error, unit = job.results.get("EXPECTED_ERROR"), unit_of(shown.after.info)
    samples = int(np.prod(shown.after.shape, dtype=np.int64))
    if error is not None:
        text = (
            f"Expect a replaced sample to be off by {error:.3g} RMS, in {unit}. That is the error "
            "of the same repair when it is tried on good elements, and it includes their own noise."
        )
    elif shown.changes.samples(Flag.REPAIRED):
        text = "The error of these repairs was not measured in this run."
    else:
        text = "Nothing was repaired."
    rows = [
        (f"{bit}: {FLAG_NAMES[bit]}", f"{number:,}", percentage(number, samples))
        for bit, number in shown.changes.by_flag().items()
    ]
    table = [("Flag", "Samples", "Fraction"), *rows] if rows else []
    return Section("Repairs and their expected error", text, table=table)
