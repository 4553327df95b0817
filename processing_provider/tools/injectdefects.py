from dataclasses import replace

from .. import shared
from ..parameters import Number
from ..tool import TEST_DATA, Tool

TOOL = Tool(
    id="injectdefects",
    title="Add known faults to a recording",
    group=TEST_DATA,
    workflow="inject_defects.inject_defects",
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
