from dataclasses import replace

from .. import shared
from ..parameters import Choice, FileOutput, Raster, Switch
from ..tool import MASKS, Tool

TOOL = Tool(
    id="exportmask",
    title="Export a mask",
    group=MASKS,
    workflow="exchange_masks.export_mask",
    help="""
        Writes a mask for another program. Choose it to use what the detectors found in your own
        processing chain, or to read it in a spreadsheet.

        csv keeps every class. arsf and specim are the two kinds of .bad file. apl is the mask of
        NERC-ARF's Airborne Processing Library: one line, or with the flags, every sample. emit is
        the map of NASA's EMIT. raster is 1 for bad and 0 for good. For these last three, end the
        output's name in .bil, .bsq, .img or .tif.""",
    tags=("bad pixel list", "bad pixel map", "convert", "csv", "specim", "arsf", "apl", "emit"),
    parameters=(
        replace(shared.MASK, name="INPUT"),
        Choice("FORMAT", "Format", "The program's format.", choices=shared.MASK_FORMATS),
        replace(
            shared.FLAGS,
            label="Flags (apl)",
            help="The flags of a repair, to mark blinks, saturation and dropped lines by sample.",
            advanced=False,
        ),
        Switch(
            "INCLUDE_BLINKING",
            "Include elements that only blink",
            "Most programs then treat them as bad in every frame.",
            default=True,
        ),
        Raster(
            "LIKE",
            "Recording of the whole detector",
            "It gives the size to write, if the mask is a window of the detector.",
            optional=True,
            advanced=True,
        ),
        *shared.PLACEMENT,
        FileOutput(
            "OUTPUT",
            "Exported",
            "A text file for csv, arsf and specim, otherwise a raster.",
            filter="CSV files (*.csv);;Bad pixel lists (*.bad *.txt);;"
            "ENVI (*.bil *.bsq *.img *.dat *.raw);;GeoTIFF (*.tif)",
        ),
    ),
)
