"""Text tables: the one reader of numbers in columns, and the one CSV writer."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..algorithms.codes import Array
from ..algorithms.errors import BlindpixError
from .info import micrometre_scale


@dataclass(frozen=True)
class Table:
    """Columns of numbers. `names` are in lower case, and empty without a heading row."""

    name: str
    names: tuple[str, ...]
    values: Array  # (row, column)

    def column(self, name: str) -> Array:
        """Return the column with this heading."""
        if name not in self.names:
            raise BlindpixError(f"{self.name} has no column '{name}'. Add it, with that heading.")
        return self.values[:, self.names.index(name)]

    def wavelengths(self) -> Array:
        """Return the wavelength column, in micrometres."""
        name = next((n for n in self.names if n.startswith("wavelength")), "wavelength_um")
        values = self.column(name)
        return values * micrometre_scale(values)


def read_table(path: Path) -> Table:
    """Read numbers separated by commas or white space, under an optional heading row."""
    try:
        lines = path.read_text("utf-8-sig", errors="replace").splitlines()
    except OSError as error:
        raise BlindpixError(f"Cannot read {path}: {error.strerror}. Check the name.") from error
    names: tuple[str, ...] = ()
    rows: list[list[float]] = []
    for number, line in enumerate(lines, 1):
        cells = next(csv.reader([line])) if "," in line else line.split()
        try:
            row = [float(cell) for cell in cells]
        except ValueError:
            if not rows:
                names = tuple(cell.strip().lower() for cell in cells)
                continue
            row = [np.nan]
        width = len(names) or len(rows[0] if rows else row)
        if row and (len(row) != width or not np.isfinite(row).all()):
            raise BlindpixError(f"Line {number} of {path} is not {width} numbers. Correct it.")
        if row:
            rows.append(row)
    if not rows:
        raise BlindpixError(f"{path} holds no rows of numbers. Choose a text table.")
    return Table(str(path), names, np.array(rows))


def read_wavelengths(path: Path) -> tuple[Array, Array | None]:
    """Read band centres and, if given, widths, in micrometres.

    Without headings the columns are an optional band number, the centre and the optional width.
    """
    table = read_table(path)
    if table.names:
        columns = [
            table.column(name)
            for start in ("wavelength", "fwhm")
            for name in table.names
            if name.startswith(start)
        ] or [table.wavelengths()]
    else:
        columns = list(table.values.T)
        if len(columns) > 1 and columns[0][0] in (0, 1) and (np.diff(columns[0]) == 1).all():
            columns.pop(0)
    scale = micrometre_scale(columns[0])
    return columns[0] * scale, columns[1] * scale if len(columns) > 1 else None


def write_table(path: Path, names: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a CSV file in which no text can become a spreadsheet formula."""

    def cell(value: object) -> object:
        if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
            return "'" + value
        return f"{value:.8g}" if isinstance(value, (float, np.floating)) else value

    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(cell, names))
        writer.writerows(map(cell, row) for row in rows)
