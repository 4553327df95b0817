from .. import shared
from ..tool import REPAIR, Tool

TOOL = Tool(
    id="repairblinks",
    title="Repair blinks in a scene",
    group=REPAIR,
    workflow="repair_blinks.repair_blinks",
    help=f"""
        Finds the samples in which an element blinks, spikes or drops out, and repairs just those.
        Choose it for push-broom data after blindpix:repair. For raw counts add both references.

        adaptive finds blinkers in the scene itself, decodes their state line by line and
        subtracts their step, which keeps the measurement. It replaces only what has no clean
        second level.

        liu2022 interpolates over every sample that stands out from its filtered spectrum. It
        takes sharp atmospheric lines for spikes, and alters about 0.7 % of the samples of pure
        noise. Source: {shared.LIU_2022}.""",
    tags=("blinking", "flicker", "random telegraph", "RTS", "spike", "dropout"),
    parameters=(
        shared.INPUT,
        shared.optional(shared.MASK),
        shared.optional(shared.COLD),
        shared.optional(shared.WARM),
        shared.LAYOUT,
        shared.liu_method("adaptive, or the paper's second stage."),
        shared.FLAGS,
        shared.MONITOR_ROWS,
        *shared.READING,
        shared.REPAIRED,
        shared.OUTPUT_MASK,
        shared.OUTPUT_FLAGS,
    ),
    results=(*shared.MASK_COUNTS, shared.CHANGED_COUNT),
)
