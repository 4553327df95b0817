"""Parameters of the tools that read radiance."""

from __future__ import annotations

from dataclasses import replace

from ...algorithms.thermal.units import RADIANCE_UNITS
from . import shared
from .parameters import Choice, Raster, Switch

RADIANCE = Raster("INPUT", "Radiance", "Calibrated at-sensor radiance, with wavelengths.")
RADIANCE_UNIT = Choice(
    "RADIANCE_UNIT",
    "Radiance unit",
    "The unit of the input, after any scale and offset that it has. auto takes the one that it "
    "states, or W/m2/sr/um if it states none. A microflick is 1 uW/cm2/sr/um.",
    choices=(*RADIANCE_UNITS, "auto"),
)
FLAGS = replace(
    shared.FLAGS,
    label="Flags",
    help="The flags written with the radiance. A flagged sample gets no weight.",
    advanced=False,
)
NO_SUNLIGHT = Switch(
    "NO_SUNLIGHT",
    "Recorded at night or indoors",
    "Only then are bands below 6 um used, since by day they hold reflected sunlight.",
    advanced=True,
)
READING = (
    Switch(
        "CHECK_UNIT",
        "Refuse implausible temperatures",
        "Stops if nearly the whole scene looks colder than 220 K or hotter than 450 K, which "
        "usually means a wrong unit. It also stops if no unit is known, and only ten times the "
        "radiance, or a tenth of it, looks like 270 to 330 K.",
        default=True,
        advanced=True,
    ),
    shared.WAVELENGTHS,
    replace(shared.SATURATION, label="Saturation level (as stored)"),
    replace(
        shared.EXCLUDE_ROWS,
        label="Bands to leave out",
        help="Band numbers from 1, or ranges, such as 1,246-250.",
    ),
    shared.AXES,
)
