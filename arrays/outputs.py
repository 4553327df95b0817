"""What a job wrote to memory, in the axes and the kind of array that the user gave."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..algorithms.codes import Array, Flag, has
from ..formats.raster.layout import BAND, as_raster
from ..formats.raster.memory import ArrayRaster
from ..formats.tables.columns import TableOutput
from .axes import Roles, from_raster
from .inputs import Inputs
from .labelled import dims_of, labelled_like, with_values
from .results import Correction
from .spelling import quoted

_QUALITY = {"residual": "f4", "doubt": "u1", "standard_error": "f4"}  # its bands
_IMAGES = ("temperature", "temperature_uncertainty")
_NUMBER_COLUMNS = {"value": float, "limit": float}


def fields_of(
    inputs: Inputs, rasters: dict[str, ArrayRaster], *, calibrated: bool
) -> dict[str, Any]:
    """Return the fields of a result, from the rasters that go by the same names."""
    axes, found = inputs.axes, dict[str, Any]()
    for name, raster in rasters.items():
        if name == "data":
            flags = rasters["flags"].values
            found[name] = _recording(inputs, inputs.lead, raster, flags, calibrated=calibrated)
            found["unit"] = _unit(raster) or None
        elif name in ("cold", "warm", "dark"):
            found[name] = _recording(inputs, name.upper(), raster, None, calibrated=False)
        elif name == "mask":
            found[name] = _plane(inputs, name, raster.values[0])
        elif name == "correction":
            columns = raster.info.shape[2] - int(raster.info.recorded("SCAN_LINES") or 0)
            terms = zip(("offset", "gain", "curvature"), raster.values[..., :columns])
            raster = replace(raster, name=quoted(name))
            found[name] = Correction(**{n: _plane(inputs, n, v) for n, v in terms}, _raster=raster)
        elif name == "quality":
            for (part, dtype), values in zip(_QUALITY.items(), raster.values):
                found[part] = _like(inputs, part, values[None].astype(dtype), axes.without(BAND))
        else:
            roles = axes.without(BAND if name in _IMAGES else None)
            found[name] = _like(inputs, name, raster.values, roles, _unit(raster))
            gains = raster.info.band_numbers("data gain values")
            if gains is not None and inputs.dims is not None:
                found[name].attrs["scale_factor"] = abs(float(gains[0]))
    return found


def records(table: TableOutput) -> Array:
    """Return the table of evidence as a structured array. Its first two columns are indices."""
    kinds = [int, int, *(_NUMBER_COLUMNS.get(name, str) for name in table.names[2:])]
    columns = [np.array([row[at] for row in table.rows], kind) for at, kind in enumerate(kinds)]
    return np.asarray(np.rec.fromarrays(columns, names=",".join(table.names)))


def _unit(raster: ArrayRaster) -> str:
    return raster.info.key("data units") or ""


def _plane(inputs: Inputs, name: str, plane: Array) -> Any:
    axes = inputs.axes
    return _like(inputs, name, as_raster(plane[None], axes.layout), axes.without(axes.frame))


def _like(inputs: Inputs, name: str, raster: Array, roles: Roles, unit: str = "") -> Any:
    values = np.require(from_raster(raster, roles), requirements="C")
    if inputs.dims is not None:
        dims = [inputs.dims[inputs.axes.roles.index(role)] for role in roles]
        return labelled_like(inputs.data, values, dims, name, unit)
    if np.ma.isMaskedArray(inputs.data) and values.dtype.kind == "f":
        return np.ma.MaskedArray(values, np.isnan(values))
    return values


def _recording(
    inputs: Inputs, key: str, raster: ArrayRaster, flags: Array | None, *, calibrated: bool
) -> Any:
    """Return what became of the argument `key`, as the same kind of array."""
    given, nodata = inputs.given[key], raster.info.nodata
    roles = inputs.roles.get(key, inputs.axes.order)  # a file has all three axes
    values = from_raster(raster.values, roles)
    if dims_of(given) is not None:
        return with_values(given, values, calibrated=calibrated, unit=_unit(raster), nodata=nodata)
    if not np.ma.isMaskedArray(given):
        return values
    gone = np.isnan(raster.values)
    if nodata is not None:
        gone |= raster.values == raster.values.dtype.type(nodata)
    source = inputs.rasters[key]
    if source.masked is not None and not calibrated:  # what lay under the mask is put back
        untouched = gone & source.masked
        if flags is not None:
            untouched &= ~has(flags, Flag.CHANGED)
        np.copyto(raster.values, source.values, where=untouched)
    masked = np.ma.MaskedArray(values, from_raster(gone, roles))
    if calibrated:
        masked.fill_value = np.nan
    elif values.dtype == given.dtype:
        masked.fill_value = given.view().fill_value
    return masked
