"""Dead and overheated elements, after GB/T 17444."""

from __future__ import annotations

import numpy as np

from ..algorithms.calibration.levels import lit_rows
from ..algorithms.codes import Defect
from ..algorithms.errors import BlindpixError
from ..algorithms.published import standard
from ..engine.job import Job
from ..workflows.pipeline.series import measure_series
from .common import shared
from .common.parameters import Choice, Result
from .common.tool import REFERENCES, tool

_FRAMES_FOR_NOISE = 16  # with fewer, a good element's noise doubles by chance too often


@tool(
    id="gbt17444",
    title="Measure operability (after GB/T 17444)",
    group=REFERENCES,
    help="""
        Marks an element dead if its response, warm minus cold, is too small a fraction of the mean.
        Marks it noisy, which the standard calls overheated, if its noise before the cold
        reference is too many times the mean. A spectrometer's means are taken band by band.

        Choose it to quote an array's operability in the usual terms. blindpix:detectreferences
        finds more kinds of fault.

        After GB/T 17444, whose limits we know at second hand: this is no certified test.""",
    tags=("standard", "operability", "dead pixel", "overheated", "black body", "test bench"),
    parameters=(
        shared.COLD,
        shared.WARM,
        shared.LAYOUT,
        Choice(
            "THRESHOLDS",
            "Thresholds",
            "half-double: below 1/2 of the mean response or above 2 times the mean noise, as in "
            "the 2013 edition. tenth-tenfold: 1/10 and 10 times, as papers quote them.",
            labels={
                "half-double": "Half the response, double the noise (2013 edition)",
                "tenth-tenfold": "A tenth of the response, tenfold the noise",
            },
            choices=tuple(standard.LIMITS),
        ),
        *shared.READING,
        shared.MASK_AS_OUTPUT,
    ),
    results=(
        *shared.MASK_COUNTS,
        Result("DEAD_COUNT", "Dead elements"),
        Result("OVERHEATED_COUNT", "Overheated elements"),
        Result("OPERABILITY", "Fraction of the elements that are neither, from 0 to 1"),
    ),
)
def gbt17444(job: Job) -> None:
    dim, bright = job.source("COLD"), job.source("WARM")
    series = measure_series(job, "the pair COLD and WARM", [dim, bright], 2)
    if series.sources[0] is not dim:
        raise BlindpixError(
            f"WARM, {bright.name}, is dimmer than COLD, {dim.name}. They look swapped: "
            "exchange them."
        )
    if dim.shape[0] < _FRAMES_FOR_NOISE:
        verdict = "was skipped" if dim.shape[0] == 1 else "may raise false alarms"
        job.warn(
            f"{dim.name} has {dim.shape[0]} frame(s), so the noise test {verdict}. Record "
            f"{_FRAMES_FOR_NOISE} or more."
        )
    response = np.nan_to_num(series.levels[1] - series.levels[0])
    judged = ~dim.ignored
    if not dim.staring:
        lit = lit_rows(series.levels, series.saturation)
        if skipped := np.count_nonzero(~lit & judged.any(1)):
            job.warn(f"{skipped:,} unlit or saturated bands of {bright.name} were not judged.")
        judged &= lit[:, None]
    if not judged.any():
        raise BlindpixError(
            f"No band responds evenly between {dim.name} and {bright.name}. Choose views that "
            "light the whole array, and check LAYOUT."
        )
    response, noise = np.where(judged, [response, series.noise[0]], np.nan)
    limits = standard.LIMITS[job["THRESHOLDS"]]
    mask = standard.standard_classes(response, noise, limits, staring=dim.staring)
    job.save_mask(mask)
    dead, overheated = (int((mask == kind).sum()) for kind in (Defect.DEAD, Defect.NOISY))
    operability = 1 - (dead + overheated) / int(judged.sum())
    job.results.update(DEAD_COUNT=dead, OVERHEATED_COUNT=overheated, OPERABILITY=operability)
    job.info(f"Operability: {operability:.3%} of {judged.sum():,} elements.")
