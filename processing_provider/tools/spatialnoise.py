from dataclasses import replace

from .. import shared
from ..tool import REFERENCES
from . import spectralfilter

TOOL = replace(
    spectralfilter.TOOL,
    id="spatialnoise",
    title="Find elements of unusual noise (Liu)",
    group=REFERENCES,
    workflow="liu2022.spatial_noise",
    help=f"""
        Measures each element's noise over a black-body recording, and marks those whose noise
        lies far above or below the mean of their band.

        Choose it to rebuild or vary the paper's method; this is its mask 2. It takes a blinking
        element for a noisy one.

        Source: {shared.LIU_2022}.""",
    tags=("black body", "noise", "standard deviation", "bad pixel"),
)
