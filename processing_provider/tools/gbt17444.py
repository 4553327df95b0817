from .. import shared
from ..parameters import Choice, Result
from ..tool import REFERENCES, Tool

TOOL = Tool(
    id="gbt17444",
    title="Measure operability (after GB/T 17444)",
    group=REFERENCES,
    workflow="bench.gbt17444",
    help="""
        Marks an element dead if its response, warm minus cold, is too small a share of the mean.
        Marks it noisy, which the standard calls overheated, if its noise before the cold
        reference is too many times the mean. A spectrometer's means are taken band by band.

        Choose it to quote an array's operability in the usual terms. blindpix:detectreferences
        finds more kinds of fault.

        After GB/T 17444, whose limits we know at second hand: this is no certified test.""",
    tags=("standard", "operability", "dead pixel", "overheated", "black body", "test bench"),
    parameters=(
        shared.COLD,
        shared.WARM,
        shared.LAYOUT,
        Choice(
            "THRESHOLDS",
            "Thresholds",
            "half-double: below 1/2 of the mean response or above 2 times the mean noise, as in "
            "the 2013 edition. tenth-tenfold: 1/10 and 10 times, as papers quote them.",
            choices=("half-double", "tenth-tenfold"),
        ),
        *shared.READING,
        shared.MASK_AS_OUTPUT,
    ),
    results=(
        *shared.MASK_COUNTS,
        Result("DEAD_COUNT", "Dead elements"),
        Result("OVERHEATED_COUNT", "Overheated elements"),
        Result("OPERABILITY", "Share of the elements that are neither, from 0 to 1"),
    ),
)
