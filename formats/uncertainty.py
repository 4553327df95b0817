"""A raster of standard deviations, which goes with a raster of values."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..algorithms.codes import Array
from ..algorithms.errors import BlindpixError
from .raster.info import RasterInfo
from .raster.recording import Recording

_SHARED_KEYS = ("data gain values", "data units", "reflectance scale factor")


def uncertainty_info(values: RasterInfo) -> RasterInfo:
    """Describe the uncertainty of some values: it has their unit and their scale, but no offset."""
    info = values.with_meaning("f4", nodata=np.nan)
    shared = {key: values.header[key] for key in _SHARED_KEYS if key in values.header}
    return replace(info, header={**info.header, **shared})


def require_uncertainty(uncertainty: Recording, values: Recording) -> None:
    """Refuse a raster that cannot hold the standard deviations of `values`."""
    shape, own, kind = uncertainty.info.shape, values.info.shape, uncertainty.info.recorded("KIND")
    if shape != own:
        raise BlindpixError(
            f"{uncertainty.name} has {shape[0]} bands, {shape[1]} lines and {shape[2]} "
            f"samples, but {values.name} has {own[0]}, {own[1]} and {own[2]}. Choose the "
            "UNCERTAINTY that was written with it."
        )
    if kind in ("flags", "mask") or uncertainty.name == values.name:
        raise BlindpixError(
            f"{uncertainty.name} holds {kind or 'data'}, not standard deviations. Choose the "
            f"UNCERTAINTY that was written with {values.name}."
        )
    units = [(each.info.key("data units") or "").strip("{} ") for each in (uncertainty, values)]
    if kind == "uncertainty" and values.info.recorded("KIND") and units[0] != units[1]:
        raise BlindpixError(
            f"{uncertainty.name} is in {units[0] or 'no stated unit'}, but {values.name} in "
            f"{units[1] or 'no stated unit'}. Choose the UNCERTAINTY that was written with it."
        )


def read_uncertainty(uncertainty: Recording, start: int, stop: int) -> Array:
    """Return some frames as float32, NaN where they hold no standard deviation."""
    stored = uncertainty.read(start, stop)
    known = (stored >= 0) & (stored < np.finfo("f4").max) & (stored != uncertainty.info.nodata)
    return np.where(known, stored, np.nan).astype(np.float32)
