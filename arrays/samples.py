"""A user's array as a raster: its type, and what in it is no-data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..algorithms.codes import Array
from ..algorithms.errors import BlindpixError
from ..formats.raster.info import RasterInfo
from ..formats.raster.memory import ArrayRaster
from ..formats.raster.nodata import can_occur
from .axes import Roles, to_raster
from .labelled import stated_nodata, value_keys

_WIDER = {"b1": "u1", "f2": "f4"}  # no raster has these types
_LOADERS = {"open_memmap": "open_memmap()", "ReadAsArray": "ReadAsArray()", "read": "read()"}


def numbers(name: str, given: Any) -> Array:
    """Return the plain array behind an argument, and no copy if it is one already."""
    if hasattr(given, "data_vars"):
        raise BlindpixError(f"{name} is a Dataset. Give one of its variables.")
    loader = next((call for method, call in _LOADERS.items() if hasattr(given, method)), None)
    if loader and not hasattr(given, "__array__"):
        raise BlindpixError(f"{name} is an open file, not an array. Give its {loader}.")
    try:
        values = np.asarray(given)
    except (TypeError, ValueError) as error:
        raise BlindpixError(f"{name} is no array: {error} Give an array of numbers.") from None
    if values.dtype.kind not in "biuf" or values.dtype.itemsize > 8:
        what = f"has the type {values.dtype}" if values.ndim else f"is a {type(given).__name__}"
        raise BlindpixError(f"{name} {what}. Give an array of real numbers of up to 64 bits.")
    if not values.size:
        raise BlindpixError(f"{name} is empty: its shape is {values.shape}. Check how it was cut.")
    return values


def raster_of(
    name: str,
    given: Any,
    values: Array,
    roles: Roles,
    nodata: float | None,
    keys: Mapping[str, str] | None = None,
) -> ArrayRaster:
    """Describe the `values` of an argument. `keys` are for its header."""
    code = values.dtype.str[1:]
    dtype, view = np.dtype(_WIDER.get(code, code)), to_raster(values, roles)
    nodata = stated_nodata(given) if nodata is None else nodata
    if nodata is not None and code == "f2":
        with np.errstate(over="ignore"):
            nodata = float(np.float16(nodata))
    if not can_occur(nodata, dtype):
        nodata = None
    masked = None
    if np.ma.is_masked(given):
        mask = np.broadcast_to(given.mask, values.shape)
        masked = to_raster(mask, roles)
        if nodata is None:
            nodata = np.nan if dtype.kind == "f" else _spare_value(values, mask, given, dtype)
    header = {**value_keys(given, len(view)), **(keys or {})}
    info = RasterInfo((view.shape[0], view.shape[1], view.shape[2]), dtype, nodata, header=header)
    return ArrayRaster(name, view, info, masked)


def _spare_value(values: Array, mask: Array, given: Any, dtype: np.dtype[Any]) -> int:
    """Return an integer that can stand for masked samples, as no other sample has it.

    That is the file's own no-data value, where the array came from one, or else an end of the type.
    """
    limits, beneath = np.iinfo(dtype), int(values[np.unravel_index(mask.argmax(), mask.shape)])
    ends = [limits.max, limits.min] if dtype.kind == "u" else [limits.min, limits.max]
    fill = given.view().fill_value  # to ask the array itself would set it there
    for value in [beneath, *ends] if fill == beneath else ends:
        if not any(((part == value) & ~gone).any() for part, gone in zip(values, mask)):
            return int(value)
    return int(ends[0])
