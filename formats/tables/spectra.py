"""Tables of atmospheres and of materials."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from ...algorithms.thermal.atmosphere import Atmosphere
from ...algorithms.thermal.units import stated_factors
from .columns import Table, read_table, write_table
from .modtran import HOW_TO_GET_DOWNWELLING, is_modtran, read_modtran
from .text import read_text

_ATMOSPHERE_COLUMNS = ("transmittance", "path_radiance", "downwelling")
_ERROR_COLUMNS = tuple(f"{name}_error" for name in _ATMOSPHERE_COLUMNS)
_WAVENUMBER = re.compile(r"wave(length)?_?number|freq|wn(_|$)")
_ROUNDING = 0.01


def read_atmosphere(path: Path) -> Atmosphere:
    """Read a table of wavelength, transmittance, path_radiance and downwelling, or MODTRAN's."""
    return read_atmospheres(path)[0]


def read_atmospheres(path: Path | Table) -> list[Atmosphere]:
    """Read an atmosphere and, if it was fitted, the same one standard error away."""
    if isinstance(path, Table):
        columns = _columns(path)
    elif is_modtran(path, text := read_text(path)):
        columns = read_modtran(path, text)
    else:
        columns = _columns(read_table(path))
    # Tables joined from several runs of a model repeat the wavelengths at their seams.
    wavelengths, row, repeats = np.unique(columns[0], return_inverse=True, return_counts=True)
    values = np.stack([np.bincount(row, column) / repeats for column in columns[1:]])
    atmosphere = Atmosphere(wavelengths, *values[:3])
    low, high = atmosphere.transmittance.min(), atmosphere.transmittance.max()
    if low < -_ROUNDING or high > 1 + _ROUNDING:
        raise BlindpixError(
            f"{path} has transmittances from {low:g} to {high:g}. Give fractions from 0 to 1, "
            "not per cent."
        )
    if len(values) == 3:
        return [atmosphere]
    return [atmosphere, Atmosphere(wavelengths, *(values[:3] + values[3:]))]


def write_atmosphere(path: Path, atmosphere: Atmosphere, nearby: Atmosphere | None = None) -> None:
    """Write what `read_atmospheres` reads."""
    errors = [there - here for there, here in zip(nearby[1:], atmosphere[1:])] if nearby else []
    names = ("wavelength_um", *_ATMOSPHERE_COLUMNS, *_ERROR_COLUMNS[: len(errors)])
    write_table(path, names, zip(*atmosphere, *errors))


def _columns(table: Table) -> Array:
    wavelengths = _wavelengths(table)
    try:
        table.column("downwelling")
    except BlindpixError as error:
        raise BlindpixError(f"{error} {HOW_TO_GET_DOWNWELLING}") from None
    names = _ATMOSPHERE_COLUMNS + _ERROR_COLUMNS * (_ERROR_COLUMNS[0] in table.names)
    columns = [wavelengths]
    for name in names:
        factors = stated_factors(table.unit(name), wavelengths)
        columns.append(table.column(name) * (1 if factors is None else factors))
    return np.stack(columns)


def _wavelengths(table: Table) -> Array:
    """Return the wavelengths, or else what the wavenumbers in cm-1 amount to."""
    lengths = [n for n in table.names if n.startswith("wavelength") and not _WAVENUMBER.match(n)]
    numbers = [name for name in table.names if _WAVENUMBER.match(name)]
    if lengths or not numbers:
        return table.wavelengths()
    if (table.column(numbers[0]) <= 0).any() or "hz" in table.unit(numbers[0]):
        raise BlindpixError(f"The wavenumbers in {table.name} must be in cm-1, and above 0.")
    return 1e4 / table.column(numbers[0])


def read_materials(path: Path) -> tuple[Array, Array]:
    """Read rising wavelengths, and a (material, wavelength) array from the other columns."""
    table = read_table(path)
    wavelengths = table.wavelengths()
    order = np.argsort(wavelengths)
    emissivity = table.values[order][:, [not n.startswith("wavelength") for n in table.names]].T
    if emissivity.size == 0 or emissivity.min() < 0 or emissivity.max() > 1.05:
        raise BlindpixError(
            f"{path} does not hold emissivities. Give each material a column of values from 0 to 1."
        )
    return wavelengths[order], np.minimum(emissivity, 1.0)
