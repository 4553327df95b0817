"""The test bench: response templates, GB/T 17444 and the spectral angle."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..algorithms import robust
from ..algorithms.bench import standard, template
from ..algorithms.codes import DEFECT_NAMES, Array, Defect
from ..algorithms.errors import BlindpixError, require_choice
from ..formats.layout import axis_names, first_number
from ..formats.reader import FileName
from ..formats.tables import write_table
from .job import Job
from .options import Options, Results
from .series import measure_series

if TYPE_CHECKING:
    from typing_extensions import Unpack

NORMALS = ("local", "array")
_FRAMES_FOR_NOISE = 16  # with fewer, a good element's noise doubles by chance too often
_LIT_FROM = 2.0  # a band's response, over its scatter from element to element


def response_template(
    *,
    output: FileName,
    gain_series: Sequence[FileName] | None = None,
    rate_series: Sequence[FileName] | None = None,
    table: FileName | None = None,
    tolerance: float | None = None,
    normal: str = "local",
    **options: Unpack[Options],
) -> Results:
    """Class the elements that leave the normal response in either series, given in any order."""
    require_choice("NORMAL", normal, NORMALS)
    if tolerance is not None and not tolerance > 0:
        raise BlindpixError(f"TOLERANCE cannot be {tolerance:g}. Give it in DN, or omit it.")
    inputs = {"GAIN_SERIES": gain_series, "RATE_SERIES": rate_series}
    if not (gain_series or rate_series):
        raise BlindpixError("There is no series. Choose GAIN_SERIES, RATE_SERIES or both.")
    with Job(
        "responsetemplate",
        inputs=inputs,
        outputs={"OUTPUT": output},
        documents={"TABLE": table},
        settings={"tolerance": tolerance, "normal": normal},
        **options,
    ) as job:
        given = {key: job.series(key) for key in inputs if job.has(key)}
        first, *others = (sources[0] for sources in given.values())
        for other in others:
            other.require_plane_of(first)
        classes = dict.fromkeys(inputs, np.zeros(first.plane, np.uint16))
        for key, sources in given.items():
            series = measure_series(job, key, sources, 2)
            if len(series.levels) < 3:
                job.warn(f"{key} has only two levels, too few to show a bent response. Add more.")
            job.info(f"{key}, dimmest first: {', '.join(s.name for s in series.sources)}.")
            if normal == "local":
                usual = template.local_normal(series.levels, staring=first.staring)
            else:
                usual = template.array_normal(series.levels)
            job.check_cancel()
            found = template.template_classes(
                series.levels,
                usual,
                tolerance=tolerance,
                ceiling=series.ceiling,
                staring=first.staring,
            )
            classes[key] = np.where(first.ignored, 0, found)
        mask = template.merged(*classes.values())
        job.save_mask(mask)
        if job.has("TABLE"):
            _write_coordinates(job, mask, {key: classes[key] for key in given})
    return job.results


def _write_coordinates(job: Job, mask: Array, classes: Mapping[str, Array]) -> None:
    _, row_name, column_name = axis_names(job.layout)
    first = first_number(row_name)
    names = [f"{column_name}_from_0", f"{row_name}_from_{first}", "code", "class"]
    names += [f"class_in_{key.lower()}" for key in classes]
    rows = (
        [int(column), int(row) + first, int(mask[row, column])]
        + [DEFECT_NAMES.get(int(plane[row, column]), "good") for plane in (mask, *classes.values())]
        for row, column in np.argwhere(mask)
    )
    write_table(job.document("TABLE"), names, rows)


def gbt17444(
    *,
    cold: FileName,
    warm: FileName,
    output: FileName,
    thresholds: str = "half-double",
    **options: Unpack[Options],
) -> Results:
    """Mark dead and overheated elements, and report the share that is neither."""
    require_choice("THRESHOLDS", thresholds, tuple(standard.LIMITS))
    with Job(
        "gbt17444",
        inputs={"COLD": cold, "WARM": warm},
        outputs={"OUTPUT": output},
        settings={"thresholds": thresholds},
        **options,
    ) as job:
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
            lit = robust.median(response) > _LIT_FROM * robust.spread(response)
            lit &= robust.median(series.levels[1]) < series.ceiling
            if skipped := np.count_nonzero(~lit & judged.any(1)):
                job.warn(f"{skipped:,} unlit or saturated bands of {bright.name} were not judged.")
            judged &= lit[:, None]
        if not judged.any():
            raise BlindpixError(
                f"No band responds evenly between {dim.name} and {bright.name}. Choose views that "
                "light the whole array, and check LAYOUT."
            )
        response, noise = np.where(judged, [response, series.noise[0]], np.nan)
        limits = standard.LIMITS[thresholds]
        mask = standard.standard_classes(response, noise, limits, staring=dim.staring)
        job.save_mask(mask)
        dead, overheated = (int((mask == kind).sum()) for kind in (Defect.DEAD, Defect.NOISY))
        operability = 1 - (dead + overheated) / int(judged.sum())
        job.results.update(DEAD_COUNT=dead, OVERHEATED_COUNT=overheated, OPERABILITY=operability)
        job.info(f"Operability: {operability:.3%} of {judged.sum():,} elements.")
    return job.results


def spectral_angle(
    *,
    inputs: Sequence[FileName],
    output: FileName,
    threshold: float = standard.ANGLE_THRESHOLD,
    angle: float | None = None,
    **options: Unpack[Options],
) -> Results:
    """Mark the elements whose readings over several temperatures differ in shape from usual."""
    with Job(
        "spectralangle",
        inputs={"INPUTS": inputs},
        outputs={"OUTPUT": output},
        settings={"threshold": threshold, "angle": angle},
        **options,
    ) as job:
        series = measure_series(job, "INPUTS", job.series("INPUTS"), 3)
        first = series.sources[0]
        mask = standard.angle_classes(
            series.levels,
            threshold=threshold,
            angle=angle,
            ceiling=series.ceiling,
            staring=first.staring,
        )
        job.save_mask(np.where(first.ignored, 0, mask))
    return job.results
