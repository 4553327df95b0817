"""A campaign's manifest: each flight line with its references and their temperatures."""

from __future__ import annotations

import csv
import io
import re
from dataclasses import dataclass, field
from pathlib import Path

from ...algorithms.errors import BlindpixError
from .columns import split_heading
from .text import excerpt, read_text, to_system

_BODY = "(bb|blackbody)?"
_FILE = "(reference|ref)?(file|path)?(name)?"
_TEMPERATURE = "temp(erature)?(?P<unit>k|kelvin|c|degc|celsius)?"
_HEADINGS = {
    "input": f"(input|scene|recording|(flight)?line|file|path){_FILE}",
    "cold": f"cold{_BODY}{_FILE}",
    "warm": f"(warm|hot){_BODY}{_FILE}",
    "dark": f"dark{_FILE}",
    "mask": f"mask{_FILE}",
    "cold_temperature": f"cold{_BODY}{_TEMPERATURE}",
    "warm_temperature": f"(warm|hot){_BODY}{_TEMPERATURE}",
    "ambient_temperature": f"ambient{_TEMPERATURE}",
}
_SEPARATORS = ",;\t|"
# The first cell of a row that lists no line.
_REMARK = re.compile(
    r"#(\s.*)?|(grand |sub)?(totals?( (flights|lines|files))?|sum|mean|average|count)"
    r"( \(.*\)|:.*)?",
    re.I | re.S,
)
_NO_FILE = re.compile(
    r"-*|[(\[].*[)\]]|units?|text|path|file|(file ?)?name", re.I
)  # in a row of units
# Spaces without width, and those without a break that hide a cell's quotes from the csv module.
_PADDING = re.compile(r'[\u200b\ufeff]|[\xa0\u202f]+(?= *")')
_READING = re.compile(r"([+-]?\d+(?:[.,]\d*)?(?:e[+-]?\d\d?)?)\s*(\D*)", re.I)
_TO_KELVIN = {
    "": 0.0,
    "k": 0.0,
    "degk": 0.0,
    "kelvin": 0.0,
    "c": 273.15,
    "degc": 273.15,
    "celsius": 273.15,
}


@dataclass
class Entry:
    """A row's filled cells, under the names of the parameters of `clean`.

    A row with a `fault` spoils its own flight line only.
    """

    place: str
    files: dict[str, str] = field(default_factory=dict)
    kelvins: dict[str, float] = field(default_factory=dict)
    fault: str = ""


def read_manifest(path: Path) -> tuple[list[Entry], list[str]]:
    """Return the rows, and the headings that mean nothing here."""
    text = _PADDING.sub("", read_text(path))
    tables = [_from_headings(text, separator) for separator in _SEPARATORS]
    rows = max(tables, key=lambda rows: len(_columns(rows[0][1])) if rows else 0)
    if not rows:
        raise BlindpixError(
            f"{path} has no column 'input'. Save the manifest as CSV, with the headings input, "
            "cold, warm, cold_temperature and warm_temperature."
        )
    headings = rows[0][1]
    columns = _columns(headings)
    if rows[1:] and _is_units(rows[1][1], columns):
        units = dict(enumerate(map(_letters, rows.pop(1)[1])))
        columns = {i: (name, unit or units.get(i, "")) for i, (name, unit) in columns.items()}
    names = [name for name, _ in columns.values()]
    for name in names:
        if names.count(name) > 1:
            both = " and ".join(excerpt(headings[i]) for i in columns if columns[i][0] == name)
            raise BlindpixError(f"In {path}, {both} both give '{name}'. Rename or remove one.")
    entries = [
        _entry(f"Row {number} of {path}", cells, columns, len(headings))
        for number, cells in rows[1:]
        if any(cells) and cells != headings and not _REMARK.fullmatch(next(filter(None, cells)))
    ]
    entries = [entry for entry in entries if entry.files or entry.kelvins or entry.fault]
    if not entries:
        raise BlindpixError(f"{path} lists no flight line. Add a row for each.")
    return entries, [cell for index, cell in enumerate(headings) if cell and index not in columns]


def _from_headings(text: str, separator: str) -> list[tuple[int, list[str]]]:
    """Return the numbered rows from the headings on, or none if this is not the separator."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(number, [c.strip() for c in cells]) for number, cells in enumerate(reader, 1)]
    except csv.Error:
        return []
    known = [[name for name, _ in _columns(cells).values()] for _, cells in rows]
    scores = [len(names) if "input" in names else 0 for names in known]
    return rows[scores.index(max(scores)) :] if any(scores) else []


def _columns(headings: list[str]) -> dict[int, tuple[str, str]]:
    """Return the name and the unit of each column that is known."""
    columns = {}
    for index, heading in enumerate(headings):
        words, unit = map(_letters, split_heading(heading))
        for name, pattern in _HEADINGS.items():
            if match := re.fullmatch(pattern, words):
                columns[index] = (name, unit or match.groupdict().get("unit") or "")
    if any(_letters(heading) == "input" for heading in headings):  # then "line" is only a label
        return {
            index: column
            for index, column in columns.items()
            if column[0] != "input" or _letters(headings[index]) == "input"
        }
    return columns


def _is_units(cells: list[str], columns: dict[int, tuple[str, str]]) -> bool:
    """Tell a row that has no number under a temperature, and no name under a file."""
    return all(
        not re.search(r"\d", cell) if name.endswith("_temperature") else _NO_FILE.fullmatch(cell)
        for index, (name, _) in columns.items()
        for cell in cells[index : index + 1]
    )


def _letters(text: str) -> str:
    return re.sub("[^a-z0-9]", "", text.lower().replace("\u2103", "c"))


def _entry(place: str, cells: list[str], columns: dict[int, tuple[str, str]], width: int) -> Entry:
    entry = Entry(place)
    for index, (name, unit) in columns.items():
        cell = cells[index] if index < len(cells) else ""
        cell = re.sub(r"(^|;)'(?=[-=+@\d])", r"\1", cell)  # a spreadsheet's mark of text
        if not cell:
            continue
        if not name.endswith("_temperature"):
            entry.files[name] = to_system(cell)
        elif (kelvin := _kelvin(cell, unit)) is not None:
            entry.kelvins[name] = kelvin
        else:
            entry.fault = f"{place} has {excerpt(cell)} as {name}. Give a number, in kelvin."
    if any(cells[width:]):
        entry.fault = (
            f"{place} has more cells than there are headings. Correct it: is a decimal comma "
            "taken for a separator?"
        )
    return entry


def _kelvin(cell: str, unit: str) -> float | None:
    match = _READING.fullmatch(cell.replace("\u2212", "-"))
    if not match or "%" in cell:
        return None
    offset = _TO_KELVIN.get(_letters(match[2]) or unit)
    return None if offset is None else round(float(match[1].replace(",", ".")) + offset, 9)
