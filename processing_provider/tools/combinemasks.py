from .. import shared
from ..parameters import Rasters
from ..tool import MASKS, Tool

TOOL = Tool(
    id="combinemasks",
    title="Combine masks",
    group=MASKS,
    workflow="masks.combine_masks",
    help="""
        Writes the union of masks of one detector. An element keeps every class that any of them
        gives it. Choose it to join the findings of several tools, or to add the maker's map.""",
    tags=("union", "merge", "bad pixel map"),
    parameters=(
        Rasters("INPUTS", "Masks", "Masks of the same size and layout."),
        shared.MASK_AS_OUTPUT,
    ),
    results=shared.MASK_COUNTS,
)
