from .. import harris, shared
from ..parameters import Number
from ..tool import REFERENCES, Tool

TOOL = Tool(
    id="darkstability",
    title="Find unstable elements in dark frames",
    group=REFERENCES,
    workflow="dark_stability.dark_stability",
    help=f"""
        Marks as noisy each element whose standard deviation over dark frames passes a limit.
        Choose it to compare with the AisaOWL maker's processing. It cannot tell a blinker from a
        bad element, and it misses rare blinks: blinkers does better on both counts. Of a scene
        that ends in dark lines, it takes those.

        The rule is our reading of the data facility's notes, not the maker's own description.
        Source: {harris.SOURCE}, section II-A.""",
    tags=("Specim", "AisaOWL", "dark frames", "standard deviation", "noisy", "blinker"),
    parameters=(
        harris.STEADY_INPUT,
        shared.LAYOUT,
        Number(
            "THRESHOLD",
            "Threshold (times the median noise)",
            "The largest standard deviation, over the median of its band or its staring frame.",
            default=3.0,
            minimum=1,
        ),
        harris.absolute_threshold("The maker uses 0.011 on calibrated frames."),
        *shared.READING,
        shared.MASK_AS_OUTPUT,
    ),
    results=shared.MASK_COUNTS,
)
