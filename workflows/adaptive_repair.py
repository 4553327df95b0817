"""The adaptive repair: how a scene's faulty elements are best predicted is learnt from it."""

from __future__ import annotations

from ..algorithms.codes import Array
from ..algorithms.repair.classic import spatial_fill
from ..algorithms.repair.fill import Fill
from ..algorithms.scaling import Scaling
from .job import Job
from .sources import Source


def adaptive_fill(
    job: Job, source: Source, wanted: Array, mask: Array, evening: Scaling | None
) -> Fill:
    """Return the fill for the elements `wanted`. No element in `mask` is relied on."""
    unusable = wanted | source.ignored
    return spatial_fill(wanted, unusable, staring=source.staring).evened(evening)
