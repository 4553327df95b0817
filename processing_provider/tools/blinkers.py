from dataclasses import replace

from .. import harris, shared
from ..parameters import FileOutput, Number, Result, Switch
from ..report import REPORT
from ..tool import REFERENCES, Tool

TOOL = Tool(
    id="blinkers",
    title="Characterise blinking elements",
    group=REFERENCES,
    workflow="blinkers.blinkers",
    help=f"""
        Classes each element of a steady view as good, bad, drifting or blinking, and measures the
        levels, number and lengths of the blinks. Choose it for dark frames or a black body, of
        any length. For blinks in a scene choose repairblinks.

        A blinker switches between exactly two levels, and the rarer one is the blink. Its other
        frames are good, so the flags mark only the blinks. A jump of the whole array is reported
        and taken out, so that it does not make every element look faulty.

        Source: {harris.SOURCE}.""",
    tags=("random telegraph", "RTS", "flicker", "dark frames", "AisaOWL", "MCT", "drift"),
    parameters=(
        harris.STEADY_INPUT,
        shared.LAYOUT,
        Switch(
            "DARK_LINES",
            "Judge the dark lines at the end",
            "For a scene whose header has autodarkstartline. Frames then count from that line.",
        ),
        Number(
            "THRESHOLD",
            "Threshold (times the usual noise)",
            "The largest standard deviation of a good element. By default it is set between 2.4 "
            "and 3.15, where the bad elements begin.",
            optional=True,
            advanced=True,
            minimum=1,
        ),
        harris.absolute_threshold("The paper uses 10 DN."),
        Number(
            "DRIFT_THRESHOLD",
            "Largest drift (the input's units a frame)",
            "The paper uses 0.25, and states no unit. By default an element may drift by 6 times "
            "the noise over the recording.",
            optional=True,
            advanced=True,
            minimum=0,
        ),
        shared.FLAGS,
        *shared.READING,
        shared.MASK_AS_OUTPUT,
        FileOutput(
            "TABLE",
            "Faulty elements",
            "One row for each, with a blinker's levels and the number and lengths of its blinks.",
            optional=True,
        ),
        FileOutput(
            "COUNTS_TABLE",
            "Counts by band and by sample",
            "The bad, drifting and blinking elements and the blinks in each band and each sample.",
            optional=True,
            created=False,
        ),
        replace(
            shared.OUTPUT_FLAGS, help="16, known bad, in the frames that blink.", created=False
        ),
        REPORT,
    ),
    results=(
        *shared.MASK_COUNTS,
        Result("BLINK_COUNT", "Blinks of all elements"),
        Result("JUMP_COUNT", "Jumps of the whole array"),
    ),
)
