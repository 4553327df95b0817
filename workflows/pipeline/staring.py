"""The adaptive search of a staring recording for fixed faults."""

from __future__ import annotations

import numpy as np

from ...algorithms.block import Block
from ...algorithms.codes import Array, Defect, has
from ...algorithms.detect.flicker_screen import FEWEST_FRAMES
from ...algorithms.detect.staring_confirmation import confirm, own_and_common
from ...algorithms.detect.staring_scene import find_candidates, unread_elements
from ...algorithms.evidence import LEVEL, NOISE, UNREAD, Outcome, judge
from ...engine.job import Job
from ...engine.sampling import frames_within, sample
from ...engine.sources import Source
from .review import hot_if_saturated

_HELD_SAMPLES = 1 << 24
_HELD_FRAMES = (16, 128)  # the fewest and the most
_CONFIRMING_FRAMES = 256
_CONFIRMING_SAMPLES = 1 << 22


def staring_mask(job: Job, source: Source, known: Array, recording: Source | None = None) -> Array:
    """Return the mask of the fixed faults that the scene shows, apart from those `known`.

    `recording` is `source` before its calibration, if it has one.
    """
    count = source.shape[0]
    if count < FEWEST_FRAMES:
        job.info(f"{source.name} has {count} frame(s): its noise and response tests were skipped.")
        job.ledger.skipped("noise and response", source.name, f"it has {count} frame(s)")
    left_out = has(known, Defect.BAD) | source.ignored

    def readings(block: Block) -> Array:
        return np.where(left_out, np.float32(np.nan), block.floats())

    held = frames_within(source, _HELD_SAMPLES, *_HELD_FRAMES)
    frames = sample(job, source, held, 0.1, keep=readings).frames
    (found,) = job.map(lambda all_held: find_candidates(all_held, job.limits), [frames], 0.2)
    mask = found.codes
    if found.unconfirmed.any():
        wanted = min(_CONFIRMING_FRAMES, _CONFIRMING_SAMPLES // int(found.unconfirmed.sum()))
        series = sample(
            job, source, max(wanted, held), 0.1, keep=lambda b: own_and_common(found, readings(b))
        ).frames
        mask = confirm(found, series[..., 0].T, series[..., 1].T, job.limits)
    unread = unread_elements(np.where(left_out, 0, found.level))
    evidence = judge((Outcome(UNREAD, 0, 1, unread), Defect.DEAD)) + found.evidence.reclassed(mask)
    job.ledger.ran_all(found.evidence, source.name, LEVEL, *[NOISE] * (count >= FEWEST_FRAMES))
    return job.ledger.enter(hot_if_saturated(evidence, recording or source))
