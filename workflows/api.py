"""The public Python API: one function for each tool. All other modules are internal.

A function takes its tool's parameters in lower case, by keyword, and returns the tool's results.
"""

from ..algorithms.errors import BlindpixError, Cancelled
from .bench import gbt17444, response_template, spectral_angle
from .blinkers import blinkers
from .brightness_temperature import brightness_temperature
from .calibrate import calibrate
from .campaign import clean_campaign
from .clean import clean
from .dark_stability import dark_stability
from .detect_references import detect_references
from .detect_scene import detect_scene
from .estimate_atmosphere import estimate_atmosphere
from .exchange_masks import export_mask, import_mask
from .feedback import Feedback
from .georeference import georeference
from .inject_defects import inject_defects
from .liu2022 import response_slope, spatial_noise, spectral_filter
from .mask_history import mask_history
from .masks import combine_masks, compare_masks
from .recover_spectra import recover_spectra
from .repair import repair
from .repair_blinks import repair_blinks
from .simulate import simulate
from .stripes import detect_stripes
from .suppress_flicker import suppress_flicker
from .tes import tes

__all__ = [
    "BlindpixError",
    "Cancelled",
    "Feedback",
    "blinkers",
    "brightness_temperature",
    "calibrate",
    "clean",
    "clean_campaign",
    "combine_masks",
    "compare_masks",
    "dark_stability",
    "detect_references",
    "detect_scene",
    "detect_stripes",
    "estimate_atmosphere",
    "export_mask",
    "gbt17444",
    "georeference",
    "import_mask",
    "inject_defects",
    "mask_history",
    "recover_spectra",
    "repair",
    "repair_blinks",
    "response_slope",
    "response_template",
    "simulate",
    "spatial_noise",
    "spectral_angle",
    "spectral_filter",
    "suppress_flicker",
    "tes",
]
