"""Repair of the elements that a mask names."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...algorithms.block import Block
from ...algorithms.calibration.gain_offset import GainOffset
from ...algorithms.codes import Array, Defect, Flag, has
from ...algorithms.on_demand import ndimage
from ...algorithms.repair.classic import line_fill, neighbours_fill, spatial_fill
from ...algorithms.repair.fill import Fill
from ...algorithms.repair.quadratic import quadratic_fill
from ...engine.job import Job
from ...engine.sources import Source, Stage
from ..adaptive_repair import adaptive_fill
from ..scene import scene_sample
from .rescale import rescaled

_MANY_BANDS = 16  # from here on a pixel's other bands tell more than its neighbours
_TRIAL_FRAMES = 16  # on which the parabolas are tried


def repaired(
    job: Job,
    source: Source,
    mask: Array,
    correction: GainOffset | None,
    method: str,
    *,
    replace_blinking: bool = False,
) -> Source:
    """Return `source` with the faults in `mask` repaired. `correction` evens out raw counts."""
    beyond_rescaling = Defect.NEVER_TRUST | (Defect.BLINKING if replace_blinking else 0)
    wanted = has(mask, beyond_rescaling | Defect.MISCALIBRATED) & ~source.ignored
    if not wanted.any():
        return source
    if method == "nodata":
        return _blanked(source, wanted)
    if method in ("adaptive", "rescale"):
        skewed = wanted & has(mask, Defect.MISCALIBRATED) & ~has(mask, beyond_rescaling)
        if skewed.any():
            reference = _fill(job, source, wanted, mask, correction, method)
            source, mended = rescaled(job, source, skewed, wanted | (mask != 0), reference)
            wanted = wanted & ~mended
            mask = np.where(mended, mask & Defect.BLINKING, mask)
            if not wanted.any():
                job.results.pop("EXPECTED_ERROR", None)  # it is that of replaced samples
                return source
            if method == "adaptive" and not _gains_donors(source, wanted, mended):
                return Stage(source, _only(reference, wanted).repair)
        elif method == "rescale":
            job.warn(
                "MASK marks no element as only miscalibrated: all are replaced, none rescaled."
            )
    return Stage(source, _fill(job, source, wanted, mask, correction, method).repair)


def _gains_donors(source: Source, wanted: Array, mended: Array) -> bool:
    """Tell whether a rescaled element is the neighbour of one that needs its neighbours."""
    if not source.staring and source.plane[0] >= _MANY_BANDS:
        wanted = wanted & (wanted.mean(0) > 0.5)
    return bool((ndimage.binary_dilation(mended) & wanted).any())


def _only(fill: Fill, wanted: Array) -> Fill:
    kept = np.flatnonzero(wanted.ravel()[fill.targets])
    bias = None if fill.bias is None else fill.bias[kept]
    return replace(fill, targets=fill.targets[kept], weights=fill.weights[kept], bias=bias)


def _fill(
    job: Job, source: Source, wanted: Array, mask: Array, correction: GainOffset | None, method: str
) -> Fill:
    if method == "adaptive":
        return adaptive_fill(job, source, wanted, mask, correction)
    unusable = wanted | source.ignored
    if method == "neighbours":
        fill = neighbours_fill(wanted, unusable)
    elif method == "spectral":
        fill = line_fill(wanted, unusable, axis=0)
    elif method == "quadratic":
        frames = scene_sample(job, source, correction)[0]
        fill = quadratic_fill(frames[:: -(-len(frames) // _TRIAL_FRAMES)], wanted, unusable)
    else:
        fill = spatial_fill(wanted, unusable, staring=source.staring)
    return fill.evened(correction)


def _blanked(source: Source, wanted: Array) -> Source:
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
