"""Outputs appear whole or not at all, and never in an input's place."""

from __future__ import annotations

import glob
import os
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ..algorithms.errors import BlindpixError
from .envi import ENVI_SUFFIXES, header_names
from .gdal_calls import WRITE_REMEDY

# Statistics, overviews and categories. Left from an earlier raster, they would misdescribe ours.
_SIDECARS = (".aux.xml", ".ovr", ".msk")


def files_of(output: Path) -> tuple[Path, ...]:
    """Return the files that writing `output` creates."""
    is_envi = output.suffix.lower() in ENVI_SUFFIXES
    return (output, header_names(output)[0]) if is_envi else (output,)


def _stale_files(output: Path) -> list[Path]:
    names = [output.with_name(output.name + suffix) for suffix in _SIDECARS]
    return [*names, header_names(output)[1]] if len(files_of(output)) > 1 else names


def _same(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return os.path.normcase(first.resolve()) == os.path.normcase(second.resolve())


class Staging:
    """A job's outputs, written under hidden names and renamed together at the end."""

    def __init__(self) -> None:
        self._inputs: list[Path] = []
        self._outputs: list[Path] = []
        self._partial: dict[Path, Path] = {}

    def protect(self, files: Iterable[Path]) -> None:
        """Declare an input's files, and refuse outputs that would replace one."""
        self._inputs += files
        for output in self._outputs:
            self._check_inputs(output)

    def claim(self, output: Path) -> None:
        """Declare an output, and refuse it now if it cannot or must not be written."""
        if output.is_dir():
            raise BlindpixError(f"The output {output} is a folder. Give it a file name.")
        self._check_inputs(output)
        for file in files_of(output):
            if any(_same(file, taken) for taken in self._partial):
                raise BlindpixError(f"Two outputs would both write {file}. Rename one of them.")
            partial = file.with_name(f".{file.name}.{uuid.uuid4().hex[:8]}.partial")
            try:
                file.parent.mkdir(parents=True, exist_ok=True)
                for left_by_a_kill in file.parent.glob(
                    f".{glob.escape(file.name)}.{'?' * 8}.partial*"
                ):
                    left_by_a_kill.unlink()
                partial.touch()
                partial.unlink()
            except OSError as error:
                raise BlindpixError(
                    f"Cannot write {file}: {error.strerror}. {WRITE_REMEDY}"
                ) from error
            self._partial[file] = partial
        self._outputs.append(output)

    def partial(self, file: Path) -> Path:
        """Return the name under which to write a file of a claimed output."""
        return self._partial[file]

    def commit(self) -> None:
        """Give every written output its name."""
        for output in self._outputs:
            if not self._partial[output].exists():
                continue
            for stale in _stale_files(output):
                stale.unlink(missing_ok=True)
            for file in reversed(files_of(output)):
                self._partial[file].replace(file)
            for suffix in _SIDECARS:
                with suppress(FileNotFoundError):
                    Path(f"{self._partial[output]}{suffix}").replace(f"{output}{suffix}")

    def discard(self) -> None:
        """Remove whatever has not been committed."""
        for partial in self._partial.values():
            for suffix in ("", *_SIDECARS):
                with suppress(OSError):
                    Path(f"{partial}{suffix}").unlink()

    def _check_inputs(self, output: Path) -> None:
        for file in (*files_of(output), *_stale_files(output)):
            for taken in self._inputs:
                if _same(file, taken):
                    raise BlindpixError(
                        f"Writing {output} would overwrite {taken}, which belongs to an input. "
                        "Choose another name or folder for the output."
                    )
