"""What a raster says of its values: their unit, and what has been applied to them.

The history cannot tell the second, since it also holds the steps that made a mask or a reference.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..algorithms.codes import Array
from ..algorithms.stats import robust
from ..algorithms.thermal.units import stated_factors
from .raster.info import RECORD_PREFIX, RasterInfo

CALIBRATION = "calibration"  # among what was applied, whatever its kind

_NO_UNIT = ("unknown", "none", "unspecified", "n/a", "-")


def stated_unit(info: RasterInfo) -> str:
    """Return the unit of the values after their scale, or "" if the raster states none."""
    unit = " ".join((info.key("data units") or "").strip("{}").split())
    return "" if unit.lower() in _NO_UNIT else unit


def rms_in_unit(sizes: Array | float, info: RasterInfo, layout: str, digits: int = 3) -> str:
    """Put a difference of stored numbers into physical words, such as "0.0632 K".

    Of `sizes` for each row it gives the RMS. One size for bands that differ in their scale has no
    physical value, and is named as stored counts.
    """
    gains, unit = info.band_scales()[0], stated_unit(info)
    if not np.ptp(gains):
        gains = gains[:1]
    elif layout == "staring" or not np.ndim(sizes):
        gains, unit = np.ones(1), "stored counts"
    return f"{np.sqrt(robust.mean(np.square(sizes * gains))):.{digits}g} {unit}".rstrip()


def has_physical_unit(info: RasterInfo) -> bool:
    """Tell whether the raster states a unit of radiance, or reflectance."""
    unit = stated_unit(info)
    return "reflectance" in unit.lower() or stated_factors(unit, np.ones(1)) is not None


def applied(info: RasterInfo) -> list[str]:
    """Return `CALIBRATION` if Blindpix calibrated the values, and the `mark`s of its factors."""
    return (info.recorded("APPLIED") or "").split()


def with_applied(info: RasterInfo, marks: Iterable[str]) -> RasterInfo:
    """Return a copy that lists these `marks` too."""
    text = " ".join(dict.fromkeys([*applied(info), *marks]))
    item = {RECORD_PREFIX + "APPLIED": text} if text else {}
    return replace(info, metadata={**info.metadata, **item})


def mark(kind: str, values: Array) -> str:
    """Name a gain or a correction by its values, which outlast the name and format of its file."""
    digest = hashlib.sha256(np.nan_to_num(values).astype("<f8").tobytes()).hexdigest()
    return f"{kind}:{digest[:12]}"
