"""What an xarray.DataArray tells of itself, and results made like it. xarray is never imported."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from ..algorithms.codes import Array
from ..formats.raster.info import scale_keys

_FILL_ATTRIBUTES = ("_FillValue", "missing_value", "nodata")
_VALUE_ATTRIBUTES = (
    *_FILL_ATTRIBUTES,
    *("units", "scale_factor", "add_offset", "valid_range", "valid_min", "valid_max"),
)


def dims_of(given: Any) -> tuple[Hashable, ...] | None:
    """Return a DataArray's dimensions, or None for anything else."""
    is_labelled = all(hasattr(given, name) for name in ("dims", "coords", "attrs", "dtype"))
    return tuple(given.dims) if is_labelled else None


def stated_nodata(given: Any) -> float | None:
    """Return the fill value of a DataArray that has not been decoded."""
    numbers = (_number(given, name) for name in _FILL_ATTRIBUTES)
    return next((number for number in numbers if number is not None), None)


def value_keys(given: Any, bands: int) -> dict[str, str]:
    """Return the header keys of a DataArray's unit, and of a scale that has not been applied."""
    keys = {"data units": unit} if (unit := unit_of(given)) else {}
    gain, offset = _number(given, "scale_factor") or 1.0, _number(given, "add_offset") or 0.0
    return keys if (gain, offset) == (1, 0) else keys | scale_keys([gain] * bands, [offset] * bands)


def unit_of(given: Any) -> str:
    """Return the unit that a DataArray states, if any."""
    return "" if dims_of(given) is None else str(given.attrs.get("units", ""))


def coordinate(given: Any, along: Hashable | None, names: Sequence[str]) -> Any:
    """Return the first coordinate that has one of `names`, and no dimension but `along`."""
    found = {
        str(name).lower().removesuffix("s"): values
        for name, values in given.coords.items()
        if set(values.dims) <= {along} and values.dtype.kind in "iuf"
    }
    return next((found[name] for name in names if name in found), None)


def aligned(given: Any, like: Any, dims: Iterable[Hashable]) -> Any:
    """Return a DataArray in the order of the coordinates that `like` has along `dims`.

    Coordinates that are others altogether, as those of another place, leave it as it is.
    """
    if dims_of(given) is None or dims_of(like) is None:
        return given
    for dim in dims:
        for key, own in given.coords.items():
            if own.dims == (dim,) and key in like.coords and like.coords[key].dims == (dim,):
                have, want = np.asarray(own), np.asarray(like.coords[key])
                order, wanted = np.argsort(have, kind="stable"), np.argsort(want, kind="stable")
                if np.array_equal(have[order], want[wanted]) and (order != wanted).any():
                    given = given.isel({dim: order[np.argsort(wanted)]})
                    break
    return given


def labelled_like(like: Any, values: Array, dims: Sequence[Hashable], name: str, unit: str) -> Any:
    """Return a DataArray with those coordinates of `like` that lie along `dims`."""
    coords = {key: each.variable for key, each in like.coords.items() if set(each.dims) <= {*dims}}
    made = type(like)(values, coords, dims, name, {"units": unit} if unit else {})
    for own, theirs in ((made.attrs, like.attrs), (made.encoding, like.encoding)):
        own.update({key: theirs[key] for key in ("grid_mapping",) if key in theirs})
    return made


def with_values(like: Any, values: Array, *, calibrated: bool, unit: str, nodata: Any) -> Any:
    """Return a DataArray with the coordinates and the attributes of `like`, as far as they hold."""
    made = labelled_like(like, values, like.dims, like.name, unit)
    dropped = _VALUE_ATTRIBUTES if calibrated else ()
    made.attrs.update({key: value for key, value in like.attrs.items() if key not in dropped})
    if not calibrated:
        made.encoding.update(like.encoding)
    if nodata is not None and not np.isnan(nodata) and stated_nodata(made) is None:
        made.attrs["nodata"] = nodata
    return made


def _number(given: Any, name: str) -> Any:
    value = np.ravel([] if dims_of(given) is None else given.attrs.get(name, []))
    return value.item() if value.size == 1 and value.dtype.kind in "iuf" else None
