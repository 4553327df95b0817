from .. import shared
from ..citations import LIU_TEMPLATES
from ..parameters import Choice, FileOutput, Number, Rasters
from ..tool import REFERENCES, Tool

TOOL = Tool(
    id="responsetemplate",
    title="Class elements by gain and frame-rate templates",
    group=REFERENCES,
    workflow="bench.response_template",
    help=f"""
        Compares each element with the normal response to uniform light at several gains, several
        frame rates, or both. Give one recording for each setting, in any order. Choose it on the
        test bench, where these series are recorded anyway.

        An element that leaves the template is dead (the paper's dark: flat and low), hot (its
        bright), weak (responds, always low), nonlinear (such as high in dim light and low in
        bright light) or inverted. The findings of both series are merged.

        For the paper's own template set the tolerance to 30 and the normal response to array.

        Source: {LIU_TEMPLATES}.""",
    tags=("SWIR", "laboratory", "test bench", "gain", "frame rate", "nonlinear", "bad pixel"),
    parameters=(
        Rasters(
            "GAIN_SERIES",
            "Gain series",
            "One recording of uniform light for each gain. The paper has five.",
            optional=True,
        ),
        Rasters(
            "RATE_SERIES",
            "Frame-rate series",
            "One recording of uniform light for each frame rate. The paper has six.",
            optional=True,
        ),
        shared.LAYOUT,
        Number(
            "TOLERANCE",
            "Tolerance (DN)",
            "The template's half-width. By default 5.5 times the good elements' spread at each "
            "level.",
            optional=True,
            advanced=True,
            minimum=0,
        ),
        Choice(
            "NORMAL",
            "Normal response",
            "local follows the light across the array. array is one value for each level.",
            choices=("local", "array"),
            advanced=True,
        ),
        *shared.READING,
        shared.MASK_AS_OUTPUT,
        FileOutput(
            "TABLE", "Coordinates", "The place and class of each faulty element.", optional=True
        ),
    ),
    results=shared.MASK_COUNTS,
)
