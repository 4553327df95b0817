"""Text tables: the one reader of numbers in columns, and the one CSV writer."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from ..held import Held
from ..raster.info import TO_MICROMETRES, micrometre_scale
from .cells import split_cells
from .text import from_system, read_text

_WAVELENGTH = re.compile(
    r"(band_?)?(cent(er|re|ral)_?)?(wave_?lengths?|lambda|\u03bb|c?wl|wvl|wave|cent(er|re))(?=_|$)"
)
_WIDTH = re.compile(r"(band_?)?(fwhm|width)")


@dataclass(frozen=True)
class Table(Held):
    """The columns of numbers. Columns of text are left out.

    `names` are empty without a heading row. Otherwise they are in lower case, with underscores
    for spaces, and what stood in brackets is in `units`. The name of the wavelength column
    starts with "wavelength", whatever its heading.
    """

    name: str
    names: tuple[str, ...]
    values: Array  # (row, column)
    units: tuple[str, ...] = ()

    def column(self, name: str) -> Array:
        """Return the column with this heading, whatever its case and punctuation."""
        found = [index for index, mine in enumerate(self.names) if _bare(mine) == _bare(name)]
        if len(found) != 1:
            raise BlindpixError(
                f"{self.name} has {'more than one' if found else 'no'} column '{name}' of "
                "numbers. Give it one, with that heading."
            )
        return self.values[:, found[0]]

    def wavelengths(self) -> Array:
        """Return the wavelength column, in micrometres."""
        name = next((n for n in self.names if n.startswith("wavelength")), "wavelength_um")
        values = self.column(name)
        if (values <= 0).any() or re.search("cm|hz", self.unit(name)):
            raise BlindpixError(
                f"The wavelengths in {self.name} are not lengths above 0. Give them in um or nm."
            )
        return values * micrometre_scale(values)

    def unit(self, name: str) -> str:
        """Return the unit that a column's heading gives in brackets, or else its last word."""
        return dict(zip(self.names, self.units)).get(name) or name.rpartition("_")[2]


class TableOutput(Held):
    """Receives the `names` and the `rows` of a table, in place of a file."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.names: Sequence[str] = ()
        self.rows: list[Sequence[object]] = []


def read_table(path: Path) -> Table:
    """Read columns of numbers, as people and spreadsheets save them."""
    cells = split_cells(read_text(path), str(path))
    if not cells.rows:
        raise BlindpixError(f"{path} holds no rows of numbers. Choose a text table, such as a CSV.")
    values = np.array([cells.numbers(column) for column in cells.numeric]).T
    if not cells.headings:
        return Table(str(path), (), values)
    names, units = zip(*(split_heading(cells.headings[column]) for column in cells.numeric))
    for index, column in enumerate(cells.numeric):
        if units[index] == "%" and "%" not in cells.rows[0][1][column]:
            values[:, index] /= 100
    if not any(name.startswith("wavelength") for name in names):
        names = tuple(
            _WAVELENGTH.sub("wavelength", n) if _WAVELENGTH.match(n) else n for n in names
        )
    kept = [index for index, name in enumerate(names) if name or not any(names)]  # no row numbers
    return Table(
        str(path), tuple(names[i] for i in kept), values[:, kept], tuple(units[i] for i in kept)
    )


def split_heading(heading: str) -> tuple[str, str]:
    """Turn "Path radiance (W)" into "path_radiance" and "w"."""
    name, *unit = re.split(r"[(\[]", heading.lower().lstrip("'"), maxsplit=1)
    return "_".join(name.replace("/", " ").split()), "".join(unit).strip(" )]")


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def read_wavelengths(path: Path) -> tuple[Array, Array | None]:
    """Read band centres and, if given, widths, in micrometres.

    Without such headings the columns are an optional band number, the centre and an optional width.
    """
    table = read_table(path)
    if not any(re.match("wave", name) or _WIDTH.match(name) for name in table.names):
        first = table.values[:, 0]
        counted = table.values.shape[1] > 1 and first[0] in (0, 1) and (np.diff(first) == 1).all()
        values = table.values[:, int(counted) :]
        if values.shape[1] > 2:
            raise BlindpixError(
                f"{path} has too many columns to tell the wavelengths. Add a heading row that "
                "names wavelength and, if there is one, fwhm."
            )
        table = Table(table.name, ("wavelength", "fwhm")[: values.shape[1]], values)
    centres = table.wavelengths()
    width = next((name for name in table.names if _WIDTH.match(name)), None)
    if width is None:
        return centres, None
    centre = next(name for name in table.names if name.startswith("wavelength"))
    scale = micrometre_scale(table.column(centre))
    if table.unit(width) != table.unit(centre):
        scale = TO_MICROMETRES.get(table.unit(width).rstrip("s"), scale)
    widths = table.column(width) * scale
    if not ((widths > 0) & (widths < 2 * centres)).all():
        raise BlindpixError(
            f"The band widths in {path} do not suit its wavelengths. Give both in one unit, "
            "above 0, under the headings wavelength and fwhm."
        )
    return centres, widths


def write_table(
    path: Path | TableOutput, names: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Write a CSV file in which no text can become a spreadsheet formula."""
    if isinstance(path, TableOutput):
        path.names, path.rows = names, list(rows)
        return

    def cell(value: object) -> object:
        if isinstance(value, (str, Path)):
            # A spreadsheet that splits at semicolons starts a cell after each one.
            return re.sub(r"(^|[;\t\r\n])(?=[ \"]*[-=+@])", r"\1'", from_system(value))
        return f"{value:.8g}" if isinstance(value, (float, np.floating)) else value

    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(cell, names))
        writer.writerows(map(cell, row) for row in rows)
