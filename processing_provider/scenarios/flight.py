from .. import scenario as common
from ..parameters import File, Result
from ..scenario import Scenario

SCENARIO = Scenario(
    "flight",
    """flight: a thermal push-broom cube of 320 samples, 128 bands and 1,200 lines, with two black
    bodies. 1.2 % of the elements are broken and 1 % blink. A road, fires and a gas plume are
    there to be mistaken for faults.""",
    parameters=(
        common.LINES,
        common.SAMPLES,
        common.BANDS,
        common.FRAMES,
        common.FAULTS,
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
    ),
    results=(
        common.SCENE,
        common.COLD,
        common.WARM,
        common.TRUTH,
        common.TRUTH_MASK,
        common.TRUTH_FLAGS,
        Result("TRUTH_TEMPERATURE", "True temperature (K)", "raster"),
        Result("TRUTH_EMISSIVITY", "True emissivity", "raster"),
        Result("FEATURES", "Road (1), fires (2) and plume (3)", "raster"),
        Result("NOISE", "Noise of each element, as radiance", "raster"),
        Result("GEOLOCATION", "Longitude, latitude and height of each pixel (IGM)", "raster"),
        Result("ATMOSPHERE", "True atmosphere", "file"),
        Result("COLD_TEMPERATURE", "Cold black body (K)"),
        Result("WARM_TEMPERATURE", "Warm black body (K)"),
        Result("PLUME_BAND", "Band in which the plume absorbs most"),
    ),
)
