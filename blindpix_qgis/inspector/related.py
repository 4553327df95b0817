"""Which step of a history the inspector shows, and the error for files that it cannot find."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ...algorithms.errors import BlindpixError
from ...formats.history import Step, read_history
from ...formats.raster.info import RasterInfo
from ...formats.raster.writer import RASTER_SUFFIXES
from ...formats.related import Related, info_of
from ...tools import all_tools
from ...tools.common.tool import MASKS, TEST_DATA


class Moved(BlindpixError):
    """Files that the user is asked for."""

    def __init__(self, names: Sequence[str]) -> None:
        super().__init__(f"Not found, or changed since the run: {', '.join(names)}.")


def deciding_step(info: RasterInfo) -> Step | None:
    """Return the last step that read a recording. Edits of its mask may have followed."""
    edits = {f"blindpix:{tool.id}" for tool in all_tools() if tool.group == MASKS}
    steps = [step for step in read_history(info) if str(step.get("tool")) not in edits]
    return steps[-1] if steps else None


def step_that_read(path: Path, hints: Sequence[Path]) -> Step | None:
    """Return the latest step, of the rasters among `hints`, whose input was this recording."""
    rasters = [h for h in dict.fromkeys(hints) if h.suffix.lower() in RASTER_SUFFIXES and h != path]
    steps = [step for info in map(info_of, rasters) if info for step in read_history(info)[-1:]]
    for step in sorted(steps, key=lambda step: str(step.get("time")), reverse=True):
        if treats_faults(step) and Related(step, ()).has_read(path):
            return step
    return None


def treats_faults(step: Step) -> bool:
    """Tell whether a step sought or repaired faults, as opposed to making or using a recording."""
    tool = next((each for each in all_tools() if f"blindpix:{each.id}" == step.get("tool")), None)
    if tool is None or tool.group == TEST_DATA:
        return False
    names = {each.name for each in tool.parameters} | {each.name for each in tool.results}
    return bool(names & {"BAD_COUNT", "OUTPUT_FLAGS"})
