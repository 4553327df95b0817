"""Tables of atmospheres and of materials."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from ...algorithms.thermal.atmosphere import Atmosphere
from .columns import read_table, write_table

_ATMOSPHERE_COLUMNS = ("transmittance", "path_radiance", "downwelling")
_ROUNDING = 0.01


def read_atmosphere(path: Path) -> Atmosphere:
    """Read the columns wavelength_um, transmittance, path_radiance and downwelling."""
    table = read_table(path)
    # Tables joined from several runs of a model repeat the wavelengths at their seams.
    wavelengths, row, repeats = np.unique(
        table.wavelengths(), return_inverse=True, return_counts=True
    )
    columns = (np.bincount(row, table.column(name)) / repeats for name in _ATMOSPHERE_COLUMNS)
    atmosphere = Atmosphere(wavelengths, *columns)
    low, high = atmosphere.transmittance.min(), atmosphere.transmittance.max()
    if low < -_ROUNDING or high > 1 + _ROUNDING:
        raise BlindpixError(
            f"{path} has transmittances from {low:g} to {high:g}. Give fractions from 0 to 1, "
            "not per cent."
        )
    return atmosphere


def write_atmosphere(path: Path, atmosphere: Atmosphere) -> None:
    """Write what `read_atmosphere` reads."""
    write_table(path, ("wavelength_um", *_ATMOSPHERE_COLUMNS), zip(*atmosphere))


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
