"""Parameters and results that have one name and one meaning in every tool."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

from ...formats.raster.layout import LAYOUTS
from .dark_gain import GAIN
from .parameters import (
    Choice,
    File,
    FileOutput,
    Integer,
    Number,
    Parameter,
    Raster,
    RasterOutput,
    Result,
    Switch,
    Text,
)

Kind = TypeVar("Kind", bound=Parameter)

_METHOD_LABELS = {
    "adaptive": "Adaptive (recommended)",
    "liu2022": "Liu et al. 2022, for comparison",
    "jia2022": "Jia et al. 2022, for comparison",
    "window": "Sliding window",
    "jung": "Peaks of the column means (Jung et al.)",
    "difference": "Difference of the column means",
    "neighbours": "Mean of the neighbours",
    "spatial": "Spatial interpolation",
    "spectral": "Spectral interpolation",
    "quadratic": "Quadratic fit (interferometer)",
    "rescale": "Rescale each band's stripes",
    "nodata": "Mark as no-data",
    "wttes": "Wavelets (WTTES)",
    "artemiss": "Smoothest emissivity (ARTEMISS)",
    "rdss": "Smoothest at a lower resolution (RDSS)",
    "nem": "Highest emissivity assumed (NEM)",
    "auto": "Wavelets and highest emissivity (recommended)",
}


def optional(parameter: Kind) -> Kind:
    """Return a copy that may be left out."""
    return replace(parameter, optional=True)


def method(help: str, *choices: str) -> Choice:
    """Declare METHOD."""
    return Choice("METHOD", "Method", help, choices=choices, labels=_METHOD_LABELS)


def liu_method(help: str) -> Choice:
    """Declare a METHOD whose one alternative, Liu et al.'s, serves only for comparison."""
    return replace(method(help, "adaptive", "liu2022"), advanced=True)


INPUT = Raster("INPUT", "Recording", "The cube, band or frame sequence, as the detector saw it.")
COLD = Raster(
    "COLD", "Cold or dark reference", "A dim uniform view: the cold black body or a dark reference."
)
WARM = Raster(
    "WARM",
    "Warm or white reference",
    "A bright uniform view: the warm black body or a white reference.",
)
DARK = Raster(
    "DARK",
    "Shutter-closed frames",
    "Further evidence of noise and blinks. Only CALIBRATION=dark or gain subtracts them.",
    optional=True,
    advanced=True,
)
MASK = Raster(
    "MASK",
    "Mask of faulty elements",
    "A Blindpix mask, or any one-band map of the focal plane whose non-zero values mean bad.",
)
FLAGS = Raster(
    "FLAGS",
    "Flags so far",
    "The flags that an earlier tool wrote with this input, so that the record survives a chain.",
    optional=True,
    advanced=True,
)
UNCERTAINTY = Raster(
    "UNCERTAINTY",
    "Uncertainty so far",
    "The uncertainty that an earlier tool wrote with this input, so that it survives a chain.",
    optional=True,
    advanced=True,
)
LAYOUT = Choice(
    "LAYOUT",
    "Layout",
    "auto takes what the files say, or else what the data show, and the log gives its reason. "
    "pushbroom: each raster line is a frame, and faults run top to bottom. pushbroom-rotated: "
    "faults run left to right. staring, for a frame camera: each raster band is a frame.",
    choices=(*LAYOUTS, "auto"),
    labels={
        "pushbroom": "Push-broom or line scanner (faults run top to bottom)",
        "pushbroom-rotated": "Push-broom, rotated (faults run left to right)",
        "staring": "Frame camera (drone, video)",
    },
)
LAYOUT_USED = Result("LAYOUT_USED", "The layout in which the recording was read", "text")
WAVELENGTHS = File(
    "WAVELENGTHS",
    "Wavelength table",
    "One row a band with its centre and optionally its FWHM, in um or nm. It overrides any that "
    "the recording states.",
    optional=True,
    advanced=True,
)
SATURATION = Number(
    "SATURATION",
    "Saturation level (DN)",
    "Samples at or above it are flagged and left out of statistics. By default it is a known "
    "sensor's level, a 10, 12 or 14-bit maximum at which values pile up, or the type's largest.",
    optional=True,
    advanced=True,
)
EXCLUDE_ROWS = Text(
    "EXCLUDE_ROWS",
    "Rows to leave alone",
    "Telemetry rows, such as 1,246-250: bands from 1, or image lines from 0 if staring. 1:0 is "
    "sample 0 of band 1. A known sensor's telemetry is left alone too, unless this is none.",
    optional=True,
    advanced=True,
)
MONITOR_ROWS = Text(
    "MONITOR_ROWS",
    "Dark-monitor rows",
    "Rows that see no light, numbered as the rows to leave alone. They correct the drift between "
    "recordings.",
    optional=True,
    advanced=True,
)
AXES = Text(
    "AXES",
    "Order of the stored axes",
    "Such as line,band,sample, for an HDF5 or netCDF cube or a stack of images that does not say.",
    optional=True,
    advanced=True,
)
FIND_REFERENCES = Switch(
    "FIND_REFERENCES",
    "Find the references beside the recording",
    "Takes T1_ and T2_, or DARKREF_ and WHITEREF_, files from its folder for the references that "
    "are not given. The log says which.",
)
SEED = Integer("SEED", "Seed", "The same seed gives the same data.", default=1, minimum=0)

READING = (SATURATION, EXCLUDE_ROWS, AXES)
RUNNING = tuple(
    Integer(name, label, f"{default} It changes no result.", optional=True, minimum=1)
    for name, label, default in (
        ("THREADS", "Worker threads", "By default one for each core, up to 4."),
        ("BLOCK_FRAMES", "Frames read at a time", "By default about a million samples."),
    )
)

