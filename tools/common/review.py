"""The parameters by which users question a search for faults, and overrule it."""

from __future__ import annotations

from ...algorithms.sensitivity import SENSITIVITIES, describe_rates
from .parameters import Choice, FileOrRaster, FileOutput, Switch

KEEP = FileOrRaster(
    "KEEP",
    "Elements known to be good",
    "They are calibrated, but never marked or repaired, even if a mask lists them. Give a map of "
    "the focal plane that is non-zero at them, or a CSV list as blindpix:exportmask writes it.",
    optional=True,
    advanced=True,
    filter="All files (*)",
)
DETECT = Switch(
    "DETECT",
    "Search for faults",
    "If it is off, nothing is sought and only the elements in the mask are repaired.",
    default=True,
    advanced=True,
)
SENSITIVITY = Choice(
    "SENSITIVITY",
    "Sensitivity (adaptive)",
    f"The false-alarm rate in normal noise, for each element and test: {describe_rates()}. "
    "Real scenes have heavier tails, and give more.",
    choices=tuple(SENSITIVITIES),
    advanced=True,
)
EVIDENCE = FileOutput(
    "EVIDENCE",
    "Evidence",
    "A table with a row for each marked element and test that it failed: the value, the limit "
    "and what was done.",
    optional=True,
)
