"""Tables of atmospheres and of materials."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..algorithms.codes import Array
from ..algorithms.errors import BlindpixError
from ..algorithms.thermal.atmosphere import Atmosphere
from .tables import read_table, write_table

_ATMOSPHERE_COLUMNS = ("transmittance", "path_radiance", "downwelling")


def read_atmosphere(path: Path) -> Atmosphere:
    """Read the columns wavelength_um, transmittance, path_radiance and downwelling."""
    table = read_table(path)
    wavelengths = table.wavelengths()
    order = np.argsort(wavelengths)
    return Atmosphere(wavelengths[order], *(table.column(n)[order] for n in _ATMOSPHERE_COLUMNS))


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
