from .. import shared
from ..citations import LIU_TEMPLATES
from ..parameters import Switch
from ..report import EXPECTED_ERROR
from ..tool import REPAIR, Tool

TOOL = Tool(
    id="repair",
    title="Repair masked elements",
    group=REPAIR,
    workflow="repair.repair",
    help=f"""
        Gives the elements in a mask new values in every frame. All other samples stay bit for bit
        as they are. Choose it when you already have a mask. For raw counts add both references,
        so that the elements' gains and offsets are evened out for the prediction.

        adaptive learns from the scene how a pixel's bands predict each other, and uses
        neighbouring pixels where that does better. The log gives the expected error. An element
        that is only miscalibrated keeps its data: its gain and offset are measured in the scene
        and undone. If that does not bring it into line it is replaced.

        rescale does the same from neighbouring pixels alone, band by band. Choose it for stripes
        in bands that have little in common.

        quadratic fits a parabola down each column of an interferometer's frames. Where fringes are
        too narrow for that, it adds what the same fit misses in the neighbouring columns. Source:
        {LIU_TEMPLATES}.

        neighbours is the mean of the good elements in a 3x3 window that grows until it holds one.
        Source: {shared.LIU_2022}.

        spatial interpolates within the image, and spectral along the spectrum. nodata invents
        nothing: it marks the samples as no-data.""",
    tags=("interpolate", "fill", "bad pixel", "replace", "destripe"),
    parameters=(
        shared.INPUT,
        shared.MASK,
        shared.optional(shared.COLD),
        shared.optional(shared.WARM),
        shared.LAYOUT,
        shared.method(
            "How new values are found.",
            "adaptive",
            "neighbours",
            "spatial",
            "spectral",
            "quadratic",
            "rescale",
            "nodata",
        ),
        Switch(
            "REPLACE_BLINKING",
            "Replace blinking elements too",
            "Discards all their samples, the good ones too. Otherwise they are left for "
            "blindpix:repairblinks.",
            advanced=True,
        ),
        shared.FLAGS,
        shared.MONITOR_ROWS,
        *shared.READING,
        shared.REPAIRED,
        shared.OUTPUT_FLAGS,
    ),
    results=(shared.CHANGED_COUNT, EXPECTED_ERROR),
)
