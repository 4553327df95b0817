from dataclasses import replace

from .. import shared
from ..parameters import Choice, File, Raster, Switch
from ..tool import MASKS, Tool

TOOL = Tool(
    id="importmask",
    title="Import a mask",
    group=MASKS,
    workflow="exchange_masks.import_mask",
    help="""
        Turns another program's list or map of faulty elements into a mask. Choose it for a list,
        for a map in which non-zero means good, or for one that must be flipped or cut to fit. A
        plain one-band map needs no import: give it as MASK.

        csv is a table with headings, such as band_from_1 and sample_from_0. arsf and specim are
        the two kinds of .bad file. apl is the per-sample mask of NERC-ARF's Airborne Processing
        Library. emit is the map of NASA's EMIT, in which negative is bad. raster is any map in
        which non-zero is bad.""",
    tags=("bad pixel list", "bad pixel map", "convert", "csv", "specim", "arsf", "apl", "emit"),
    parameters=(
        File("INPUT", "List or map", "The other program's file.", filter="All files (*)"),
        Choice(
            "FORMAT",
            "Format",
            "auto tells it from the file, and the log says how it was read.",
            choices=("auto", *shared.MASK_FORMATS),
        ),
        Raster(
            "LIKE",
            "Recording that the mask is for",
            "It gives the size, which a table lacks. A mask of the same detector also serves.",
            optional=True,
        ),
        Switch("INVERT", "The file marks the good elements", "Swaps good and bad."),
        replace(shared.LAYOUT, advanced=True),
        *shared.PLACEMENT,
        shared.MASK_AS_OUTPUT,
    ),
    results=shared.MASK_COUNTS,
)
