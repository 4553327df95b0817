from dataclasses import replace

from .. import shared
from ..tool import REFERENCES, Tool

TOOL = Tool(
    id="spectralfilter",
    title="Find outliers along the spectrum (Liu)",
    group=REFERENCES,
    workflow="liu2022.spectral_filter",
    help=f"""
        Averages a black-body recording over time, smooths each column's spectrum with a median
        and a Savitzky-Golay filter, and marks the elements that lie far from it.

        Choose it to rebuild or vary the paper's method; this is its mask 1. One large fault in a
        column can hide a smaller one.

        Source: {shared.LIU_2022}.""",
    tags=("black body", "median", "Savitzky-Golay", "bad pixel"),
    parameters=(
        replace(shared.INPUT, label="Black-body recording", help="A uniform push-broom view."),
        shared.RMS_THRESHOLD,
        replace(shared.LAYOUT, advanced=True),
        *shared.READING,
        shared.MONITOR_ROWS,
        shared.MASK_AS_OUTPUT,
    ),
    results=shared.MASK_COUNTS,
)
