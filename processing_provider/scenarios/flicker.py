from .. import scenario as common
from ..parameters import Choice, Integer, Result
from ..scenario import Scenario

SCENARIO = Scenario(
    "flicker",
    """flicker: 160 staring frames of 320 by 256, with moving clouds or deep space and blurred point
    targets. Some elements flicker by 15 to 100 times the noise of 4 DN, alone and in pairs and on
    the targets' paths, and some are blind throughout.""",
    parameters=(
        common.LINES,
        common.SAMPLES,
        common.FRAMES,
        common.FAULTS,
        Choice(
            "SKY",
            "Sky (flicker)",
            "Moving clouds, or the even background of deep space.",
            advanced=True,
            choices=("clouds", "space"),
        ),
        Integer(
            "TARGETS",
            "Point targets (flicker)",
            "How many targets cross the image.",
            default=6,
            advanced=True,
            minimum=0,
        ),
    ),
    results=(
        common.SCENE,
        common.TRUTH,
        common.TRUTH_MASK,
        common.TRUTH_FLAGS,
        Result("TRUTH_TARGETS", "Signal of the targets alone (DN)", "raster"),
    ),
)
