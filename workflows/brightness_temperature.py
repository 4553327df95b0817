"""Radiance to the temperature of the black body that would emit it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..algorithms.block import Block
from ..algorithms.codes import Array
from ..algorithms.thermal.planck import inverse_band_radiance
from ..formats.reader import FileName
from .job import Job
from .options import Options, Results
from .radiance import DEFAULT_UNIT, Radiance

if TYPE_CHECKING:
    from typing_extensions import Unpack


def brightness_temperature(
    *,
    input: FileName,
    output: FileName,
    radiance_unit: str = DEFAULT_UNIT,
    check_unit: bool = True,
    **options: Unpack[Options],
) -> Results:
    """Write each sample's brightness temperature, in kelvin. NaN marks those that have none."""
    with Job(
        "brightnesstemperature",
        inputs={"INPUT": input},
        outputs={"OUTPUT": output},
        settings={"radiance_unit": radiance_unit},
        **options,
    ) as job:
        radiance = Radiance(job, radiance_unit, check_unit=check_unit)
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
    return job.results
