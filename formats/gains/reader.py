"""The one reader of gains: a raster of the focal plane, a table by band, or a maker's file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from ..held import Held, name_of
from ..masks.rasters import read_plane
from ..memory_files import as_path
from ..raster.envi_files import find_pair
from ..raster.info import micrometre_scale
from ..raster.reader import FileName, is_plain_text, open_recording
from ..raster.recording import Recording
from ..tables.columns import Table, read_table
from .gain import Gain, Target, require_plane, require_wavelengths
from .hyspex import is_hyspex, read_hyspex
from .specim import is_specim, read_specim

_FACTOR = re.compile(r"gain|coef|factor|^rcc")
_NO_FACTOR = re.compile(r"uncert|err|sigma|std")


def read_gain(name: FileName | Held, like: Target) -> Gain:
    """Read a gain for each element of the recording `like`."""
    if not isinstance(name, Held):
        path = as_path(name)
        if is_plain_text(path):
            return _read_table(path, like)
        data = (find_pair(path) or (path,))[0]
        if is_hyspex(data):
            return read_hyspex(data, like)
    with closing(open_recording(name)) as raster:
        values = _physical(raster)
        if is_specim(raster):
            return read_specim(raster, values, like)
        require_plane(raster.name, values.shape, like)
        if raster.info.shape[0] > 1:
            require_wavelengths(raster.name, raster.info.spectral_bands()[0], like)
        return Gain(values, "a factor for each element", raster.files)


def read_gains(names: Sequence[FileName | Held], like: Target) -> Gain:
    """Read the product of several gains. One at most may be a maker's whole calibration."""
    gains = [read_gain(name, like) for name in names]
    whole = [gain for gain in gains if gain.unit or gain.dark is not None]
    if len(whole) > 1:
        raise BlindpixError(
            f"{whole[0].files[0]} and {whole[1].files[0]} are each a whole calibration, and "
            "would be multiplied. Choose one of them."
        )
    main = (whole or gains)[0]
    return Gain(
        np.prod([gain.factors for gain in gains], 0),
        ", times ".join(f"{name_of(n)}, read as {g.reading}" for n, g in zip(names, gains)),
        tuple(file for gain in gains for file in gain.files),
        main.unit,
        main.dark,
        main.bad,
    )


def _physical(raster: Recording) -> Array:
    stored, info = read_plane(raster), raster.info
    values = stored.astype(float)
    if info.nodata is not None:
        values[stored == stored.dtype.type(info.nodata)] = np.nan
    for key, apply in (("data gain values", np.multiply), ("data offset values", np.add)):
        if (numbers := info.band_numbers(key)) is not None:
            values = apply(values, numbers[:, None])
    return values


def _read_table(path: Path, like: Target) -> Gain:
    table, bands = read_table(path), 1 if like.layout == "staring" else like.plane[0]
    if len(table.values) != bands:
        raise BlindpixError(
            f"The gain {path} has the wrong size: {len(table.values)} rows, where {like.name} has "
            f"{bands} band{'s' * (bands > 1)}. Give one row for each band, binned as the data are."
        )
    column, centres = _by_heading(table) if table.names else _by_position(table, like)
    require_wavelengths(str(path), centres, like)
    factors = np.broadcast_to(table.values[:, [column]], like.plane).copy()
    return Gain(factors, f"a factor for each band, in column {column + 1} of its numbers", (path,))


def _by_heading(table: Table) -> tuple[int, Array | None]:
    named = [i for i, n in enumerate(table.names) if _FACTOR.search(n) and not _NO_FACTOR.search(n)]
    if len(named) != 1:
        raise BlindpixError(
            f"The gain {table.name} has the columns {', '.join(table.names)}. Head the one to "
            "use, and no other, gain."
        )
    has_centres = any(name.startswith("wavelength") for name in table.names)
    return named[0], table.wavelengths() if has_centres else None


def _by_position(table: Table, like: Target) -> tuple[int, Array | None]:
    """The columns are the gain; or a band's number or wavelength, the gain, and its uncertainty."""
    first, *others = table.values.T
    if not others:
        return 0, None
    counted = first[0] in (0, 1) and (np.diff(first) == 1).all()
    second_rises_or_falls = len(first) > 2 and abs(np.sign(np.diff(others[0])).mean()) == 1
    unchecked = not counted and like.info.spectral_bands()[0] is None
    if unchecked or len(others) > 2 or (counted and others[1:] and second_rises_or_falls):
        raise BlindpixError(
            f"Nothing tells which column of {table.name} is the gain. Add a row of headings, "
            "such as band, wavelength and gain."
        )
    return 1, None if counted else first * micrometre_scale(first)
