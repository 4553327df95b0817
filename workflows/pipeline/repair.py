"""Repair of the elements that a mask names."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...algorithms.block import Block
from ...algorithms.codes import Array, Defect, Flag, has
from ...algorithms.repair.classic import line_fill, neighbours_fill, spatial_fill
from ...algorithms.repair.fill import Fill
from ...algorithms.repair.quadratic import quadratic_fill
from ...engine.job import Job
from ...engine.sources import Source, Stage
from .detector import FittedDetector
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
    fill = _fill(detector, wanted, method)
    if method in ("adaptive", "rescale") and skewed.any():
        source, mended = rescaled(job, source, skewed, wanted | (mask != 0), fill)
        job.ledger.rescaled = mended
        job.results.pop("EXPECTED_ERROR", None)  # it is that of the samples that are replaced
        fill = _fill(detector, wanted & ~mended, method, mended)
    elif method == "rescale" and wanted.any():
        job.warn("MASK marks no element as only miscalibrated: all are replaced, none rescaled.")
    return source, fill


def _fill(
    detector: FittedDetector, wanted: Array, method: str, mended: Array | bool = False
) -> Fill:
    source = detector.source
    unusable = wanted | source.ignored
    if method == "adaptive" and wanted.any():
        return detector.fill(wanted, mended)
    if method == "neighbours":
        fill = neighbours_fill(wanted, unusable)
    elif method == "spectral":
        fill = line_fill(wanted, unusable, axis=0)
    elif method == "quadratic" and wanted.any():
        frames = detector.model.frames
        fill = quadratic_fill(frames[:: -(-len(frames) // _TRIAL_FRAMES)], wanted, unusable)
    else:
        fill = spatial_fill(wanted, unusable, staring=source.staring)
    return fill.after(detector.correction)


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
