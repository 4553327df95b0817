"""A paragraph for a paper's methods, from one run's settings and counts, and what to cite."""

from __future__ import annotations

import numpy as np

from ...algorithms.codes import Flag
from ...algorithms.kind import Kind
from ...algorithms.published import citations
from ...algorithms.uniformity.corrector import Uniformity
from ...engine.about import version
from ...engine.job import Job
from ...engine.sources import Source
from ..pipeline.calibrate import BY_DARK, KINDS
from .changes import Changes
from .excerpt import unit_of
from .page import Methods, count, is_plain_map, percentage, size_of

_REPAIRS = {
    Flag.RESCALED: "{} of miscalibrated elements were corrected by a fitted gain and offset",
    Flag.BLINK_REMOVED: "{} lost the step of a random telegraph signal (Harris et al.)",
    Flag.PASSING_FAULT: "{} with a transient fault were replaced",
}


def cleaning_methods(
    job: Job, source: Source, changes: Changes, calibration: str, uniformity: Uniformity | None
) -> Methods:
    """Describe a run of `clean`, whose output is `source`."""
    paper = job["METHOD"] == "liu2022"
    method = "the method of Liu et al. (2022)" if paper else "its adaptive method"
    sentences = [
        f"The recording, {size_of(source)}, was cleaned with Blindpix {version()}, by {method}.",
        *_detection(job, source),
        *_calibration(job, calibration),
    ]
    if reason := corrected_for(job, changes, uniformity):
        sentences.append(f"The data were corrected for {reason}.")
    sentences += _repairs(job, source, changes, paper)
    if job.has("OUTPUT_UNCERTAINTY"):
        sentences.append(
            "Each sample was given a standard uncertainty, from its element's noise and the "
            "errors of its calibration and repair."
        )
    return Methods(sentences, _cited(sentences))


def survey_methods(job: Job, source: Source) -> Methods:
    """Describe a run of `blinkers`."""
    sentences = [
        f"A dark or flat stack, {size_of(source)}, was examined with Blindpix {version()}.",
        "Elements were classed by their mean, their variance and the levels of their series, "
        "building on Harris et al.",
        _marked(job, source),
    ]
    return Methods(sentences, _cited(sentences))


def _cited(sentences: list[str]) -> list[str]:
    works = citations.LIU_2022, citations.DEMPSTER, citations.HARRIS
    return [work for work in works if f"{work.split(',')[0]} et al." in " ".join(sentences)]


def _detection(job: Job, source: Source) -> list[str]:
    if not job.ledger.searching:
        sentences = ["No fault was sought."]
    elif not job.ledger.tested:
        sentences = ["The data were too few for any test of the detector."]
    else:
        tests = list(dict.fromkeys(each.test for each in job.ledger.checks if not each.skipped))
        given = [
            f"{name} of {count(job.recordings(key)[0].shape[0], 'frame')}"
            for key, name in (
                ("COLD", "a cold or dark reference"),
                ("WARM", "a warm or white reference"),
                ("DARK", "a dark stack"),
            )
            if job.has(key)
        ]
        level = f" at {job['SENSITIVITY']} sensitivity" if job["METHOD"] == "adaptive" else ""
        tested = "Detector elements" if job.ledger.has_elements else "The samples of the map"
        sentences = [
            f"{tested} were tested{level}, with "
            f"{_listed(['the scene', *given])}. The tests were: {', '.join(tests)}."
        ]
    if job.has("MASK"):
        sentences.append("A given mask of faulty elements was applied.")
    if kept := int(np.count_nonzero(job.ledger.kept)):
        sentences.append(f"Elements known to be good, {kept:,} in all, were exempt.")
    return sentences if is_plain_map(job) else [*sentences, _marked(job, source)]


def _marked(job: Job, source: Source) -> str:
    bad, blinking = job.results["BAD_COUNT"], job.results["BLINKING_COUNT"]
    elements, left = int((~source.ignored).sum()), int(source.ignored.sum())
    aside = f"Telemetry, excluded rows and bad bands, {count(left, 'element')}, were left alone. "
    return (aside if left else "") + (
        f"Of {count(elements, 'element')}, {bad:,} ({percentage(bad, elements)}) were marked as "
        f"bad and {blinking:,} ({percentage(blinking, elements)}) as blinking."
    )


def _calibration(job: Job, kind: str) -> list[str]:
    if kind == "none":
        return ["No calibration was applied."]
    if kind in BY_DARK:
        return [f"The output is in {KINDS[kind]}."]
    by = "the two references"
    if kind == "radiance":
        by = (
            f"black bodies at {job['COLD_TEMPERATURE']:g} K and {job['WARM_TEMPERATURE']:g} K, of "
            f"emissivity {job['BLACKBODY_EMISSIVITY']:g}"
        )
    elif kind == "reflectance":
        by += f", with a panel reflectance of {job['PANEL_REFLECTANCE']:g}"
    return [f"Each element was calibrated to {KINDS[kind]} by a two-point fit to {by}."]


def origin_of_correction(job: Job) -> str:
    """Say where the correction of the non-uniformity came from."""
    return "a correction from another recording" if job.has("CORRECTION") else "a fit to the scene"


def corrected_for(job: Job, changes: Changes, found: Uniformity | None) -> str:
    """Say what the samples with flag 64 were corrected for, or return "" if there are none."""
    if found is None or not found.significant:
        if not changes.samples(Flag.UNIFORMITY):
            return ""
        if job.ledger.on_map and job["UNIFORMITY"] == "on":
            return "slanting stripes, by a fit to the scene along their direction"
        return "the slow drift of some offsets"
    parts = {
        f"residual non-uniformity, by {origin_of_correction(job)}": found.has_pattern,
        "readout banding, frame by frame": found.banding is not None,
        "stripes that vary along their length": found.varying is not None,
    }
    return ", and for ".join(name for name, applied in parts.items() if applied)


def _repairs(job: Job, source: Source, changes: Changes, paper: bool) -> list[str]:
    samples = source.shape[0] * int((~source.ignored).sum())
    if paper:
        by = "the mean of their good neighbours"
    elif source.staring or source.plane[0] == 1:
        by = "a prediction from the neighbouring pixels"
    elif source.kind is Kind.BANDS:
        by = "a prediction from the neighbouring pixels and the other bands"
    else:
        by = (
            "their conditional mean given the pixel's other bands and its neighbours, under a "
            "covariance fitted by expectation-maximisation (Dempster et al. 1977)"
        )
    repairs = {Flag.REPLACED: f"{{}} of bad elements were replaced by {by}", **_REPAIRS}
    parts = [
        text.format(f"{number:,}")
        for bit, text in repairs.items()
        if (number := changes.samples(bit))
    ]
    repaired = changes.samples(Flag.REPAIRED)
    sentences = [
        f"Of {count(samples, 'sample')}, {repaired:,} ({percentage(repaired, samples)}) were "
        f"repaired: {'; '.join(parts)}."
        if repaired
        else "No sample was repaired."
    ]
    if (error := job.results.get("EXPECTED_ERROR")) is not None:
        sentences.append(
            f"On good elements the replacement erred by {error:.3g} RMS, in "
            f"{unit_of(source.info)}, including their own noise."
        )
    if unusable := int(changes.unusable[~source.ignored].sum()):
        sentences.append(f"Saturated, missing or unrepaired samples numbered {unusable:,}.")
    return sentences


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
