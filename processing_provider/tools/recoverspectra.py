from dataclasses import replace

from .. import shared
from ..citations import LIU_TEMPLATES
from ..parameters import Choice, Number, RasterOutput, Result
from ..tool import RETRIEVE, Tool

TOOL = Tool(
    id="recoverspectra",
    title="Recover spectra from interferometer frames",
    group=RETRIEVE,
    workflow="recover_spectra.recover_spectra",
    help=f"""
        Gathers each ground point's interferogram from successive frames, removes its dark level
        and mean, apodises it, corrects its phase and transforms it. The output has one line for
        each ground line that crosses the whole array, and bands evenly spaced in wavenumber.

        Choose it for a static imaging interferometer whose path difference changes down the rows.
        One bad element spoils every band of its column's spectra. So first run blindpix:repair
        with the method quadratic, then blindpix:calibrate with flat, both with the layout staring.

        Source: {LIU_TEMPLATES}, figure 3.""",
    tags=("Fourier transform", "interferogram", "LASIS", "FTIR", "apodisation", "wavenumber"),
    parameters=(
        replace(shared.INPUT, help="The interferometer's frames, one in each band."),
        Number(
            "PATH_STEP",
            "Path step (um)",
            "The change in optical path difference from one row to the next, in micrometres.",
            minimum=0,
        ),
        Number(
            "SHIFT",
            "Shift (rows a frame)",
            "How fast the ground moves down the rows. Negative is upwards. With 0 each column of "
            "a frame is an interferogram.",
            default=1.0,
        ),
        replace(shared.DARK, help="Their mean is subtracted. Leave them out after calibration."),
        Number(
            "ZERO_ROW",
            "Row of zero path difference (from 0)",
            "By default it is found from the centre burst.",
            optional=True,
            advanced=True,
            minimum=0,
        ),
        Choice(
            "APODISATION",
            "Apodisation",
            "The window that trades resolution for less ringing.",
            choices=("happ-genzel", "hann", "triangle", "none"),
            advanced=True,
        ),
        *(
            Number(
                f"{end.upper()}_WAVELENGTH",
                f"{end} wavelength (um)",
                "Bands beyond it are left out. By default all are kept.",
                optional=True,
                advanced=True,
                minimum=0,
            )
            for end in ("Shortest", "Longest")
        ),
        shared.SATURATION,
        RasterOutput("OUTPUT", "Spectral cube", "Float32, in the input's unit per cm-1."),
    ),
    results=(Result("ZERO_ROW", "Row of zero path difference, from 0"),),
)
