from dataclasses import replace

from .. import shared
from ..tool import REFERENCES, Tool

TOOL = Tool(
    id="responseslope",
    title="Find elements that respond backwards or not at all (Liu)",
    group=REFERENCES,
    workflow="liu2022.response_slope",
    help=f"""
        Marks the elements that read no more before the warm black body than before the cold one.
        Dark-monitor rows, if named, first correct the drift between the two.

        Choose it to rebuild or vary the paper's method; this is its mask 3.

        Source: {shared.LIU_2022}.""",
    tags=("black body", "gain", "inverted", "dead pixel", "dark monitor"),
    parameters=(
        shared.COLD,
        shared.WARM,
        replace(shared.LAYOUT, advanced=True),
        shared.MONITOR_ROWS,
        shared.IMAGING_ROWS,
        *shared.READING,
        shared.MASK_AS_OUTPUT,
    ),
    results=shared.MASK_COUNTS,
)
