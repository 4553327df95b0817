"""Repair of the elements that a mask names."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...algorithms.block import Block
from ...algorithms.codes import Array, Defect, Flag, has
from ...algorithms.repair.classic import neighbours_fill, spatial_fill
from ...algorithms.repair.fill import Fill
from ...algorithms.repair.quadratic import quadratic_fill
from ...engine.job import Job
from ...engine.sources import FileSource, Source, Stage
from .detector import FittedDetector, spectral_axis
from .rescale import rescaled

_TRIAL_FRAMES = 16  # on which the parabolas are tried


def faulty_elements(mask: Array, source: Source, *, blinking: bool = False) -> Array:
    """Tell which elements need a repair in every frame."""
    return has(mask, Defect.BAD | Defect.BLINKING * blinking) & ~source.ignored


def fixed_repairs(
    job: Job, detector: FittedDetector, method: str, *, replace_blinking: bool = False
) -> tuple[Source, Fill]:
    """Return the source with its miscalibrated elements rescaled, and the fill of the others."""
    source, mask = detector.source, detector.mask
    wanted = faulty_elements(mask, source, blinking=replace_blinking)
    skewed = wanted & ~has(mask, Defect.NEVER_TRUST | Defect.BLINKING * replace_blinking)
    mended = np.zeros(source.plane, bool)
    if method in ("adaptive", "rescale") and skewed.any():
        reference = _fill(detector, wanted, mended, method)
        source, mended = rescaled(job, source, skewed, wanted | (mask != 0), reference)
        job.ledger.rescaled = mended
    elif method == "rescale" and wanted.any():
        job.warn("MASK marks no element as only miscalibrated: all are replaced, none rescaled.")
    job.ledger.replaced = wanted & ~mended
    return source, _fill(detector, job.ledger.replaced, mended, method, job)


def _fill(
    detector: FittedDetector, wanted: Array, mended: Array, method: str, job: Job | None = None
) -> Fill:
    """A `job` is told the expected error, which only the adaptive fill has."""
    source, correction = detector.source, detector.correction
    unusable, axis = wanted | source.ignored, spectral_axis(source)
    if method == "adaptive" and wanted.any():
        adaptive = detector.fill(wanted, mended)
        if job is not None:
            _report(job, *adaptive.expected_error())
        return adaptive.fill.after(correction)
    if method == "neighbours":
        fill = axis.in_order(neighbours_fill, wanted, unusable)
    elif method == "spectral":
        fill = axis.interpolation(wanted, unusable)
    elif method == "quadratic" and wanted.any():
        frames = detector.model.frames
        frames = frames[:: -(-len(frames) // _TRIAL_FRAMES)]
        frames = frames if axis.physical is None else axis.physical.apply(frames)
        fill = quadratic_fill(frames, wanted, unusable)
    else:
        return spatial_fill(wanted, unusable, staring=source.staring).after(correction)
    return fill.after(axis.after(correction))


def _report(job: Job, error: float, untried: int) -> None:
    if np.isfinite(error):
        job.results["EXPECTED_ERROR"] = error
        job.info(
            f"Tried on good elements, the repair errs by {error:.3g} RMS, their own noise included."
        )
    if untried:
        job.info(f"The error of {untried:,} repaired element(s) is unknown: none like it is good.")


def blanked(source: Source, wanted: Array) -> Source:
    """Mark `wanted` as no-data. A raster without such a value gets NaN, or an end of its type."""
    dtype, nodata = source.info.dtype, source.info.nodata
    if nodata is None and dtype.kind == "f":
        nodata = np.nan
    elif nodata is None:
        nodata = np.iinfo(dtype).max if dtype.kind == "u" else np.iinfo(dtype).min

    def treat(block: Block) -> Block:
        block.values[:, wanted] = nodata
        block.flags[:, wanted] |= Flag.REPLACED | Flag.UNREPAIRED
        return Block(block.values, block.flags, nodata)

    return Stage(source, treat, info=replace(source.info, nodata=nodata))


def without_uncalibrated(source: FileSource) -> Source:
    """Mark as no-data the counts that a calibration passed through."""
    return source if source.uncalibrated is None else blanked(source, source.uncalibrated)
