"""Known faults, added to a user's own recording."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..algorithms import robust
from ..algorithms.block import Block, to_type
from ..algorithms.codes import Array, Flag, has
from ..algorithms.errors import BlindpixError
from ..algorithms.simulate.faults import Faults, FaultyRecording
from ..formats.reader import FileName
from .job import Job
from .options import Options, Results

if TYPE_CHECKING:
    from typing_extensions import Unpack


def inject_defects(
    *,
    input: FileName,
    output: FileName,
    output_mask: FileName,
    output_flags: FileName | None = None,
    flags: FileName | None = None,
    seed: int = 1,
    bad_percent: float = 1.2,
    blinking_percent: float = 1.0,
    **options: Unpack[Options],
) -> Results:
    """Damage a copy of a recording, and write the true mask and flags."""
    if not (0 <= bad_percent <= 50 and 0 <= blinking_percent <= 50 and seed >= 0):
        raise BlindpixError(
            "BAD_PERCENT and BLINKING_PERCENT run from 0 to 50, and SEED from 0 up. Correct them."
        )
    with Job(
        "injectdefects",
        inputs={"INPUT": input, "FLAGS": flags},
        outputs={"OUTPUT": output, "OUTPUT_MASK": output_mask, "OUTPUT_FLAGS": output_flags},
        settings={"seed": seed, "bad_percent": bad_percent, "blinking_percent": blinking_percent},
        **options,
    ) as job:
        source = job.source("INPUT")
        rng = np.random.default_rng(seed)
        faults = Faults(source.plane, rng, fixed=bad_percent / 100, blinking=blinking_percent / 100)
        frames = job.sample(source, 0.2, budget=1 << 22).floats()
        level = np.nan_to_num(robust.median(frames, 0))
        highest = np.nan_to_num(np.fmax.reduce(frames, (0, 2)))[:, None]
        noise = _noise(frames, source.info.dtype.kind in "iu") + np.zeros(source.plane)
        bright = highest + 0.5 * np.abs(highest) + 50 * noise
        recording = FaultyRecording(
            faults, rng, noise=noise, dark=0 * level, level=level, bright=bright
        )

        def damaged() -> Iterator[Block]:
            for block in job.blocks(source, 1.0):
                values = block.floats().astype(np.float64)
                truth = recording.damage(values)
                hit = (truth != 0) & ~has(block.flags, Flag.UNUSABLE) & ~source.ignored
                block.values[hit] = to_type(values[hit], block.values.dtype, block.nodata)
                block.flags[hit] |= truth[hit]
                yield block

        job.save(source, damaged())
        job.save_mask(np.where(source.ignored, 0, faults.mask), "OUTPUT_MASK")
    return job.results


def _noise(frames: Array, whole: bool) -> Array:
    """Estimate each row's noise from differences along every axis, in which a scene cancels."""
    for axis in range(3):
        if frames.shape[axis] > 2:
            edge = frames.take([-2], axis)
            frames = np.diff(frames, axis=axis, append=edge) / np.sqrt(2)
    noise = robust.spread(frames.transpose(1, 0, 2).reshape(frames.shape[1], -1), keepdims=True)
    return np.fmax(noise, 0.5 if whole else 0)
