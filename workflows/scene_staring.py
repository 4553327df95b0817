"""The adaptive search of a staring recording for fixed faults."""

from __future__ import annotations

import numpy as np

from ..algorithms import robust
from ..algorithms.codes import Array, Defect, has
from ..algorithms.detect.staring_confirmation import Departures, confirm
from ..algorithms.detect.staring_scene import (
    FRAMES_FOR_MOVEMENT,
    THRESHOLD,
    find_suspects,
    unread_elements,
)
from .job import Job
from .sources import Source
from .steady_frames import spread_over

_HELD_SAMPLES = 1 << 24
_HELD_FRAMES = (16, 128)  # the fewest and the most
_CONFIRMING_FRAMES = 256
_CONFIRMING_SAMPLES = 1 << 22


def staring_mask(job: Job, source: Source, known: Array, *, threshold: float = THRESHOLD) -> Array:
    """Return the mask of the fixed faults that the scene shows, apart from those `known`."""
    count, rows, columns = source.shape
    if count < FRAMES_FOR_MOVEMENT:
        job.info(f"{source.name} has {count} frame(s): its noise and response tests were skipped.")
    left_out = has(known, Defect.BAD) | source.ignored

    def frame(index: int) -> Array:
        return np.where(left_out, np.float32(np.nan), source.read(index, index + 1).floats())

    held = spread_over(0, count, int(np.clip(_HELD_SAMPLES // (rows * columns), *_HELD_FRAMES)))
    frames = np.empty((len(held), rows, columns), np.float32)
    for index, values in enumerate(job.map(frame, held, 0.1)):
        frames[index] = values[0]
    (suspects,) = job.map(
        lambda all_held: find_suspects(all_held, threshold=threshold), [frames], 0.2
    )
    mask = suspects.codes
    if suspects.doubtful.any():
        departures = Departures(suspects)
        wanted = min(_CONFIRMING_FRAMES, _CONFIRMING_SAMPLES // int(suspects.doubtful.sum()))
        chosen = spread_over(0, count, max(wanted, len(held)))
        series = job.map(lambda index: departures(frame(index)), chosen, 0.1)
        mask = confirm(suspects, *np.concatenate(list(series), 2))
    unread = unread_elements(np.where(left_out, 0, suspects.level))
    if unread.any():
        saturated = source.read(0, 1).values[0] > robust.median(suspects.level.ravel())
        mask[unread] = np.where(saturated, Defect.HOT, Defect.DEAD)[unread]
    return mask
