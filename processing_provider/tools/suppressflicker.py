from dataclasses import replace

from .. import shared
from ..parameters import Choice, Number, RasterOutput, Result
from ..tool import REPAIR, Tool
from ..vector_output import LineOutput

TOOL = Tool(
    id="suppressflicker",
    title="Suppress flicker in a frame sequence",
    group=REPAIR,
    workflow="suppress_flicker.suppress_flicker",
    help="""
        Repairs flickering pixels in an infrared video and keeps the point targets that they
        resemble. Choose it for a staring camera's raster whose bands are frames.

        adaptive first learns which elements flicker, then repairs just the frames in which each
        is wrong, from the first frame on. It subtracts an element's step where it has one, which
        keeps a target that crosses it. It also replaces lone elements that are blind throughout.

        jia2022 uses past frames only, as on board a satellite. It needs about ten blinks before
        it acts, and replaces with a 3x3 median. Source: Jia, Rao, Chen and Qiu (2022), Applied
        Sciences 12, 198, doi:10.3390/app12010198.""",
    tags=("flicker", "blinking", "staring", "video", "point target", "tracking", "RTS"),
    parameters=(
        replace(shared.INPUT, label="Frame sequence", help="A raster whose bands are frames."),
        shared.optional(shared.MASK),
        shared.method("adaptive, or the paper's causal method.", "adaptive", "jia2022"),
        Choice(
            "PRESET",
            "Confidence update (jia2022)",
            "The settings of the paper's Table 1, whose steps are 0.03 (medium), 0.01 (slow) and "
            "0.05 (fast).",
            advanced=True,
            choices=("medium", "slow", "fast"),
        ),
        Choice(
            "BACKGROUND",
            "Background of the facet test (jia2022)",
            "local is the median around a candidate. image is the frame's mean, as in the paper, "
            "which fails on clouds.",
            advanced=True,
            choices=("local", "image"),
        ),
        Number(
            "FACET_THRESHOLD",
            "Facet error of a blind pixel (jia2022)",
            "A ratio: an impulse scores 1.78, and a spot of width 0.6 pixel 0.31. Raise it for "
            "sharper optics.",
            default=0.3,
            advanced=True,
            minimum=0,
        ),
        Number(
            "THRESHOLD",
            "Detection threshold (sigma; jia2022 and tracks)",
            "How far a candidate must lie from its 3x3 median, in units of the frame's noise.",
            default=6.0,
            advanced=True,
            minimum=0,
        ),
        Number(
            "SEARCH_RADIUS",
            "Search radius (pixels; jia2022 and tracks)",
            "How far from its expected place a target may be. Raise it for targets that move "
            "more than 2.5 times as far in a frame.",
            default=4.0,
            advanced=True,
            minimum=0,
        ),
        shared.FLAGS,
        *shared.READING,
        shared.REPAIRED,
        shared.OUTPUT_MASK,
        shared.OUTPUT_FLAGS,
        RasterOutput(
            "CONFIDENCE",
            "Confidence",
            "From 0 to 1 for each element: the share of frames in which it was wrong (adaptive), "
            "or the paper's confidence after the last frame (jia2022).",
            optional=True,
            created=False,
        ),
        LineOutput(
            "TRACKS",
            "Tracks",
            "A line for each moving point target in the repaired frames, as .gpkg or .geojson.",
            optional=True,
            created=False,
        ),
    ),
    results=(
        *shared.MASK_COUNTS,
        shared.CHANGED_COUNT,
        Result("TRACK_COUNT", "Tracks written"),
    ),
)
