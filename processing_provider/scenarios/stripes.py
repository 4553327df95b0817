from .. import scenario as common
from ..scenario import Scenario

SCENARIO = Scenario(
    "stripes",
    """stripes: a satellite band of 1,200 by 1,200 with fields, a coast, clouds and a no-data
    border. 3 % of its columns are off by 2 to 50 %, a fifth of them beside another.""",
    parameters=(common.LINES, common.SAMPLES, common.FAULTS),
    results=(common.SCENE, common.TRUTH, common.TRUTH_MASK),
)
