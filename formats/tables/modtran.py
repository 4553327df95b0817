"""MODTRAN's tape7 and channel files, from a run that looks down on a reflecting surface."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from ...algorithms.stats import robust
from ..raster.info import micrometre_scale
from .text import excerpt, split_lines

HOW_TO_GET_DOWNWELLING = (
    "Run MODTRAN in radiance mode from the sensor down to a surface with an albedo above 0, best "
    "1, with multiple scattering on: the downwelling follows from the reflected radiance. Or take "
    "it from a run that looks up from the ground at 53 degrees from the zenith, and put it in a "
    "table's column 'downwelling'."
)

_TAPE7_HEADING = re.compile(r"^ *FREQ +(LOS +)?(TOT[ _]TRANS|COMBIN|TOTAL|TRANS)\b", re.MULTILINE)
_TWO_WORDS = re.compile(r"\b(TOT|PTH|THRML|SURF|SOL|SING|GRND|DRCT|TOTAL|REF|DIR) (?=[A-Z])")
_NUMBER = re.compile(r"([-+]?\d*\.?\d+\.?)(?:[ED]([-+]?\d{1,3})|([-+]\d{3}))?")
_OPAQUE = 1e-4  # transmittance, below which the reflected term has too few digits


def is_modtran(path: Path, text: str) -> bool:
    """Tell MODTRAN's own files from tables."""
    return _is_channels(path, text) or bool(_TAPE7_HEADING.search(text))


def read_modtran(path: Path, text: str) -> Array:
    """Return wavelength, transmittance, path radiance and downwelling, in the file's order."""
    read = _channels if _is_channels(path, text) else _tape7
    wavelength, transmittance, path_radiance, reflected, albedo = read(path, text)
    if len(np.unique(wavelength)) < len(wavelength):
        raise BlindpixError(
            f"{path} holds several runs or lines of sight. Save each atmosphere in its own file."
        )
    seen = transmittance * albedo > _OPAQUE
    if not (seen.any() and reflected[seen].any()):
        raise BlindpixError(
            f"{path} lacks the downwelling radiance: its ground reflects nothing, or its albedo is "
            f"not stated. {HOW_TO_GET_DOWNWELLING}"
        )
    sky = np.where(seen, robust.divide(reflected, transmittance * albedo), path_radiance)
    return np.stack([wavelength, transmittance, path_radiance, sky])


def _is_channels(path: Path, text: str) -> bool:
    return path.suffix.lower() == ".chn" or text.lstrip().startswith("1ST SPECTRAL")


def _tape7(path: Path, text: str) -> tuple[Array, ...]:
    lines = split_lines(text)
    start = next(number for number, line in enumerate(lines) if _TAPE7_HEADING.match(line))
    ends = {m[0]: m.end() for m in re.finditer(r"\S+", _TWO_WORDS.sub(r"\1_", lines[start]))}
    if not {"TOT_TRANS", "PTH_THRML"} <= set(ends):
        raise BlindpixError(f"{path} holds no radiances of the air. {HOW_TO_GET_DOWNWELLING}")
    rows, reading = [], True
    for number, line in enumerate(lines[start + 1 :], start + 2):
        cells = list(re.finditer(r"\S+", line))
        if line.strip().startswith("-9999") or _TAPE7_HEADING.match(line):
            reading = "FREQ" in line
        elif cells and reading:
            # Some columns are blank, so a number belongs to the heading with which it ends.
            names = list(ends)
            if len(cells) != len(ends):
                names = [min(ends, key=lambda name: abs(ends[name] - c.end())) for c in cells]
            rows.append(dict(zip(names, _numbers(path, number, [cell[0] for cell in cells]))))
    if not rows or not all(row.get("FREQ", 0) > 0 and "PTH_THRML" in row for row in rows):
        raise BlindpixError(f"{path} is cut short, or its columns have moved. Copy the file again.")
    column = {name: np.array([row.get(name, 0.0) for row in rows]) for name in ends}
    factor, none = column["FREQ"] ** 2, 0 * column["FREQ"]  # from W cm-2 sr-1 per cm-1
    albedo = 1 - column["DIR_EM"] if "DIR_EM" in rows[0] else none + _card_albedo(lines[0])
    return (
        1e4 / column["FREQ"],
        column["TOT_TRANS"],
        (column["PTH_THRML"] + column.get("THRML_SCT", none)) * factor,
        column.get("GRND_RFLT", none) * factor,
        albedo,
    )


def _card_albedo(line: str) -> float:
    """Before MODTRAN 5 the albedo is only in the last field of the first card, or else 0."""
    found = re.search(r"(\d?\.\d+) *$", line[-7:] if len(line) > 60 else "")
    return float(found[1]) if found and float(found[1]) <= 1 else 0.0


def _channels(path: Path, text: str) -> tuple[Array, ...]:
    rows = [
        _numbers(path, number, re.split(r"\s[A-Za-z]", line, maxsplit=1)[0].split())[:26]
        for number, line in enumerate(split_lines(text), 1)
        if re.match(r"\s*\d+\.\d+\s", line)
    ]
    if len({len(row) for row in rows}) != 1 or len(rows[0]) < 25:
        raise BlindpixError(
            f"{path} does not have the 25 or more columns of a channel file from a radiance run of "
            f"MODTRAN 6. Choose the run's tape7. {HOW_TO_GET_DOWNWELLING}"
        )
    column = np.array(rows).T
    if (column[[0, 8]] <= 0).any() or re.search(r"^\s*\(CM-1\)", text, re.MULTILINE):
        raise BlindpixError(f"{path} has no channels in nm or um. Choose the run's tape7.")
    scale = micrometre_scale(column[0])
    factor = 1e4 / (column[8] * scale)  # from W cm-2 sr-1 over the channel's width
    albedo = 1 - column[25] if len(column) > 25 else np.ones(len(rows))
    path_radiance = (column[11] + column[12]) * factor
    return column[0] * scale, column[24], path_radiance, column[16] * factor, albedo


def _numbers(path: Path, line: int, cells: list[str]) -> list[float]:
    """Read Fortran's numbers, which drop the E before an exponent of three digits."""
    numbers = []
    for cell in cells:
        if not (match := _NUMBER.fullmatch(cell.upper())) or cell.count(".") > 1:
            raise BlindpixError(
                f"Line {line} of {path} has {excerpt(cell)}, where a number belongs. Choose the "
                "file as MODTRAN wrote it."
            )
        numbers.append(float(f"{match[1]}e{match[2] or match[3] or 0}"))
    return numbers
