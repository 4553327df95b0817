from .. import scenarios, shared
from ..parameters import Choice, FolderOutput, OpenResults
from ..tool import TEST_DATA, Tool, declared

_SCENARIOS = sorted(declared(scenarios, "SCENARIO"), key=lambda each: each.name != "flight")

TOOL = Tool(
    id="simulate",
    title="Simulate test data",
    group=TEST_DATA,
    workflow="simulate.simulate",
    help="\n\n".join(
        [
            "Writes recordings with known faults, and their truth. Choose it to learn the tools, "
            "or to measure them.",
            *(each.help for each in _SCENARIOS),
        ]
    ),
    tags=("synthetic", "example", "demo", "truth"),
    parameters=(
        Choice(
            "SCENARIO",
            "Scenario",
            "The kind of instrument and fault.",
            choices=[each.name for each in _SCENARIOS],
        ),
        shared.SEED,
        OpenResults(
            "OPEN_RECORDINGS",
            "Open the recordings in the project",
            "Adds the recording and its references as layers. The truth stays in the folder.",
            default=True,
            results=("SCENE", "COLD", "WARM"),
        ),
        *{p.name: p for each in _SCENARIOS for p in each.parameters}.values(),
        FolderOutput("OUTPUT", "Folder", "Where the files go."),
    ),
    results=(
        *{result.name: result for each in _SCENARIOS for result in each.results}.values(),
        *shared.MASK_COUNTS,
    ),
)
