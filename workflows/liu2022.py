"""The masks of Liu et al. (2022), singly and as their union."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..algorithms.codes import Array, Defect, classify
from ..algorithms.detect import liu2022
from ..algorithms.errors import BlindpixError
from ..formats.reader import FileName
from .job import Job
from .options import Options, Results, chosen_rows
from .references import Reference, References
from .sources import Source

if TYPE_CHECKING:
    from typing_extensions import Unpack


def spectral_filter(
    *,
    input: FileName,
    output: FileName,
    threshold: float = liu2022.THRESHOLD,
    **options: Unpack[Options],
) -> Results:
    """Mask 1: elements that stand out from their column's filtered spectrum."""
    with _single_test("spectralfilter", input, output, threshold, options) as job:
        job.save_mask(_spectral_mask(Reference(job, job.source("INPUT")), threshold))
    return job.results


def spatial_noise(
    *,
    input: FileName,
    output: FileName,
    threshold: float = liu2022.THRESHOLD,
    **options: Unpack[Options],
) -> Results:
    """Mask 2: elements whose noise stands out from their band's."""
    with _single_test("spatialnoise", input, output, threshold, options) as job:
        job.save_mask(_noise_mask(Reference(job, job.source("INPUT")), threshold))
    return job.results


def response_slope(
    *,
    cold: FileName,
    warm: FileName,
    output: FileName,
    imaging_rows: str | None = None,
    **options: Unpack[Options],
) -> Results:
    """Mask 3: elements whose calibration slope is negative or infinite."""
    with Job(
        "responseslope",
        inputs={"COLD": cold, "WARM": warm},
        outputs={"OUTPUT": output},
        settings={"imaging_rows": imaging_rows},
        **options,
    ) as job:
        job.save_mask(_slope_mask(References(job), imaging_rows))
    return job.results


def union_mask(job: Job, references: References, imaging_rows: str | None) -> Array:
    """Return masks 1 and 2 of both references, and mask 3, with the most telling class of each."""
    pair = references.pair("METHOD=liu2022")
    masks = [_slope_mask(references, imaging_rows)]
    for reference in pair:
        if reference.source.shape[0] > 1:
            masks.append(_noise_mask(reference, liu2022.THRESHOLD))
        else:
            job.warn(f"{reference.name} has one frame, so its noise test was skipped.")
    masks += [_spectral_mask(reference, liu2022.THRESHOLD) for reference in pair]
    return np.select([mask != 0 for mask in masks], masks, 0).astype(np.uint16)


def require_spectrum(source: Source) -> None:
    """Refuse a recording with too few rows for the paper's filters."""
    rows = int((~source.ignored.all(1)).sum())
    if rows < liu2022.LEAST_ROWS:
        raise BlindpixError(
            f"{source.name} has {rows} usable band(s), and the spectral filter of liu2022 needs "
            f"{liu2022.LEAST_ROWS}. Choose an adaptive method."
        )


def _single_test(
    tool: str, input: FileName, output: FileName, threshold: float, options: Options
) -> Job:
    settings = {"threshold": threshold}
    return Job(
        tool, inputs={"INPUT": input}, outputs={"OUTPUT": output}, settings=settings, **options
    )


def _spectral_mask(reference: Reference, threshold: float) -> Array:
    require_spectrum(reference.source)
    ignored = reference.source.ignored
    rows = ~ignored.all(1)
    mean = np.where(ignored, np.nan, reference.moments.mean)[rows]
    outliers = np.zeros(ignored.shape, bool)
    outliers[rows] = liu2022.spectral_outliers(mean, threshold=threshold)
    # An element that is saturated in every frame has no mean, and stands out all the more.
    missing = np.isnan(mean) & ~ignored[rows]
    rare = (missing.mean(0) < 0.25) & (missing.mean(1, keepdims=True) < 0.25)
    outliers[rows] |= missing & rare
    return classify((outliers, Defect.OUTLIER))


def _noise_mask(reference: Reference, threshold: float) -> Array:
    if reference.source.shape[0] < 2:
        raise BlindpixError(f"{reference.name} has one frame. To measure noise, record several.")
    noise = np.where(reference.source.ignored, np.nan, reference.moments.deviation)
    return classify((liu2022.noise_outliers(noise, threshold=threshold), Defect.NOISY))


def _slope_mask(references: References, imaging_rows: str | None) -> Array:
    source = references.pair("responseslope")[0].source
    cold, warm = references.means
    warm = warm + liu2022.monitor_drift(cold, warm, references.monitor)
    infinite, negative = liu2022.slope_faults(cold, warm)
    tested = ~source.ignored
    if imaging_rows:
        rows = chosen_rows("IMAGING_ROWS", imaging_rows, source.name, len(cold), source.layout)
        tested = tested & rows[:, None]
    return classify((infinite & tested, Defect.DEAD), (negative & tested, Defect.INVERTED))
