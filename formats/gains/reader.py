"""The one reader of gains: a raster of the focal plane, a table by band, or a maker's file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from ...algorithms.thermal.units import RADIANCE_UNITS, is_same_unit, stated_factors
from ..held import Held, name_of
from ..masks.rasters import read_plane
from ..memory_files import as_path
from ..raster.envi_files import find_pair
from ..raster.reader import FileName, is_plain_text, open_recording
from ..raster.recording import Recording
from ..tables.columns import BAND, Table, counts_through, read_table
from ..tables.quantities import TO_FRACTION, WAVELENGTH, Quantity
from ..tables.text import excerpt
from ..values import mark
from .gain import Gain, Target, require_plane, require_wavelengths
from .hyspex import is_hyspex, read_hyspex
from .specim import is_specim, read_specim

_FACTOR = re.compile(r"gain|coef|factor|^rcc")
_GAIN = Quantity("gain", (f".*({_FACTOR.pattern}).*",), TO_FRACTION, "")
_NO_FACTOR = re.compile(r"uncert|err|sigma|std")
_OFFSET = re.compile(r"offs|bias|intercept|dark|additive|radiance_add")
_OFFSET_REMEDY = (
    "A table gives only factors. Remove that column, and give the level at no light as DARK; or "
    "put both in the recording's header, as 'data gain values' and 'data offset values'."
)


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
        tuple(mark("gain", gain.factors) for gain in gains),
    )


def _physical(raster: Recording) -> Array:
    stored, info = read_plane(raster), raster.info
    values = stored.astype(float)
    if info.nodata is not None:
        values[stored == stored.dtype.type(info.nodata)] = np.nan
    gains, offsets = info.band_scales()
    return np.asarray(values * gains[:, None] + offsets[:, None])


def _read_table(path: Path, like: Target) -> Gain:
    table, numbers = read_table(path).in_order(BAND, WAVELENGTH, _GAIN)
    bands = 1 if like.layout == "staring" else like.plane[0]
    if len(table.values) != bands:
        raise BlindpixError(
            f"The gain {path} has the wrong size: {len(table.values)} rows, where {like.name} has "
            f"{bands} band{'s' * (bands > 1)}. Give one row for each band, binned as the data are."
        )
    has_centres = like.info.spectral_bands()[0] is not None
    if not table.names:
        table = _by_position(table, numbered=numbers is not None, has_centres=has_centres)
    centres = table.wavelengths() if table.headed(WAVELENGTH) else None
    require_wavelengths(str(path), centres, like)
    matched = bands == 1 or (has_centres and centres is not None)
    if numbers is not None and not (matched or counts_through(numbers)):
        raise BlindpixError(
            f"The gain {path} is for bands {numbers[0]:g} to {numbers[-1]:g}, where {like.name} "
            f"has 1 to {bands}. Number its rows as that file's bands, or give both wavelengths."
        )
    _require_no_offset(table)
    column = _gain_column(table)
    scale, unit = _unit(table, column)
    factors = np.broadcast_to(table.values[:, [column]] * scale, like.plane).copy()
    return Gain(factors, f"a factor for each band, headed {table.names[column]}", (path,), unit)


def _require_no_offset(table: Table) -> None:
    """Refuse a column of offsets: makers differ in its sign, and in whether it is in counts."""
    for name, values in zip(table.names, table.values.T):
        if _OFFSET.search(name) and not _NO_FACTOR.search(name) and np.nan_to_num(values).any():
            raise BlindpixError(f"The gain {table.name} has the column {name}. {_OFFSET_REMEDY}")


def _require_uncertainty(table: Table) -> None:
    """Refuse a last column that is negative, or mostly larger than the gain before it."""
    gain, last = table.values.T[-2:]
    if (last < 0).any() or np.mean(last > np.abs(gain)) > 0.5:
        raise BlindpixError(
            f"The last column of {table.name} is no uncertainty of the gain, and may be an "
            f"offset. {_OFFSET_REMEDY}"
        )


def _gain_column(table: Table) -> int:
    named = [i for i, n in enumerate(table.names) if _FACTOR.search(n) and not _NO_FACTOR.search(n)]
    if len(named) != 1:
        raise BlindpixError(
            f"The gain {table.name} has the columns {', '.join(table.names)}. Head the one to "
            "use, and no other, gain."
        )
    return named[0]


def _unit(table: Table, column: int) -> tuple[Array | float, str | None]:
    """Return the factor that a heading's unit calls for, and the unit of the calibrated values."""
    stated = table.units[column]
    if (scale := TO_FRACTION(stated)) is not None:
        return scale, None
    radiance = re.sub(r"(/|per )? ?\b(dn|counts?|adu)\b(\^?-1)?\W*$", "", stated).strip()
    if stated_factors(radiance, np.ones(1)) is None:
        raise BlindpixError(
            f"The gain {table.name} is in {excerpt(stated)}, which Blindpix does not know. Give a "
            "radiance per count, as in 'gain (W/m2/sr/um per DN)', or a factor without a unit."
        )
    return 1.0, next((unit for unit in RADIANCE_UNITS if is_same_unit(unit, radiance)), radiance)


def _by_position(table: Table, *, numbered: bool, has_centres: bool) -> Table:
    """The columns are the gain; or a band's number or wavelength, the gain, and its uncertainty."""
    first, *others = table.values.T
    if not others:
        return table.taken_as(_GAIN)
    may_be_centres = len(first) > 2 and abs(np.sign(np.diff(first)).mean()) == 1
    if numbered and len(others) == 1 and not may_be_centres:
        _require_uncertainty(table)
        return table.taken_as(_GAIN)
    if not numbered and len(others) <= 2 and has_centres:
        if len(others) == 2:
            _require_uncertainty(table)
        return table.taken_as(WAVELENGTH, _GAIN)
    raise BlindpixError(
        f"Nothing tells which column of {table.name} is the gain. Add a row of headings, such as "
        "band, wavelength and gain."
    )
