"""The steps of Liu et al. (2022): their masks, their calibration and their second stage."""

from __future__ import annotations

import numpy as np

from ...algorithms.block import Block
from ...algorithms.codes import Array, Defect
from ...algorithms.errors import BlindpixError
from ...algorithms.evidence import UNREAD, Evidence, Outcome, judge
from ...algorithms.published import liu2022
from ...algorithms.published.liu2022_spikes import remove_spikes
from ...algorithms.stats.gain_offset import scaled
from ...engine.job import Job
from ...engine.options import chosen_rows
from ...engine.sources import Source
from .calibrate import BY_DARK, Calibrated, Calibration, by_dark, by_two_points
from .detector import Marking
from .references import Reference, References


def union_mask(job: Job, references: References, imaging_rows: str | None) -> Array:
    """Return masks 1 and 2 of both references, and mask 3, with the most telling class of each."""
    pair = references.pair("METHOD=liu2022")
    found = slope_faults(references, imaging_rows)
    job.ledger.ran(liu2022.SLOPE.test, "the references")
    for reference in pair:
        if reference.source.shape[0] > 1:
            found += noise_faults(reference, liu2022.THRESHOLD)
            job.ledger.ran(
                liu2022.NOISE.test, reference.name, liu2022.THRESHOLD, liu2022.NOISE.unit
            )
        else:
            job.warn(f"{reference.name} has one frame, so its noise test was skipped.")
            job.ledger.skipped(liu2022.NOISE.test, reference.name, "it has one frame")
    for reference in pair:
        found += spectral_faults(reference, liu2022.THRESHOLD)
        _ran_spectral(job, reference.name)
    return job.ledger.enter(found)


def _ran_spectral(job: Job, subject: str) -> None:
    job.ledger.ran(liu2022.SPECTRAL.test, subject, liu2022.THRESHOLD, liu2022.SPECTRAL.unit)


def require_spectrum(source: Source) -> None:
    """Refuse a recording with too few rows for the paper's filters."""
    rows = int((~source.ignored.all(1)).sum())
    if rows < liu2022.LEAST_ROWS:
        raise BlindpixError(
            f"{source.name} has {rows} usable band(s), and the spectral filter of liu2022 needs "
            f"{liu2022.LEAST_ROWS}. Choose an adaptive method."
        )


def spectral_faults(reference: Reference, threshold: float) -> Evidence:
    """Mask 1: elements that stand out from their column's filtered spectrum."""
    require_spectrum(reference.source)
    ignored, axis = reference.source.ignored, reference.source.spectral_axis
    rows, mean = axis.rows(ignored), np.where(ignored, np.nan, reference.moments.mean)
    mean = scaled(axis.physical, mean)[rows]
    outliers = liu2022.spectral_outliers(mean, threshold=threshold)
    # An element that is saturated in every frame has no mean, and stands out all the more.
    missing = np.isnan(mean) & ~ignored[rows]
    rare = (missing.mean(0) < 0.25) & (missing.mean(1, keepdims=True) < 0.25)
    found = judge(
        (outliers, Defect.OUTLIER), (Outcome(UNREAD, 0, 1, missing & rare), Defect.OUTLIER)
    )
    return found.placed(np.ix_(rows, np.arange(ignored.shape[1])), ignored.shape)


def noise_faults(reference: Reference, threshold: float) -> Evidence:
    """Mask 2: elements whose noise stands out from their band's."""
    if reference.source.shape[0] < 2:
        raise BlindpixError(f"{reference.name} has one frame. To measure noise, record several.")
    noise = np.where(reference.source.ignored, np.nan, reference.moments.deviation)
    return judge((liu2022.noise_outliers(noise, threshold=threshold), Defect.NOISY))


def slope_faults(references: References, imaging_rows: str | None) -> Evidence:
    """Mask 3: elements whose calibration slope is negative or infinite."""
    source = references.pair("responseslope")[0].source
    cold, warm = references.means
    warm = warm + liu2022.monitor_drift(cold, warm, references.monitor)
    infinite, negative = liu2022.slope_faults(cold, warm)
    tested = ~source.ignored
    if imaging_rows:
        rows = chosen_rows("IMAGING_ROWS", imaging_rows, source.name, len(cold), source.layout)
        tested = tested & rows[:, None]
    return judge((infinite & tested, Defect.DEAD), (negative & tested, Defect.INVERTED))


def paper_calibration(
    job: Job, source: Source, references: References, mask: Array, wanted: Calibration
) -> Calibrated:
    """Calibrate by plain means, if calibration is wanted."""
    if wanted.kind == "none":
        return Calibrated()
    if wanted.kind in BY_DARK:
        return by_dark(job, source, references, mask, wanted)
    references.pair(f"CALIBRATION={wanted.kind}")
    to_values = wanted.gain_offset(references.paper_response(mask), source)
    return by_two_points(job, source, to_values, wanted.kind, references, by_frame=False)


def without_spikes(job: Job, source: Source, mask: Array) -> tuple[Source, Array]:
    """Return `source` after the second stage, and a mask that is complete once that is read."""
    require_spectrum(source)
    if job.ledger.searching:
        _ran_spectral(job, source.name)
    spared, axis = job.ledger.spared(mask), source.spectral_axis

    def treat(block: Block) -> Block:
        with block.sparing(spared):
            stage.mark(remove_spikes(block, source.ignored, axis) & ~spared)
        return block

    stage = Marking(job, source, mask, treat=treat)
    return stage, stage.mask
