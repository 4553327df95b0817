"""Repair of the elements that a mask names."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from ..algorithms.block import Block
from ..algorithms.codes import Array, Defect, Flag, has
from ..algorithms.errors import require_choice
from ..algorithms.repair.classic import line_fill, neighbours_fill, spatial_fill
from ..algorithms.repair.fill import Fill
from ..algorithms.repair.quadratic import quadratic_fill
from ..algorithms.scaling import Scaling
from ..formats.reader import FileName
from .adaptive_repair import adaptive_fill
from .job import Job
from .options import Options, Results
from .references import References
from .rescale import rescaled
from .scene import scene_sample
from .sources import Source, Stage

if TYPE_CHECKING:
    from typing_extensions import Unpack

METHODS = ("adaptive", "neighbours", "spatial", "spectral", "quadratic", "rescale", "nodata")
_MANY_BANDS = 16  # from here on a pixel's other bands tell more than its neighbours
_TRIAL_FRAMES = 16  # on which the parabolas are tried


def repair(
    *,
    input: FileName,
    mask: FileName,
    output: FileName,
    cold: FileName | None = None,
    warm: FileName | None = None,
    flags: FileName | None = None,
    output_flags: FileName | None = None,
    method: str = "adaptive",
    replace_blinking: bool = False,
    **options: Unpack[Options],
) -> Results:
    """Give the masked elements new values in every frame, and leave all others as they are."""
    require_choice("METHOD", method, METHODS)
    with Job(
        "repair",
        inputs={"INPUT": input, "MASK": mask, "COLD": cold, "WARM": warm, "FLAGS": flags},
        outputs={"OUTPUT": output, "OUTPUT_FLAGS": output_flags},
        settings={"method": method, "replace_blinking": replace_blinking},
        **options,
    ) as job:
        source = job.source("INPUT")
        job.recordings("MASK")
        codes = job.mask(source)
        # Liu et al. repair the references alike, and the gains cancel in the calibration.
        evening = None if method == "neighbours" else References(job, source).evening(codes)
        job.save(repaired(job, source, codes, evening, method, replace_blinking=replace_blinking))
    return job.results


def repaired(
    job: Job,
    source: Source,
    mask: Array,
    evening: Scaling | None,
    method: str,
    *,
    replace_blinking: bool = False,
) -> Source:
    """Return `source` with the faults in `mask` repaired. `evening` evens out raw counts."""
    beyond_rescaling = Defect.NEVER_TRUST | (Defect.BLINKING if replace_blinking else 0)
    wanted = has(mask, beyond_rescaling | Defect.MISCALIBRATED) & ~source.ignored
    if not wanted.any():
        return source
    if method == "nodata":
        return _blanked(source, wanted)
    if method in ("adaptive", "rescale"):
        skewed = wanted & has(mask, Defect.MISCALIBRATED) & ~has(mask, beyond_rescaling)
        if skewed.any():
            reference = _fill(job, source, wanted, mask, evening, method)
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
    return Stage(source, _fill(job, source, wanted, mask, evening, method).repair)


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
    job: Job, source: Source, wanted: Array, mask: Array, evening: Scaling | None, method: str
) -> Fill:
    if method == "adaptive":
        return adaptive_fill(job, source, wanted, mask, evening)
    unusable = wanted | source.ignored
    if method == "neighbours":
        fill = neighbours_fill(wanted, unusable)
    elif method == "spectral":
        fill = line_fill(wanted, unusable, axis=0)
    elif method == "quadratic":
        frames = scene_sample(job, source, evening)[0]
        fill = quadratic_fill(frames[:: -(-len(frames) // _TRIAL_FRAMES)], wanted, unusable)
    else:
        fill = spatial_fill(wanted, unusable, staring=source.staring)
    return fill.evened(evening)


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
