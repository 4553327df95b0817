"""Blindpix on arrays: numpy's, masked ones, memory maps and xarray's. It needs numpy and scipy.

    from blindpix import arrays

    result = arrays.clean(cube, axes=("line", "sample", "band"), cold=cold, warm=warm)
    result.data, result.mask, result.flags

Each function runs the tool that QGIS runs, and gives the same numbers. No input is changed, and
results have the axes that were given. The names in `__all__` are public, and the modules are not.
"""

from __future__ import annotations

from ..algorithms.codes import Defect, Flag
from ..algorithms.errors import BlindpixError, Cancelled
from ..engine.feedback import Feedback
from ..tools.calibrate import calibrate as _calibrate
from ..tools.clean import clean as _clean
from ..tools.removestripes import remove_stripes as _remove_stripes
from ..tools.repair import repair as _repair
from ..tools.tes import tes as _tes
from .declaration import BlindpixWarning
from .declaration import tool_function as _function
from .detection import detect
from .results import Calibrated, Cleaned, Correction, Destriped, Detected, Repaired, Separated

clean = _function("clean", _clean, Cleaned)
repair = _function("repair", _repair, Repaired)
remove_stripes = _function("remove_stripes", _remove_stripes, Destriped)
calibrate = _function("calibrate", _calibrate, Calibrated)
separate_temperature = _function("separate_temperature", _tes, Separated)

__all__ = [
    "BlindpixError",
    "BlindpixWarning",
    "Calibrated",
    "Cancelled",
    "Cleaned",
    "Correction",
    "Defect",
    "Destriped",
    "Detected",
    "Feedback",
    "Flag",
    "Repaired",
    "Separated",
    "calibrate",
    "clean",
    "detect",
    "remove_stripes",
    "repair",
    "separate_temperature",
]
