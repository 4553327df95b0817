from .. import shared
from ..parameters import Number
from ..tool import REFERENCES, Tool

TOOL = Tool(
    id="detectreferences",
    title="Find faulty elements in references",
    group=REFERENCES,
    workflow="detect_references.detect_references",
    help=f"""
        Finds dead, hot, weak, inverted, noisy, drifting and blinking elements in uniform views:
        black bodies, or a dark and a white reference. Choose it whenever you have such views.

        adaptive compares each element's response, level and noise with its surroundings. It works
        with one reference or a few frames, and the log says which tests it had to skip.

        liu2022 is the union of that paper's three masks, and needs both references. It flags some
        good elements too. Source: {shared.LIU_2022}.""",
    tags=("black body", "dark", "white", "bad pixel map", "dead", "hot", "noisy"),
    parameters=(
        shared.COLD,
        shared.optional(shared.WARM),
        shared.DARK,
        shared.LAYOUT,
        shared.liu_method("adaptive, or the paper's method."),
        Number(
            "THRESHOLD",
            "Threshold (spreads, adaptive)",
            "How far from its surroundings an element must lie, in robust standard deviations.",
            default=6.0,
            advanced=True,
            minimum=2,
        ),
        shared.MONITOR_ROWS,
        shared.IMAGING_ROWS,
        *shared.READING,
        shared.MASK_AS_OUTPUT,
    ),
    results=shared.MASK_COUNTS,
)
