from ...algorithms.thermal.separation import METHODS, Settings
from ...algorithms.thermal.wavelets import WAVELETS
from .. import shared, thermal
from ..parameters import Choice, File, Integer, Number, RasterOutput, Result, Switch
from ..tool import RETRIEVE, Tool

TOOL = Tool(
    id="tes",
    title="Separate temperature and emissivity",
    group=RETRIEVE,
    workflow="tes.tes",
    help="""
        Finds each pixel's surface temperature and emissivity spectrum in a thermal radiance cube.
        Choose it after blindpix:clean, and give it the flags: one faulty band can move a
        temperature by kelvins.

        The first three methods seek the temperature at which the sky's sharp lines vanish from
        the emissivity, so they need dozens of narrow bands and a good atmosphere table. wttes fits
        the emissivity with wavelets (after Zhang et al. 2017). artemiss smooths it over three
        bands (after Borel 2008). rdss does so at a lower resolution (after Shao et al. 2020).

        nem assumes a highest emissivity. Choose it for few bands, or a sky without sharp lines.

        Without a table the atmosphere is estimated from the scene and nem is used. Temperatures
        are then too low by a few kelvin.""",
    tags=("TES", "LST", "land surface temperature", "WTTES", "ARTEMISS", "RDSS", "NEM", "thermal"),
    parameters=(
        thermal.RADIANCE,
        File(
            "ATMOSPHERE",
            "Atmosphere table",
            "The columns wavelength_um, transmittance, path_radiance and downwelling, in "
            "W m-2 sr-1 um-1. It is resampled to the bands.",
            optional=True,
        ),
        thermal.FLAGS,
        shared.method("What is assumed of the emissivity.", *METHODS),
        thermal.RADIANCE_UNIT,
        Switch(
            "USE_REPAIRED",
            "Give weight to repaired samples",
            "Only saturated, no-data and unrepaired samples are then left out.",
            advanced=True,
        ),
        Choice(
            "WAVELET",
            "Wavelet (wttes)",
            "The Daubechies wavelet whose approximation holds the emissivity.",
            choices=tuple(WAVELETS),
            advanced=True,
        ),
        Integer(
            "WAVELET_LEVEL",
            "Wavelet level (wttes)",
            "Each level halves the detail. By default 3, or more for bands under 0.022 um apart.",
            optional=True,
            advanced=True,
            minimum=1,
            maximum=8,
        ),
        Integer(
            "WAVELET_SHIFTS",
            "Wavelet placements (wttes)",
            "The fit is averaged over this many shifts along the bands. 1 is the plain transform.",
            default=Settings.wavelet_shifts,
            advanced=True,
            minimum=1,
            maximum=256,
        ),
        Integer(
            "RDSS_WINDOW",
            "Bands averaged (rdss)",
            "An odd number of bands.",
            default=Settings.rdss_window,
            advanced=True,
            minimum=1,
            maximum=99,
        ),
        Number(
            "MAX_EMISSIVITY",
            "Highest emissivity (nem)",
            "A fraction. It also serves the pixels whose temperature another method cannot fix.",
            default=Settings.max_emissivity,
            advanced=True,
            minimum=0,
            maximum=1,
        ),
        Number(
            "MIN_TRANSMITTANCE",
            "Least transmittance",
            "A band below this fraction is opaque: it gets no weight and no emissivity.",
            default=Settings.min_transmittance,
            advanced=True,
            minimum=0,
            maximum=1,
        ),
        *thermal.READING,
        RasterOutput("TEMPERATURE", "Temperature (K)", "The surface temperature."),
        RasterOutput(
            "EMISSIVITY",
            "Emissivity",
            "One band for each of the input's, interpolated over flagged samples.",
            optional=True,
        ),
        RasterOutput(
            "QUALITY",
            "Quality",
            "Band 1: the fit's RMS residual. Band 2: 0 if trusted, else the sum of 1 no result, 2 "
            "undetermined, 4 poor fit, 8 emissivity above 1, 16 mostly repaired. Band 3: the "
            "standard error in kelvin.",
            optional=True,
        ),
    ),
    results=(
        Result("RETRIEVED_COUNT", "Pixels with a temperature"),
        Result("DOUBTFUL_COUNT", "Those of them that are not to be trusted"),
    ),
)
