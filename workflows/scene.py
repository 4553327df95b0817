"""The sample of a scene from which the adaptive methods learn."""

from __future__ import annotations

import numpy as np

from ..algorithms.block import Block
from ..algorithms.calibration.gain_offset import GainOffset
from ..algorithms.codes import Array, Flag
from ..algorithms.detect.fill_values import without_blanks
from ..algorithms.repair.dropouts import Dropouts
from ..engine.job import Job
from ..engine.sampling import frames_within, sample
from ..engine.sources import Source, Stage

_WINDOW_SAMPLES = 6_400_000
_SHARE = 0.06  # of the progress bar


def scene_sample(
    job: Job, source: Source, correction: GainOffset | None = None
) -> tuple[Array, Dropouts]:
    """Return evened frames from all along `source`, with NaN for unusable samples and dropouts,
    and what it takes to find the dropouts in its other frames.
    """
    frames = sample(
        job, source, frames_within(source, 1 << 22, 4 if source.staring else 64), _SHARE
    ).frames
    dropouts = Dropouts.of(frames, source.ignored)
    if not source.staring:
        frames[dropouts.find(frames)[0]] = np.nan
        frames = without_blanks(frames, dropouts.exempt, dropouts.ceiling)
    return frames if correction is None else correction.apply(frames), dropouts


def window_frames(source: Source) -> int:
    """Return how many frames are judged together for faults that pass."""
    return int(np.clip(_WINDOW_SAMPLES // (source.plane[0] * source.plane[1]), 64, 256))


def hiding_dropouts(source: Source, dropouts: Dropouts) -> Source:
    """Return `source` with its dropouts unusable, so that they enter no statistic."""

    def treat(block: Block) -> Block:
        block.flags[dropouts.find(block.floats())[0]] |= Flag.INVALID
        return block

    return Stage(source, treat, window=window_frames(source))
