"""Known faults, added to a user's own recording."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..algorithms.block import Block, to_type
from ..algorithms.codes import Flag, has
from ..algorithms.simulate.faults import Faults, FaultSizes
from ..algorithms.simulate.injection import scaled_faults
from ..engine.job import Job
from ..engine.sampling import frames_within, sample
from .common import shared
from .common.parameters import Number
from .common.tool import TEST_DATA, tool


@tool(
    id="injectdefects",
    title="Add known faults to a recording",
    group=TEST_DATA,
    help="""
        Damages a copy of a recording with dead, hot, weak, inverted, noisy and blinking elements,
        and writes the truth. Choose it to measure the tools on your own kind of scene.

        Blinks are 4 to 40 times the recording's estimated noise. The flags are those that a
        perfect repair would write: 1 for a broken element and 2 for a blink.""",
    tags=("synthetic", "damage", "validation", "truth"),
    parameters=(
        shared.INPUT,
        shared.LAYOUT,
        shared.SEED,
        *(
            Number(name, label, help, default=default, advanced=True, minimum=0, maximum=50)
            for name, label, help, default in (
                ("BAD_PERCENT", "Broken elements (%)", "Most of them touch another.", 1.2),
                ("BLINKING_PERCENT", "Blinking elements (%)", "They are placed at random.", 1.0),
            )
        ),
        shared.FLAGS,
        *shared.READING,
        replace(shared.REPAIRED, label="Damaged"),
        replace(shared.OUTPUT_MASK, label="True mask", optional=False),
        replace(shared.OUTPUT_FLAGS, label="True flags", help="Which samples were damaged."),
    ),
    results=(*shared.MASK_COUNTS, shared.CHANGED_COUNT),
)
def inject_defects(job: Job) -> None:
    source = job.source("INPUT")
    rng = np.random.default_rng(job["SEED"])
    sizes = FaultSizes(job["BAD_PERCENT"] / 100, job["BLINKING_PERCENT"] / 100)
    faults = Faults(source.plane, rng, sizes)
    frames = sample(job, source, frames_within(source, 1 << 22, 16), 0.2, run=4).frames
    recording = scaled_faults(frames, faults, rng)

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
