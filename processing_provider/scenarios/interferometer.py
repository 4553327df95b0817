from .. import scenario as common
from ..parameters import Result
from ..scenario import Scenario

SCENARIO = Scenario(
    "interferometer",
    """interferometer: 320 staring frames of 256 lines by 64 samples, with two flat references. The
    ground moves one row a frame, and has emission lines at 4,800, 6,500 and 8,700 cm-1. 0.5 % of
    the elements are dead or hot.""",
    parameters=(common.LINES, common.SAMPLES, common.FRAMES, common.FAULTS),
    results=(
        common.SCENE,
        common.COLD,
        common.WARM,
        common.TRUTH,
        common.TRUTH_MASK,
        Result("PATH_STEP", "Path step (um)"),
        Result("SHIFT", "Shift (rows a frame)"),
    ),
)
