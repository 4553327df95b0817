from .. import scenario as common
from ..parameters import Result
from ..scenario import Scenario

SCENARIO = Scenario(
    "templates",
    """templates: a 12-bit array of 1,000 samples and 256 bands under uniform light, at five gains
    and six frame rates. 0.5 % of the elements are dead, hot, weak or nonlinear.""",
    parameters=(common.SAMPLES, common.BANDS, common.FRAMES, common.FAULTS),
    results=(
        *(Result(f"GAIN_{n}", f"Recording at gain {n}", "raster") for n in range(1, 6)),
        *(Result(f"RATE_{n}", f"Recording at frame rate {n}", "raster") for n in range(1, 7)),
        common.TRUTH_MASK,
    ),
)
