from .. import thermal
from ..parameters import FileOutput, Result
from ..tool import RETRIEVE, Tool

TOOL = Tool(
    id="estimateatmosphere",
    title="Estimate the atmosphere",
    group=RETRIEVE,
    workflow="estimate_atmosphere.estimate_atmosphere",
    help="""
        Writes an atmosphere table for blindpix:tes. Choose it when you have no sounding for the
        flight, or several modelled atmospheres to choose from.

        With candidates, it returns the one that leaves the smoothest emissivities, and warns if
        even that one fits poorly. After Borel (2008), International Journal of Remote Sensing 29.

        Without them it fits the upper edge of each band's radiance against that of a black body
        (ISAC). That needs some nearly black ground, such as water or plants, at a range of
        temperatures. It gives transmittance and path radiance relative to the clearest band, and
        no downwelling. After Young, Johnson and Hackwell (2002), Journal of Geophysical Research
        107.""",
    tags=("ISAC", "atmospheric correction", "transmittance", "MODTRAN", "thermal"),
    parameters=(
        thermal.RADIANCE,
        thermal.Files(
            "CANDIDATES",
            "Candidate atmospheres",
            "Tables with the columns wavelength_um, transmittance, path_radiance and downwelling.",
            optional=True,
        ),
        thermal.FLAGS,
        thermal.RADIANCE_UNIT,
        *thermal.READING,
        FileOutput("OUTPUT", "Atmosphere", "A table with the same columns as the candidates."),
    ),
    results=(
        Result("BEST_CANDIDATE", "Place of the best candidate in the list, from 1"),
        Result("RESIDUAL", "Its median residual (W m-2 sr-1 um-1)"),
    ),
)
