from .. import shared
from ..parameters import Integer, Number
from ..tool import SCENE, Tool

TOOL = Tool(
    id="detectscene",
    title="Find faulty elements in a scene",
    group=SCENE,
    workflow="detect_scene.detect_scene",
    help="""
        Finds fixed faults without references, in raw counts or in a calibrated product such as
        HyTES, Hyperion or PRISMA. The image must be as the detector saw it: after resampling to a
        map its columns are no longer detector elements.

        adaptive compares each element of a cube with what its pixel's other bands predict, and
        marks the blinkers that it sees too. With fewer than 8 bands it compares neighbouring
        columns, and in staring frames neighbouring pixels.

        window is the classic test of each element's mean against the median of a sliding window.
        It also flags narrow features of the scene.""",
    tags=("scene-based", "no reference", "dead", "hot", "bad pixel map", "HyTES", "PRISMA"),
    parameters=(
        shared.INPUT,
        shared.LAYOUT,
        shared.method("adaptive, or the sliding-window test.", "adaptive", "window"),
        Number(
            "THRESHOLD",
            "Threshold (sigma, window)",
            "How far from the window's median an element must lie.",
            default=3.0,
            advanced=True,
            minimum=0,
        ),
        Integer(
            "WINDOW",
            "Window (elements, window)",
            "The window's width, an odd number.",
            default=9,
            advanced=True,
            minimum=3,
        ),
        *shared.READING,
        shared.MASK_AS_OUTPUT,
    ),
    results=shared.MASK_COUNTS,
)
