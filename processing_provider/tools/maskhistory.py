from .. import harris
from ..parameters import RasterOutput, Rasters, Result
from ..tool import MASKS, Tool

TOOL = Tool(
    id="maskhistory",
    title="Trace faults over many masks",
    group=MASKS,
    workflow="mask_history.mask_history",
    help=f"""
        Tells how often each element was bad, and how often it blinked, over the masks of many
        acquisitions. Choose it to find the elements that are prone to blink, or to follow the
        ageing of a detector.

        Source: {harris.SOURCE}, figure 5 and table V.""",
    tags=("history", "campaign", "frequency", "always bad", "ageing"),
    parameters=(
        Rasters("INPUTS", "Masks", "One mask for each acquisition, of the same size and layout."),
        RasterOutput(
            "OUTPUT",
            "History",
            "Two bands: the shares of the masks, from 0 to 1, in which an element is bad and in "
            "which it only blinks.",
        ),
    ),
    results=(
        Result("ALWAYS_GOOD", "Fraction of the elements that are good in every mask"),
        Result("ALWAYS_BAD", "Fraction of the elements that are bad in every mask"),
    ),
)
