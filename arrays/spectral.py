"""Wavelengths and atmospheres that come as arrays."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ..algorithms.codes import Array
from ..algorithms.errors import BlindpixError
from ..formats.raster.envi_header import join_list
from ..formats.raster.info import TO_MICROMETRES, RasterInfo
from ..formats.tables.columns import Table, split_heading
from .labelled import coordinate, dims_of, unit_of
from .samples import numbers

_CENTRES = ("wavelength", "wl", "wvl", "center_wavelength", "central_wavelength")
_COLUMNS = ("wavelength", "transmittance", "path_radiance", "downwelling")
_METRES = ("m", "meter", "metre")
_SHORTEST = 0.1  # um; anything less is in another unit


def stated_bands(data: Any, along: Hashable | None) -> tuple[Any, Any]:
    """Return the centres and widths that a DataArray or an image of Spectral Python carries."""
    if dims_of(data) is None:
        bands = getattr(data, "bands", None)
        centres, widths = getattr(bands, "centers", None), getattr(bands, "bandwidths", None)
    else:
        centres, widths = coordinate(data, along, _CENTRES), coordinate(data, along, ["fwhm"])
        numbered = coordinate(data, along, ["band"])
        if centres is None and unit_of(numbered).lower().removesuffix("s") in TO_MICROMETRES:
            centres = numbered
    return (None, None) if centres is None else (centres, widths)


def spectral_keys(centres: Any, widths: Any, bands: int, *, staring: bool) -> dict[str, str]:
    """Return the header keys of the arguments `wavelengths` and `fwhm`, to the last digit."""
    if centres is None:
        if widths is not None:
            raise BlindpixError("FWHM needs WAVELENGTHS as an array. Give both.")
        return {}
    unit, scale = unit_of(centres), 1.0
    if unit.lower().removesuffix("s") in _METRES:
        unit, scale = "um", 1e6
    lists = {"wavelength": _by_band("WAVELENGTHS", centres, bands, one=staring) * scale}
    if widths is not None:
        lists["fwhm"] = _by_band("FWHM", widths, bands, one=True) * scale
        if (lists["fwhm"] >= 2 * lists["wavelength"]).any():
            raise BlindpixError("FWHM does not suit WAVELENGTHS. Give both in one unit.")
    keys = {key: join_list(values.tolist()) for key, values in lists.items()}
    keys.update({"wavelength units": unit} if unit else {})
    found = RasterInfo((bands, 1, 1), np.dtype("f4"), header=keys).spectral_bands()[0]
    if found is not None and found.min() < _SHORTEST:
        raise BlindpixError(f"WAVELENGTHS begin at {found.min():g} um. Give them in um or nm.")
    return keys


def atmosphere_table(name: str, given: Any) -> Table:
    """Take the named columns of a mapping, a record array or a DataFrame, or four in order."""
    headings = getattr(getattr(given, "dtype", None), "names", None)
    if hasattr(given, "keys"):
        headings = list(given.variables if hasattr(given, "data_vars") else given.keys())
    if headings:
        columns: Mapping[str, Any] = {str(key): given[key] for key in headings}
    else:
        values = numbers(name, given)
        if values.ndim != 2 or len(_COLUMNS) not in values.shape:
            raise BlindpixError(
                f"{name} has the shape {values.shape}. Give the columns {', '.join(_COLUMNS)}: "
                "in that order, or by name."
            )
        by_row = values.shape[1] == len(_COLUMNS) and not isinstance(given, tuple)
        columns = dict(zip(_COLUMNS, values.T if by_row else values))
    arrays = [numbers(f"The column {key} of {name}", each) for key, each in columns.items()]
    if any(each.shape != (arrays[0].size,) or not np.isfinite(each).all() for each in arrays):
        raise BlindpixError(
            f"The columns of {name} differ in length or have gaps. Give each one finite number "
            "for every wavelength."
        )
    names, units = zip(*map(split_heading, columns))
    return Table(name, names, np.array(arrays, float).T, units)


def _by_band(name: str, given: Any, bands: int, *, one: bool) -> Array:
    """`one` number may serve all bands."""
    values = numbers(name, given).astype(float).ravel()
    if len(values) != bands and not (one and len(values) == 1):
        raise BlindpixError(
            f"{name} has {len(values)} value(s), but INPUT has {bands} band(s). Give one for each "
            "band, and check AXES."
        )
    if not (valid := np.isfinite(values) & (values > 0)).all():
        raise BlindpixError(f"{name} holds {values[~valid][0]:g}. Give lengths above 0.")
    return np.broadcast_to(values, bands)
