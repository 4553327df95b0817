from dataclasses import replace

from .. import shared
from ..report import EXPECTED_ERROR, REPORT
from ..tool import CLEAN, Tool

TOOL = Tool(
    id="clean",
    title="Clean a recording",
    group=CLEAN,
    workflow="clean.clean",
    help=f"""
        Finds dead, hot, noisy and blinking detector elements and repairs their samples. Start
        here. Good samples stay as they are, and the flags record every change.

        Give the two references if you have them. With their temperatures too, the output is
        radiance. Without references the scene alone is used. The recording must be as the
        detector saw it, not resampled to a map.

        liu2022 is the whole method of {shared.LIU_2022}. It needs both references. Its second
        stage takes sharp atmospheric lines for spikes and so alters good samples: use it for
        comparison.""",
    tags=("bad pixel", "blind pixel", "dead", "blinking", "hyperspectral", "thermal", "repair"),
    parameters=(
        shared.INPUT,
        shared.optional(shared.COLD),
        shared.optional(shared.WARM),
        shared.FIND_REFERENCES,
        shared.DARK,
        replace(shared.optional(shared.MASK), label="Elements known to be faulty", advanced=True),
        shared.LAYOUT,
        *shared.CALIBRATION_OPTIONS,
        shared.liu_method("adaptive, or the paper's method."),
        shared.IMAGING_ROWS,
        shared.FLAGS,
        *shared.READING,
        replace(shared.REPAIRED, label="Cleaned"),
        shared.OUTPUT_MASK,
        shared.OUTPUT_FLAGS,
        REPORT,
    ),
    results=(*shared.MASK_COUNTS, shared.CHANGED_COUNT, EXPECTED_ERROR),
)
