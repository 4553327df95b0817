"""The array arguments of one call, as what a job reads."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..algorithms.codes import Array
from ..algorithms.errors import BlindpixError
from ..formats.raster.info import RECORD_PREFIX
from ..formats.raster.layout import BAND, LAYOUT_AXES
from ..formats.raster.memory import ArrayRaster
from .axes import Axes, Roles, to_raster
from .labelled import aligned, dims_of
from .results import Correction
from .samples import numbers, raster_of
from .spectral import atmosphere_table, spectral_keys, stated_bands
from .spelling import quoted


class Inputs:
    """Reads the data at once, and then other arguments by the data's axes.

    `given` goes by the tools' names. `lead` names the data: INPUT, unless there is no scene.
    """

    def __init__(self, given: Mapping[str, Any], lead: str = "INPUT") -> None:
        self.given, self.lead, self.data = dict(given), lead, given[lead]
        name, self.dims = quoted(lead), dims_of(self.data)
        if is_name(self.data):
            raise BlindpixError(
                f"{name} is a file's name. Give an array, or use blindpix.workflows.api for files."
            )
        values, named, layout = numbers(name, self.data), given.get("AXES"), given.get("LAYOUT")
        if not (2 <= values.ndim <= 3 or (values.ndim == 1 and (named or self.dims))):
            raise BlindpixError(
                f"{name} has the shape {values.shape}. Give one cube, image or sequence at a time, "
                "with 2 or 3 axes."
            )
        self.axes = self._axes(named, values.ndim, layout)
        self.shape = values.shape
        self._nodata = _nodata(given.get("NODATA"))
        keys = self._spectral_keys(len(to_raster(values, self.axes.roles)))
        self.raster = raster_of(name, self.data, values, self.axes.roles, self._nodata, keys)
        self.roles: dict[str, Roles] = {lead: self.axes.roles}  # of each recording that was read
        self.rasters = {lead: self.raster}
        self.warnings: list[str] = []
        is_guessed = named is None and not (self.dims or keys)
        if is_guessed and values.ndim == 3 and self.shape[2] > min(self.shape):
            self.warnings.append(
                f"{name}, of the shape {self.shape}, is taken as (line, sample, band). If that is "
                "wrong, good samples are changed. Give AXES."
            )

    def read(self, key: str) -> Any:
        """Return an argument as the tool takes it. The name of a file is passed on."""
        given = self.given.get(key)
        if key == self.lead:
            return self.raster
        if given is None or is_name(given) or key not in FORMS:
            return given
        return FORMS[key].read(self, key, given)

    def _axes(self, named: Any, count: int, layout: str | None) -> Axes:
        if self.lead != "INPUT" and named is not None:  # a reference may lack the frames' axis
            with suppress(BlindpixError):
                return Axes.of(self.lead, named, None, count + 1, layout).of_plane()
        return Axes.of(self.lead, named, self.dims, count, layout)

    def _spectral_keys(self, bands: int) -> dict[str, str]:
        centres, widths = self.given.get("WAVELENGTHS"), self.given.get("FWHM")
        staring = self.axes.layout == "staring"
        if centres is not None:
            return spectral_keys(
                None if is_name(centres) else centres, widths, bands, staring=staring
            )
        along = dict(zip(self.axes.roles, self.dims or ())).get(BAND)
        centres, stated = stated_bands(self.data, along)
        if widths is not None:
            return spectral_keys(centres, widths, bands, staring=staring)
        for each in (stated, None):  # what the data carry is a hint, as a header's lists are
            with suppress(BlindpixError):
                return spectral_keys(centres, each, bands, staring=staring)
        return {}

    def _roles(self, key: str, given: Any, values: Array, *choices: Roles) -> Roles:
        """Tell an argument's axes by their names, or else by their count."""
        dims = dims_of(given)
        named = None if dims is None else self.axes.matching(dims, self.dims)
        for roles in choices:
            if named is not None and set(named) == set(roles):
                return named
        for roles in choices:
            if len(roles) == values.ndim:
                return roles
        wanted = (self.axes.describe(r) for r in choices if r and set(r) <= set(self.axes.roles))
        raise BlindpixError(
            f"{key} has the shape {values.shape}, and {self.lead} has {self.shape}. Give it the "
            f"axes {' or '.join(dict.fromkeys(wanted))}."
        )

    def _aligned(self, given: Any) -> Any:
        """Put a DataArray's detector elements in the order that the data have them in."""
        roles = zip(self.dims or (), self.axes.roles)
        return aligned(given, self.data, [dim for dim, role in roles if role != self.axes.frame])

    def _frames(self, key: str, given: Any) -> ArrayRaster:
        given = self.given[key] = self._aligned(given)  # a repaired reference is made like it
        axes, values = self.axes, numbers(key, given)
        plane = axes.without(axes.frame)
        self.roles[key] = self._roles(key, given, values, axes.roles, plane, (axes.frame, *plane))
        self.rasters[key] = raster_of(quoted(key), given, values, self.roles[key], self._nodata)
        return self.rasters[key]

    def _samples(self, key: str, given: Any) -> ArrayRaster:
        given = aligned(given, self.data, self.dims or ())
        values = numbers(key, given)
        if not values.ndim:
            values = np.broadcast_to(values, self.shape)
        roles = self._roles(key, given, values, self.axes.roles)
        raster = raster_of(quoted(key), given, values, roles, None)
        if raster.info.shape != self.raster.info.shape:
            raise BlindpixError(
                f"{key} has the shape {values.shape}, but {self.lead} has {self.shape}. Give one "
                "value for each sample."
            )
        return raster

    def _plane(self, key: str, given: Any, *others: Roles, fill: float = 0) -> ArrayRaster:
        """Return a map of the focal plane. One with the axes of `others` is broadcast over it."""
        given = self._aligned(given)
        axes, values = self.axes, numbers(key, given)
        if np.ma.is_masked(given):
            values = np.where(given.mask, np.array(fill, np.result_type(values, fill)), values)
        own = axes.without(axes.frame)
        roles = self._roles(key, given, values, own, *others)
        order = LAYOUT_AXES[axes.layout]
        plane, full = (
            v.transpose(order)[0] for v in (to_raster(values, roles), self.raster.values)
        )
        if any(plane.shape[order.index(r) - 1] != full.shape[order.index(r) - 1] for r in roles):
            wanted = tuple(self.raster.info.shape[role] for role in roles)
            raise BlindpixError(
                f"{key} has the shape {values.shape}, but the axes {axes.describe(roles)} of "
                f"{self.lead} have {wanted}. Give one of this detector, with the axes so ordered."
            )
        return raster_of(quoted(key), None, np.broadcast_to(plane, full.shape), (1, 2), None)

    def _mask(self, key: str, given: Any) -> ArrayRaster:
        raster = self._plane(key, given, fill=False)
        if raster.info.dtype != np.uint16:
            return raster
        record = {f"{RECORD_PREFIX}KIND": "mask", f"{RECORD_PREFIX}LAYOUT": self.axes.layout}
        return replace(raster, info=replace(raster.info, metadata=record))

    def _gains(self, key: str, given: Any) -> list[Any]:
        is_list = isinstance(given, (list, tuple))
        several = is_list and any(is_name(each) or getattr(each, "ndim", 0) for each in given)
        by_band = [(BAND,)] if BAND in self.axes.without(self.axes.frame) else []
        return [
            each if is_name(each) else self._plane(key, each, *by_band, (), fill=np.nan)
            for each in (given if several else [given])
        ]

    def _correction(self, key: str, given: Any) -> ArrayRaster:
        if not isinstance(given, Correction):
            raise BlindpixError(
                f"{key} cannot be a {type(given).__name__}. Give the `correction` of a result."
            )
        return given._raster


