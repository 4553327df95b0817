"""What the tools after Harris et al. share."""

from dataclasses import replace

from . import shared
from .parameters import Number

SOURCE = (
    "Harris, Llewellyn, Holma, Warren and Clewley, Characterisation of Unstable Blinking Pixels "
    "in the AisaOWL Thermal Hyperspectral Imager"
)
STEADY_INPUT = replace(
    shared.INPUT, label="Steady view", help="Dark frames, or a view of a black body."
)


def absolute_threshold(example: str) -> Number:
    """Declare ABSOLUTE_THRESHOLD."""
    return Number(
        "ABSOLUTE_THRESHOLD",
        "Largest standard deviation (the input's units)",
        f"If set, it takes the place of the threshold. {example}",
        optional=True,
        advanced=True,
        minimum=0,
    )
