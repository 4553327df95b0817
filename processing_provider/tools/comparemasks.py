from ..parameters import Raster, RasterOutput, Result, Switch
from ..tool import MASKS, Tool

TOOL = Tool(
    id="comparemasks",
    title="Compare a mask with the truth",
    group=MASKS,
    workflow="masks.compare_masks",
    help="""
        Counts the bad elements that a mask finds and misses, and the good ones that it flags.
        Choose it to score a detector against a simulation or an instrument team's map. The class
        of a fault does not matter.""",
    tags=("score", "accuracy", "validation", "false alarm"),
    parameters=(
        Raster("INPUT", "Mask to score", "A detector's output."),
        Raster("REFERENCE", "True mask", "The mask that is taken to be right."),
        Switch(
            "COUNT_BLINKING",
            "Count blinking elements as bad",
            "Otherwise an element that only blinks counts as good, in both masks.",
        ),
        RasterOutput(
            "OUTPUT", "Comparison", "0 good in both, 1 found, 2 missed, 3 false.", optional=True
        ),
    ),
    results=(
        Result("FOUND", "Bad elements found"),
        Result("MISSED", "Bad elements missed"),
        Result("FALSE", "Good elements flagged"),
        Result("MISSED_RATE", "Missed, as a fraction of the bad elements"),
        Result("FALSE_RATE", "False, as a fraction of the good elements"),
    ),
)
