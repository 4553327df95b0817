from .. import thermal
from ..parameters import RasterOutput
from ..tool import RETRIEVE, Tool

TOOL = Tool(
    id="brightnesstemperature",
    title="Convert radiance to brightness temperature",
    group=RETRIEVE,
    workflow="brightness_temperature.brightness_temperature",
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
