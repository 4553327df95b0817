"""Outputs appear whole or not at all, and never in an input's place."""

from __future__ import annotations

import errno
import os
import re
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ..algorithms.errors import BlindpixError
from .file_errors import file_errors
from .memory_files import MemoryPath, as_path
from .raster.envi_files import ENVI_SUFFIXES, header_names, other_users

# Statistics, overviews and categories. Left from an earlier raster, they would misdescribe ours.
_SIDECARS = (".aux.xml", ".ovr", ".msk")
_CANNOT_FLUSH = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS)  # as some shared folders answer
_OTHER_SYSTEMS = re.compile(r"/vsi(s3|gs|az|adls|oss|swift|curl|zip|gzip|tar|stdout|\w*hdfs)\b")


def files_of(output: Path) -> tuple[Path, ...]:
    """Return the files that writing `output` creates."""
    is_envi = output.suffix.lower() in ENVI_SUFFIXES
    return (output, header_names(output)[0]) if is_envi else (output,)


def _stale_files(output: Path) -> list[Path]:
    names = [output.with_name(output.name + suffix) for suffix in _SIDECARS]
    return [*names, header_names(output)[1]] if len(files_of(output)) > 1 else names


def _identity(path: Path) -> object:
    """Return what all names of one file share, so that thousands need not be compared in pairs."""
    if path.exists() and (status := path.stat()).st_ino > 0:
        return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def _bystanders(output: Path) -> list[Path]:
    """Return the rasters that use the header which `output` will take, as x.bil does for x.bsq."""
    files = files_of(output)
    return other_users(files[1], output) if files[1:] and files[1].is_file() else []


def _flush(path: Path, mode: int) -> None:
    """Return once a file, or a folder's names, are on the disk."""
    if isinstance(path, MemoryPath):
        return
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_FLUSH:
            raise
    finally:
        os.close(descriptor)


def _move_all(moves: list[tuple[Path | None, Path]]) -> None:
    """Rename each new file, or for None remove the name. A failure puts the old files back."""
    done: list[tuple[Path, Path | None]] = []
    try:
        for new, name in moves:
            old = None
            if name.is_file():
                old = name.with_name(f".{name.name}.{uuid.uuid4().hex[:8]}.partial")
                try:
                    os.link(name, old)  # unlike a rename, this never leaves the name empty
                except OSError:
                    name.replace(old)
            done.append((name, old))
            if new is None:
                name.unlink(missing_ok=True)
            else:
                new.replace(name)
    except OSError:
        for name, old in reversed(done):
            with suppress(OSError):
                if old is None:
                    name.unlink()
                else:
                    old.replace(name)
                    old.unlink()  # a rename between two links to one file leaves both
        raise
    for _, old in done:
        if old is not None:
            with suppress(OSError):
                old.unlink()


class Staging:
    """A job's outputs, written under hidden names, flushed and renamed together at the end."""

    def __init__(self) -> None:
        self._inputs: dict[object, Path] = {}
        self._taken: set[object] = set()
        self._left_by_kills: dict[Path, list[Path]] = {}
        self._outputs: list[Path] = []
        self._partial: dict[Path, Path] = {}
        self._new_folders: list[Path] = []

    def protect(self, files: Iterable[Path]) -> None:
        """Declare an input's files, and refuse outputs that would replace one."""
        self._inputs.update((_identity(file), file) for file in files)
        for output in self._outputs:
            self._check_inputs(output)

    def claim(self, output: Path) -> None:
        """Declare an output, and refuse it now if it cannot or must not be written."""
        if _OTHER_SYSTEMS.match(output.as_posix()):
            raise BlindpixError(
                f"Cannot write {output}: of GDAL's virtual file systems only /vsimem/ takes "
                "outputs. Write there or to a disk, and copy the file."
            )
        with file_errors("write", output):
            self._check_inputs(output)
            for file in files_of(output):
                self._partial[file] = self._reserve(file)
            for other in _bystanders(output):
                if header_names(other)[1] in files_of(output):
                    raise BlindpixError(
                        f"Writing {output} would overwrite the header of {other}. "
                        "Choose another name or folder for the output."
                    )
        self._outputs.append(output)

    def _reserve(self, file: Path) -> Path:
        if file.exists() and not file.is_file():
            what = "a folder" if file.is_dir() else "not a plain file"
            raise BlindpixError(f"The output {file} is {what}. Give it a file name.")
        if _identity(file) in self._taken:
            raise BlindpixError(f"Two outputs would both write {file}. Rename one of them.")
        self._new_folders += [folder for folder in reversed(file.parents) if not folder.exists()]
        file.parent.mkdir(parents=True, exist_ok=True)
        self._taken.add(_identity(file))
        if file.parent not in self._left_by_kills:
            self._left_by_kills[file.parent] = list(file.parent.glob(".*.partial*"))
        for left in self._left_by_kills[file.parent]:
            if re.match(rf"\.{re.escape(file.name)}\..{{8}}\.partial", left.name):
                left.unlink(missing_ok=True)
        partial = file.with_name(f".{file.name}.{uuid.uuid4().hex[:8]}.partial")
        partial.touch()
        partial.unlink()
        return partial

    def partial(self, file: Path) -> Path:
        """Return the name under which to write a file of a claimed output."""
        return self._partial[file]

    def commit(self) -> list[str]:
        """Give every written output its name, or if that fails, none. Returns lines for the log."""
        moves: list[tuple[Path | None, Path]] = []
        remarks = []
        for output in self._outputs:
            partial = self._partial[output]
            if not partial.exists():
                continue
            for other in _bystanders(output):
                shared, own = header_names(other)
                copy = self._partial[own] = self._reserve(own)
                copy.write_bytes(shared.read_bytes())
                moves.append((copy, own))
                remarks.append(f"{other.name} had the header {shared.name}, now {own.name}.")
            moves += [(None, stale) for stale in _stale_files(output) if stale.is_file()]
            moves += [(self._partial[file], file) for file in reversed(files_of(output))]
            sidecars = (
                (as_path(f"{partial}{end}"), as_path(f"{output}{end}")) for end in _SIDECARS
            )
            moves += [(new, name) for new, name in sidecars if new.exists()]
        for new, _ in moves:
            if new is not None:
                _flush(new, os.O_RDWR)
        _move_all(moves)
        for folder in {path.parent for path in (*self._outputs, *self._new_folders)}:
            with suppress(OSError):  # not every system lets a folder be opened
                _flush(folder, os.O_RDONLY)
        self._new_folders.clear()
        return remarks

    def close(self) -> None:
        """Remove whatever has not been committed."""
        for partial in self._partial.values():
            for suffix in ("", *_SIDECARS):
                with suppress(OSError):
                    as_path(f"{partial}{suffix}").unlink()
        for folder in reversed(self._new_folders):
            with suppress(OSError):
                folder.rmdir()

    def _check_inputs(self, output: Path) -> None:
        for file in (*files_of(output), *_stale_files(output)):
            if taken := self._inputs.get(_identity(file)):
                raise BlindpixError(
                    f"Writing {output} would overwrite {taken}, which belongs to an input. "
                    "Choose another name or folder for the output."
                )
