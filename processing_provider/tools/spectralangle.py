from .. import shared
from ..parameters import Number, Rasters
from ..tool import REFERENCES, Tool

TOOL = Tool(
    id="spectralangle",
    title="Find elements by their spectral angle (after Zhang)",
    group=REFERENCES,
    workflow="bench.spectral_angle",
    help="""
        Takes an element's mean readings at three or more black-body temperatures as a vector, and
        marks it if that points away from its band's typical vector.

        Choose it for a temperature series. An angle cannot see an element whose readings are all
        off by one factor; blindpix:responsetemplate takes the same series and can.

        After Zhang, Liu, Qi et al. (2020), Infrared and Laser Engineering 49, 0104002.""",
    tags=("black body", "temperature series", "spectral matching", "nonlinear", "test bench"),
    parameters=(
        Rasters(
            "INPUTS",
            "Temperature series",
            "Three or more recordings of a uniform source, in any order.",
        ),
        shared.LAYOUT,
        Number(
            "THRESHOLD",
            "Threshold (spreads)",
            "How far above its band's median angle an element's must lie.",
            default=8.0,
            advanced=True,
            minimum=0,
        ),
        Number(
            "ANGLE",
            "Largest angle (degrees)",
            "A fixed limit, in place of the threshold.",
            optional=True,
            advanced=True,
            minimum=0,
            maximum=180,
        ),
        *shared.READING,
        shared.MASK_AS_OUTPUT,
    ),
    results=shared.MASK_COUNTS,
)
