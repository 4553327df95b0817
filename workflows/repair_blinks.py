"""Repair of the faults that come and go."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from threading import Lock

import numpy as np

from ..algorithms.block import Block
from ..algorithms.codes import Array, Defect
from ..algorithms.published.liu2022_spikes import remove_spikes
from ..engine.job import Job
from ..engine.sources import Source, Stage
from .adaptive_blinks import BlinkRemover
from .blink_calibration import steady_evening
from .pipeline.liu2022 import require_spectrum
from .pipeline.references import References
from .scene import window_frames


def without_blinks(
    job: Job, source: Source, mask: Array, references: References | None, method: str
) -> tuple[Source, Array]:
    """Return the repaired source, and a mask that is complete once that has been read.

    `references` even out raw counts, for the adaptive method.
    """
    remove: Callable[[Block], Array]
    if method == "liu2022":
        require_spectrum(source)
        remove, window = partial(remove_spikes, ignored=source.ignored), None
    else:
        correction = steady_evening(job, source, references, mask) if references else None
        remove, window = BlinkRemover(job, source, mask, correction), window_frames(source)
    found, lock = mask.copy(), Lock()

    def treat(block: Block) -> Block:
        touched = remove(block)
        with lock:
            found[touched] |= np.uint16(Defect.BLINKING)
        return block

    return Stage(source, treat, window=window), found
