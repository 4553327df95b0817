"""Which header belongs to which ENVI data file."""

from __future__ import annotations

from pathlib import Path

from ...algorithms.errors import BlindpixError
from ..tables.text import decode, read_text
from .envi_header import read_header
from .limits import MOST_HEADER_BYTES

ENVI_SUFFIXES = (".bil", ".bsq", ".bip", ".raw", ".dat", ".img")

_DATA_SUFFIXES = ("", *ENVI_SUFFIXES, ".bin", ".cube", ".hyspex", ".igm", ".cal", ".envi", ".l1r")
_SELF_DESCRIBING = (".tif", ".tiff", ".vrt", ".h5", ".hdf5", ".nc", ".png", ".jpg", ".jp2")
_COMPANIONS = (".hdr", ".log", ".nav", ".txt", ".csv", ".xml", ".sta", ".prj", ".enp", ".bad")


def header_names(data: Path) -> tuple[Path, Path]:
    """Return the two names that a data file's header may have: x.hdr and x.bil.hdr."""
    return data.with_suffix(".hdr"), data.with_name(data.name + ".hdr")


def find_pair(picked: Path) -> tuple[Path, Path] | None:
    """Return the data file and the header, given either, or None if `picked` is not ENVI."""
    if picked.suffix.lower() in _SELF_DESCRIBING or not picked.is_file():
        return None
    if picked.suffix.lower() == ".hdr":
        _refuse_empty(picked)
        return (_data_of(picked), picked) if _envi_header(picked) else None
    shared, own = (_envi_header(name) for name in header_names(picked))
    if shared and own and _differ(shared, own) and not other_users(shared, picked):
        raise BlindpixError(
            f"{picked} has two headers that differ, {shared.name} and {own.name}. "
            "Choose the right header as the input, or remove the wrong one."
        )
    header = own or shared
    if header is None:
        _refuse_empty(*header_names(picked))
    return (picked, header) if header else None


def other_users(header: Path, data: Path) -> list[Path]:
    """Return the data files, other than `data`, that have no header but x.hdr."""
    names = (header.stem + end for suffix in _DATA_SUFFIXES for end in {suffix, suffix.upper()})
    found: list[Path] = []
    for file in map(header.with_name, names):
        taken = (other for other in (data, *found) if other.exists())
        if file.is_file() and _relies_on(header, file) and not any(map(file.samefile, taken)):
            found.append(file)
    return found


def _refuse_empty(*headers: Path) -> None:
    for header in headers:
        if header.is_file() and not read_text(header, MOST_HEADER_BYTES).strip():
            raise BlindpixError(f"The header {header} is empty. Copy it again.")


def _differ(first: Path, second: Path) -> bool:
    return first != second and read_header(first)[0] != read_header(second)[0]


def _relies_on(header: Path, data: Path) -> bool:
    return data.name == header.stem or _envi_header(header_names(data)[1]) is None


def _envi_header(name: Path) -> Path | None:
    for header in (name, name.with_suffix(".HDR")):
        if header.is_file():
            with header.open("rb") as file:
                if "ENVI" in decode(file.read(128)).upper():
                    return header
    return None


def _data_of(header: Path) -> Path:
    """Prefer x.bil for x.bil.hdr, then the usual endings, then files without another header."""
    exact = header.with_suffix("")
    if exact.is_file():
        return exact
    found = sorted(
        file
        for file in header.parent.iterdir()
        if file.stem == header.stem
        and file.suffix.lower() not in (*_SELF_DESCRIBING, *_COMPANIONS)
        and file.is_file()
    )
    found = [file for file in found if file.suffix.lower() in _DATA_SUFFIXES] or found
    found = [file for file in found if _relies_on(header, file)] or found
    if not found:
        raise BlindpixError(
            f"The header {header} has no data file beside it, such as {header.stem}.raw. "
            "Put the two in one folder, under one name."
        )
    if len(found) > 1:
        raise BlindpixError(
            f"The header {header} may belong to {' or '.join(file.name for file in found)}. "
            "Choose the data file as the input."
        )
    return found[0]
