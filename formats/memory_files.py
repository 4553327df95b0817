"""GDAL's files in memory, under /vsimem/, as paths that the readers and the staging can use."""

from __future__ import annotations

import errno
import io
import os
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from .raster.gdal_calls import gdal, silenced

if TYPE_CHECKING:
    _Path = Path
else:
    _Path = type(Path())  # before Python 3.12 only the system's own kind can be subclassed


def as_path(name: str | os.PathLike[str]) -> Path:
    """Return the path of a file that a user named, be it on a disk or in GDAL's memory."""
    path = Path(name)
    return MemoryPath(path) if (path.root and path.parts[1:2] == ("vsimem",)) else path


class MemoryPath(_Path):
    """It has those methods of a path that Blindpix uses on its users' files."""

    def __str__(self) -> str:
        return super().__str__().replace(os.sep, "/")

    def exists(self, **_: Any) -> bool:
        return self.is_dir() or self.is_file()

    def is_file(self, **_: Any) -> bool:
        found = _call("VSIStatL", str(self))
        return found is not None and not found.IsDirectory()

    def is_dir(self, **_: Any) -> bool:
        found = _call("VSIStatL", str(self))
        return len(self.parts) <= 2 or (found is not None and bool(found.IsDirectory()))

    def stat(self, **_: Any) -> Any:
        found = _call("VSIStatL", str(self))
        self._require(found is not None, errno.ENOENT)
        return SimpleNamespace(st_size=found.size, st_ino=-1, st_dev=-1)  # no file on a disk

    def samefile(self, other: Any) -> bool:
        return os.path.normpath(self) == os.path.normpath(other)

    def iterdir(self) -> Any:
        return (self / name for name in _call("ReadDir", str(self)) or ())

    def glob(self, pattern: Any, **_: Any) -> Any:
        return (path for path in self.iterdir() if fnmatchcase(path.name, pattern))

    def open(self, mode: str = "r", buffering: int = -1, *text: Any, **how: Any) -> Any:
        handle = _call("VSIFOpenL", str(self), mode.replace("b", "") + "b")
        self._require(handle is not None, errno.ENOENT)
        file: Any = _File(handle)
        return file if "b" in mode else io.TextIOWrapper(file, *text, **how)

    def touch(self, mode: int = 0o666, exist_ok: bool = True) -> None:
        self.open("ab").close()

    def mkdir(self, mode: int = 0o777, parents: bool = False, exist_ok: bool = False) -> None:
        for folder in (*reversed(self.parents), self):
            if not folder.is_dir():
                self._require(_call("Mkdir", str(folder), mode) == 0, errno.ENOTDIR)

    def rmdir(self) -> None:
        self._require(not any(self.iterdir()), errno.ENOTEMPTY)
        _call("Rmdir", str(self))

    def unlink(self, missing_ok: bool = False) -> None:
        self._require(_call("Unlink", str(self)) == 0 or missing_ok, errno.ENOENT)

    def replace(self, target: Any) -> Any:
        self._require(_call("Rename", str(self), str(target)) == 0, errno.ENOENT)
        return target

    def _require(self, success: bool, code: int) -> None:
        if not success:
            raise OSError(code, os.strerror(code), str(self))


class _File(io.RawIOBase):
    def __init__(self, handle: Any) -> None:
        self._handle = handle

    def readable(self) -> bool:
        return True

    writable = seekable = readable

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        data = _call("VSIFReadL", 1, len(view), self._handle) or b""
        view[: len(data)] = data
        return len(data)

    def write(self, buffer: Any) -> int:
        data = bytes(buffer)
        if data and _call("VSIFWriteL", data, 1, len(data), self._handle) != len(data):
            raise OSError(errno.ENOMEM, os.strerror(errno.ENOMEM))
        return len(data)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        gdal.VSIFSeekL(self._handle, offset, whence)
        return int(gdal.VSIFTellL(self._handle))

    def close(self) -> None:
        if not self.closed:
            super().close()
            gdal.VSIFCloseL(self._handle)


def _call(function: str, *arguments: Any) -> Any:
    """Return None where GDAL raises, so that it makes no difference whether it does."""
    with silenced(), suppress(RuntimeError):
        return getattr(gdal, function)(*arguments)
    return None