class Form(NamedTuple):
    """How an argument is read, its type, and what `help` adds about it."""

    read: Callable[[Inputs, str, Any], Any]
    annotation: str
    help: str


_ARRAY = "ArrayLike | os.PathLike"
_PLANE = "the axes of INPUT less the frames' own"
_REFERENCE = Form(
    Inputs._frames, _ARRAY, "It has the axes of INPUT, or is one frame without the frames' axis."
)
FORMS = {
    **dict.fromkeys(("COLD", "WARM", "DARK"), _REFERENCE),
    "FLAGS": Form(Inputs._samples, _ARRAY, "They are uint8, in the shape of INPUT."),
    "UNCERTAINTY": Form(Inputs._samples, _ARRAY, "It is one number, or has the shape of INPUT."),
    "MASK": Form(
        Inputs._mask,
        _ARRAY,
        f"It has {_PLANE}. uint16 holds the bits of `Defect`; in any other type, such as bool, "
        "non-zero means bad.",
    ),
    "KEEP": Form(Inputs._mask, _ARRAY, f"As an array it has {_PLANE}."),
    "GAIN": Form(
        Inputs._gains,
        _ARRAY,
        f"As an array it has {_PLANE}, or one value for each band. Give several as a list.",
    ),
    "CORRECTION": Form(
        Inputs._correction, "Correction | os.PathLike", "It is the `correction` of a result."
    ),
    "WAVELENGTHS": Form(
        lambda *_: None,  # they are in the data's header by now
        _ARRAY,
        "As an array it holds the centres alone. By default they are a DataArray's coordinate "
        "`wavelength`, or those of an image of Spectral Python.",
    ),
    "ATMOSPHERE": Form(
        lambda _, key, given: atmosphere_table(quoted(key), given),
        "Mapping[str, ArrayLike] | ArrayLike | os.PathLike",
        "In memory it is a mapping or a DataFrame of those columns, or an array of the four.",
    ),
}


def is_name(given: Any) -> bool:
    """Tell a file's name from an array."""
    return isinstance(given, (str, os.PathLike))


def _nodata(given: Any) -> Any:
    if given is None:
        return None
    values = numbers("NODATA", given)
    if values.size != 1:
        raise BlindpixError(f"NODATA has {values.size} values. Give one, or mask the array.")
    return values.item()
