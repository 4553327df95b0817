"""A scenario's part in the declaration of `simulate`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from .parameters import Integer, Parameter, Result, Switch


class Scenario(NamedTuple):
    """`help` is one paragraph. Scenarios that share a name must share its declaration."""

    name: str
    help: str
    parameters: Sequence[Parameter]
    results: Sequence[Result]


def _size(name: str, label: str) -> Integer:
    help = "Leave it empty for the scenario's own size."
    return Integer(name, label, help, optional=True, advanced=True, minimum=1)


LINES = _size("LINES", "Lines")
SAMPLES = _size("SAMPLES", "Samples")
BANDS = _size("BANDS", "Bands")
FRAMES = _size("FRAMES", "Frames of a reference or a staring sequence")
FAULTS = Switch(
    "FAULTS",
    "Faulty detector",
    "Turn it off for the same data from a faultless detector.",
    default=True,
    advanced=True,
)

SCENE = Result("SCENE", "Recording", "raster")
COLD = Result("COLD", "Cold reference", "raster")
WARM = Result("WARM", "Warm reference", "raster")
TRUTH = Result("TRUTH", "True values", "raster")
TRUTH_MASK = Result("TRUTH_MASK", "True mask", "raster")
TRUTH_FLAGS = Result("TRUTH_FLAGS", "True flags", "raster")
