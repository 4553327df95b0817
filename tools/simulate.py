"""Simulated recordings with their truth. Each scenario is a module in `workflows/scenarios`."""

from __future__ import annotations

from pathlib import Path

from ..algorithms.simulate.field import EFFECTS
from ..engine.job import Job
from ..workflows.scenarios import (
    darks,
    drone,
    field,
    flicker,
    flight,
    interferometer,
    stripes,
    templates,
)
from .common import shared
from .common.parameters import (
    Choice,
    File,
    FolderOutput,
    Integer,
    Number,
    OpenResults,
    Result,
    Switch,
    Text,
)
from .common.tool import TEST_DATA, tool

_SCENARIOS = {
    module.__name__.rpartition(".")[2]: module
    for module in (flight, darks, flicker, interferometer, stripes, templates, field, drone)
}


def _size(name: str, label: str) -> Integer:
    help = "Leave it empty for the scenario's own size."
    return Integer(name, label, help, optional=True, advanced=True, minimum=1)


@tool(
    id="simulate",
    title="Simulate test data",
    group=TEST_DATA,
    help="""
        Writes recordings with known faults, and their truth. Choose it to learn the tools, or to
        measure them.

        flight: a thermal push-broom cube of 320 samples, 128 bands and 1,200 lines, with two black
        bodies. 1.2 % of the elements are broken and 1 % blink. A road, fires and a gas plume are
        there to be mistaken for faults.

        darks: 1,024 dark frames of 384 samples and 102 bands, with the fractions and the noise of
        good, bad and blinking elements that Harris et al. measured on an AisaOWL.

        flicker: 160 staring frames of 320 by 256, with moving clouds or deep space and blurred
        point targets. Some elements flicker by 15 to 100 times the noise of 4 DN, alone and in
        pairs and on the targets' paths, and some are blind throughout.

        interferometer: 320 staring frames of 256 lines by 64 samples, with two flat references. The
        ground moves one row a frame, and has emission lines at 4,800, 6,500 and 8,700 cm-1. 0.5 %
        of the elements are dead or hot.

        stripes: a satellite band of 1,200 by 1,200 with fields, a coast, clouds and a no-data
        border. 3 % of its columns are off by 2 to 50 %, a fifth of them beside another.

        templates: a 12-bit array of 1,000 samples and 256 bands under uniform light, at five gains
        and six frame rates. 0.5 % of the elements are dead, hot, weak or nonlinear.

        field: the flight with 256 samples, 102 bands and 800 lines, and with what a real
        instrument adds: blur, many noisy elements, stale offsets, nonlinearity, readout banding,
        wander, faults that begin in flight, blinkers with more levels and cosmic hits.

        drone: a folder of 48 thermal frames of 640 by 512 with GPS and gimbal tags, flown to and
        fro along crop rows. The ground has a gradient of 2 K and a hot spot. The camera drifts and
        jumps, and has vignetting, a pattern of columns and a few dead and hot elements.""",
    tags=("synthetic", "example", "demo", "truth"),
    parameters=(
        Choice(
            "SCENARIO",
            "Scenario",
            "The kind of instrument and fault.",
            choices=[*_SCENARIOS],
            labels={
                "flight": "Thermal push-broom flight",
                "darks": "Dark frames with blinking elements",
                "flicker": "Video with flicker",
                "interferometer": "Interferometer frames",
                "stripes": "Satellite band with stripes",
                "templates": "Test-bench series (templates)",
                "field": "Flight with an instrument's field faults",
                "drone": "Drone frames",
            },
        ),
        shared.SEED,
        OpenResults(
            "OPEN_RECORDINGS",
            "Open the recordings in the project",
            "Adds the recording and its references as layers. The truth stays in the folder.",
            default=True,
            results=("SCENE", "COLD", "WARM"),
        ),
        _size("LINES", "Lines"),
        _size("SAMPLES", "Samples"),
        _size("BANDS", "Bands"),
        _size("FRAMES", "Frames of a reference or a staring sequence"),
        Switch(
            "FAULTS",
            "Faulty detector",
            "Turn it off for the same data from a faultless detector.",
            default=True,
            advanced=True,
        ),
        Choice(
            "SIZES",
            "Sizes of faults and features (flight, field)",
            "With wide, the seed draws from wide ranges how many faults there are and how large, "
            "and the widths, angles and strengths of the road, the fires and the plume.",
            advanced=True,
            choices=("reference", "wide"),
        ),
        Text(
            "EFFECTS",
            "Effects (field)",
            f"Some of {', '.join(EFFECTS)}, with commas between them; or none. Leave it empty for "
            "all. They act on a faultless detector too. untidy adds blinkers as real detectors "
            "have them, as in all,untidy.",
            optional=True,
            advanced=True,
        ),
        File(
            "MATERIALS_TABLE",
            "Emissivity table",
            "A wavelength column and one column for each material, in place of made-up ones.",
            optional=True,
            advanced=True,
        ),
        File(
            "ATMOSPHERE_TABLE",
            "Atmosphere table",
            "The columns wavelength_um, transmittance, path_radiance and downwelling, in place of "
            "a made-up atmosphere.",
            optional=True,
            advanced=True,
        ),
        Number(
            "JUMP",
            "Jump of the whole array (DN, darks)",
            "Added halfway through the recording. It differs by 30 % from element to element.",
            optional=True,
            advanced=True,
        ),
        Choice(
            "SKY",
            "Sky (flicker)",
            "Moving clouds, or the even background of deep space.",
            advanced=True,
            choices=("clouds", "space"),
        ),
        Integer(
            "TARGETS",
            "Point targets (flicker)",
            "How many targets cross the image.",
            default=6,
            advanced=True,
            minimum=0,
        ),
        FolderOutput("OUTPUT", "Folder", "Where the files go."),
    ),
    results=(
        Result("SCENE", "Recording", "raster"),
        Result("COLD", "Cold reference", "raster"),
        Result("WARM", "Warm reference", "raster"),
        Result("TRUTH", "True values", "raster"),
        Result("TRUTH_MASK", "True mask", "raster"),
        Result("TRUTH_FLAGS", "True flags", "raster"),
        Result("TRUTH_TEMPERATURE", "True temperature (K)", "raster"),
        Result("TRUTH_EMISSIVITY", "True emissivity", "raster"),
        Result("FEATURES", "Road (1), fires (2) and plume (3)", "raster"),
        Result("NOISE", "Noise of each element, as radiance", "raster"),
        Result("GEOLOCATION", "Longitude, latitude and height of each pixel (IGM)", "raster"),
        Result("NAVIGATION", "Position and attitude at each line", "file"),
        Result("DEM", "Terrain (DEM)", "raster"),
        Result("FIELD_OF_VIEW", "Field of view (degrees)"),
        Result("ATMOSPHERE", "True atmosphere", "file"),
        Result("COLD_TEMPERATURE", "Cold black body (K)"),
        Result("WARM_TEMPERATURE", "Warm black body (K)"),
        Result("PLUME_BAND", "Band in which the plume absorbs most"),
        Result("TRUTH_TARGETS", "Signal of the targets alone (DN)", "raster"),
        Result("FRAMES_FOLDER", "Folder of a drone's frames", "file"),
        Result("TRUTH_OFFSETS", "True offset of each frame (K)", "file"),
        Result("PATH_STEP", "Path step (um)"),
        Result("SHIFT", "Shift (rows a frame)"),
        *(Result(f"GAIN_{n}", f"Recording at gain {n}", "raster") for n in range(1, 6)),
        *(Result(f"RATE_{n}", f"Recording at frame rate {n}", "raster") for n in range(1, 7)),
        *shared.MASK_COUNTS,
    ),
    layouts=(),
)
def simulate(job: Job) -> None:
    job.results["OUTPUT"] = str(job["OUTPUT"])
    _SCENARIOS[job["SCENARIO"]].write(job, Path(job["OUTPUT"]))
