"""Repair of the faults that come and go."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from threading import Lock
from typing import TYPE_CHECKING

import numpy as np

from ..algorithms.block import Block
from ..algorithms.codes import Array, Defect
from ..algorithms.errors import BlindpixError, require_choice
from ..algorithms.repair.liu2022 import remove_spikes
from ..formats.reader import FileName
from .adaptive_blinks import BlinkRemover
from .blink_calibration import steady_evening
from .job import Job
from .liu2022 import require_spectrum
from .options import Options, Results
from .references import References
from .scene import window_frames
from .sources import Source, Stage

if TYPE_CHECKING:
    from typing_extensions import Unpack

METHODS = ("adaptive", "liu2022")


def repair_blinks(
    *,
    input: FileName,
    output: FileName,
    mask: FileName | None = None,
    cold: FileName | None = None,
    warm: FileName | None = None,
    flags: FileName | None = None,
    output_mask: FileName | None = None,
    output_flags: FileName | None = None,
    method: str = "adaptive",
    **options: Unpack[Options],
) -> Results:
    """Find blinks, spikes and dropouts in the scene itself, and repair just those samples."""
    require_choice("METHOD", method, METHODS)
    with Job(
        "repairblinks",
        inputs={"INPUT": input, "MASK": mask, "COLD": cold, "WARM": warm, "FLAGS": flags},
        outputs={"OUTPUT": output, "OUTPUT_MASK": output_mask, "OUTPUT_FLAGS": output_flags},
        settings={"method": method},
        **options,
    ) as job:
        source = job.source("INPUT")
        if source.staring:
            raise BlindpixError(
                f"{source.name} is read as staring frames, which have no spectrum to show blinks. "
                "Choose blindpix:suppressflicker, or correct LAYOUT."
            )
        codes = job.mask(source)
        steady, codes = without_blinks(job, source, codes, References(job, source), method)
        job.save(steady)
        job.save_mask(codes, "OUTPUT_MASK")
    return job.results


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
        evening = steady_evening(job, source, references, mask) if references else None
        remove, window = BlinkRemover(job, source, mask, evening), window_frames(source)
    found, lock = mask.copy(), Lock()

    def treat(block: Block) -> Block:
        touched = remove(block)
        with lock:
            found[touched] |= np.uint16(Defect.BLINKING)
        return block

    return Stage(source, treat, window=window), found