MASK_AS_OUTPUT = RasterOutput("OUTPUT", "Mask", "One value for each element: 0, or its fault.")
REPAIRED = RasterOutput("OUTPUT", "Repaired", "GeoTIFF, or ENVI if named .bil, .bsq or .bip.")
OUTPUT_MASK = replace(MASK_AS_OUTPUT, name="OUTPUT_MASK", optional=True)
OUTPUT_FLAGS = RasterOutput(
    "OUTPUT_FLAGS", "Flags", "What was done to each sample. 0 means untouched.", optional=True
)
OUTPUT_UNCERTAINTY = RasterOutput(
    "OUTPUT_UNCERTAINTY",
    "Uncertainty",
    "One standard deviation for each sample, in the output's unit.",
    optional=True,
    created=False,
)

CORRECTION = Raster(
    "CORRECTION",
    "Saved non-uniformity correction",
    "The correction that was saved from another line of this detector. It is applied as it is.",
    optional=True,
    advanced=True,
)
OUTPUT_CORRECTION = RasterOutput(
    "OUTPUT_CORRECTION",
    "Non-uniformity correction",
    "Each element's offset, gain and curvature, with their standard errors.",
    optional=True,
    created=False,
)

MASK_FORMATS = ("csv", "arsf", "specim", "apl", "emit", "raster")
MASK_FORMAT_LABELS = {
    "csv": "CSV list",
    "arsf": "NERC-ARF list (.bad)",
    "specim": "Specim list (.bad)",
    "apl": "APL mask",
    "emit": "EMIT map",
    "raster": "Plain raster",
}
PLACEMENT = (
    *(
        Integer(
            f"{axis.upper()}_OFFSET",
            f"Offset of the {axis}s",
            f"The mask's {axis} number minus the other file's: -14 if the recording starts at the "
            f"file's {axis} 14, from 0. With an offset, even 0, the two sizes may differ.",
            optional=True,
            advanced=True,
        )
        for axis in ("row", "column")
    ),
    *(
        Switch(
            f"FLIP_{axis.upper()}",
            f"Flip the {axis} ({usually})",
            f"The mask's {axis} run the other way from the file's. Offsets count the file's way.",
            advanced=True,
        )
        for axis, usually in (("rows", "bands"), ("columns", "samples"))
    ),
)

MASK_COUNTS = (
    Result("BAD_COUNT", "Elements that are wrong in every frame"),
    Result("BLINKING_COUNT", "Elements that only blink"),
)
CHANGED_COUNT = Result("CHANGED_COUNT", "Samples changed")


IMAGING_ROWS = Text(
    "IMAGING_ROWS",
    "Imaging rows (liu2022)",
    "The rows that the slope test covers, numbered as the rows to leave alone. All by default.",
    optional=True,
    advanced=True,
)
RMS_THRESHOLD = Number(
    "THRESHOLD",
    "Threshold (times the RMS)",
    "How far from its peers an element must lie. The paper uses 3.",
    default=3.0,
    advanced=True,
    minimum=0,
)

CALIBRATION_OPTIONS = (
    Number(
        "COLD_TEMPERATURE",
        "Cold black body (K)",
        "With both temperatures the output is radiance, in W m-2 sr-1 um-1.",
        optional=True,
    ),
    Number("WARM_TEMPERATURE", "Warm black body (K)", "In kelvin, not Celsius.", optional=True),
    Choice(
        "CALIBRATION",
        "Calibrate to",
        "auto gives gain with a GAIN, or radiance with both temperatures; otherwise clean leaves "
        "the values as they are and calibrate gives flat. flat corrects the non-uniformity, "
        "and stays in counts. dark subtracts the mean dark, and gain then multiplies by GAIN. "
        "reflectance takes the dark and white files beside the recording if it is given none.",
        choices=("auto", "none", "radiance", "reflectance", "flat", "dark", "gain"),
        labels={
            "none": "Nothing: keep the input's units",
            "radiance": "Radiance (two black bodies)",
            "reflectance": "Reflectance (dark and white, given or beside the recording)",
            "flat": "Flat counts",
            "dark": "Counts above the dark",
            "gain": "Counts above the dark, times the maker's gains",
        },
    ),
    GAIN,
    Number(
        "BLACKBODY_EMISSIVITY",
        "Black-body emissivity",
        "The emissivity of both black bodies, from 0 to 1.",
        default=1.0,
        advanced=True,
        above=0,
        maximum=1,
    ),
    Number(
        "AMBIENT_TEMPERATURE",
        "Surroundings of the black bodies (K)",
        "What they reflect if their emissivity is below 1. Without it they reflect nothing.",
        optional=True,
        advanced=True,
    ),
    Number(
        "PANEL_REFLECTANCE",
        "Reflectance of the white panel",
        "A fraction, by which reflectance is multiplied.",
        default=1.0,
        advanced=True,
        above=0,
        maximum=1.5,
    ),
    WAVELENGTHS,
    MONITOR_ROWS,
)


REPORT = FileOutput(
    "REPORT",
    "Report",
    "One HTML file with a verdict, maps and plots. It needs no other file.",
    filter="HTML files (*.html)",
    optional=True,
)
EXPECTED_ERROR = Result("EXPECTED_ERROR", "RMS error of a replaced sample, in the output's units")
STACK_INPUT = replace(
    INPUT, label="Dark or flat stack", help="Dark frames, or a view of a black body."
)


def absolute_threshold(example: str) -> Number:
    """Declare ABSOLUTE_THRESHOLD."""
    return Number(
        "ABSOLUTE_THRESHOLD",
        "Largest standard deviation (the input's units)",
        f"If set, it takes the place of the threshold. {example}",
        optional=True,
        advanced=True,
        above=0,
    )
