from ..parameters import Choice, Crs, Number, Raster, RasterOutput, Result
from ..tool import RETRIEVE, Tool

TOOL = Tool(
    id="georeference",
    title="Put a swath on the map",
    group=RETRIEVE,
    workflow="georeference.georeference",
    help="""
        Resamples a cube, a temperature image or flags to a north-up grid, by a geolocation file
        (IGM) that gives the coordinates of each pixel. Choose it last: the other tools need the
        data as the detector saw them.

        Rasters mapped with the same geolocation file and settings share one grid. Nearest
        neighbour keeps every value as it is. GDAL's warper finds each cell's pixel, and where the
        swath jitters or folds over itself the nearest pixel is taken.""",
    tags=("IGM", "geolocation", "geocorrect", "orthorectify", "warp", "UTM", "GLT"),
    parameters=(
        Raster("INPUT", "Raster", "Any raster with the lines and samples of the recording."),
        Raster(
            "GEOLOCATION",
            "Geolocation file (IGM)",
            "A raster of the same size whose first two bands hold each pixel's centre.",
        ),
        Choice(
            "AXIS_ORDER",
            "Band order of the geolocation file",
            "xy: longitude or easting first, unless the band names say otherwise. yx: latitude or "
            "northing first.",
            choices=("xy", "yx"),
        ),
        Crs(
            "GEOLOCATION_CRS",
            "CRS of the geolocation file",
            "By default the one that the file names, or else EPSG:4326.",
            optional=True,
        ),
        Crs("TARGET_CRS", "CRS of the map", "By default the local UTM zone.", optional=True),
        Number(
            "RESOLUTION",
            "Cell size (map units)",
            "By default a cell has the area of a typical pixel.",
            optional=True,
            minimum=0,
        ),
        Choice(
            "RESAMPLING",
            "Resampling",
            "bilinear looks smoother, but mixes spectra. Flags and quality need nearest.",
            choices=("nearest", "bilinear"),
            advanced=True,
        ),
        RasterOutput("OUTPUT", "Map", "Cells outside the swath are no-data."),
    ),
    results=(Result("RESOLUTION", "Cell size (map units)"),),
)
