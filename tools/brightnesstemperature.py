"""Radiance to the temperature of the black body that would emit it."""

from __future__ import annotations

import numpy as np

from ..algorithms.block import Block
from ..algorithms.codes import Array
from ..algorithms.thermal.planck import inverse_band_radiance
from ..engine.job import Job
from ..workflows.retrieval.radiance import Radiance
from .common import thermal
from .common.parameters import RasterOutput
from .common.tool import RETRIEVE, tool


@tool(
    id="brightnesstemperature",
    title="Convert radiance to brightness temperature",
    group=RETRIEVE,
    help="""
        Gives each sample the temperature of the black body that would emit its radiance, by
        Planck's law over the band's width. Choose it for a quick look, for a single band, or to
        check a calibration.

        It corrects for neither the atmosphere nor emissivity, so the ground looks a few kelvin
        colder than it is. For the surface temperature choose blindpix:tes.""",
    tags=("Planck", "kelvin", "thermal", "apparent temperature", "LWIR"),
    parameters=(
        thermal.RADIANCE,
        thermal.RADIANCE_UNIT,
        *thermal.READING,
        RasterOutput(
            "OUTPUT",
            "Brightness temperature (K)",
            "One band for each of the input's. No-data where the radiance is not above 0.",
        ),
    ),
)
def brightness_temperature(job: Job) -> None:
    radiance = Radiance(job)
    source = radiance.source
    invert = inverse_band_radiance(radiance.centres, radiance.widths)

    def convert(block: Block) -> Array:
        kelvin = invert(radiance.frames(block))
        kelvin[:, source.excluded] = np.nan
        with np.errstate(over="ignore"):
            return kelvin.astype(np.float32)

    writer = job.writer("OUTPUT", source.info.with_meaning("f4", nodata=np.nan, unit="K"))
    for frames in job.map_blocks(convert, source, 1.0):
        writer.append(frames)
