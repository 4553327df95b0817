from .. import scenario as common
from ..parameters import Number
from ..scenario import Scenario

SCENARIO = Scenario(
    "darks",
    """darks: 1,024 dark frames of 384 samples and 102 bands, with the shares and the noise of
    good, bad and blinking elements that Harris et al. measured on an AisaOWL.""",
    parameters=(
        common.LINES,
        common.SAMPLES,
        common.BANDS,
        common.FRAMES,
        common.FAULTS,
        Number(
            "JUMP",
            "Jump of the whole array (DN, darks)",
            "Added halfway through the recording. It differs by 30 % from element to element.",
            optional=True,
            advanced=True,
        ),
    ),
    results=(common.SCENE, common.TRUTH_MASK, common.TRUTH_FLAGS),
)
