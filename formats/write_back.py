"""Forcing outputs to the disk, for the most part while they are still being written."""

from __future__ import annotations

import errno
import os
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from .memory_files import MemoryPath

_PAUSE = 0.1  # seconds between looks at the files
_LARGE = 16 << 20  # bytes; a smaller file is soon flushed at the end
_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS)  # as some shared folders answer


class WriteBack:
    """A thread that flushes files as they grow, so that little is left to wait for at the end."""

    def __init__(self) -> None:
        self._files: list[Path] = []
        self._failure: OSError | None = None
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name="blindpix-flush", daemon=True)

    def watch(self, file: Path) -> None:
        """Take on a file, which need not exist yet."""
        self._files.append(file)
        if len(self._files) == 1:
            self._thread.start()

    def finish(self, files: Iterable[Path]) -> None:
        """Return once these closed files are on the disk."""
        self.stop()
        if self._failure is not None:  # the system reports a failed write only once
            raise self._failure
        for file in files:
            _flush(file)

    def stop(self) -> None:
        """End the thread, so that it holds no file open."""
        self._stopped.set()
        if self._thread.is_alive():
            self._thread.join()

    def _run(self) -> None:
        while not self._stopped.wait(_PAUSE):
            for file in list(self._files):
                try:
                    # A file may be absent as yet, or locked by its writer.
                    with suppress(FileNotFoundError, PermissionError):
                        if file.stat().st_size > _LARGE and not self._stopped.is_set():
                            _flush(file)
                except OSError as error:
                    self._failure = error


def flush_folder(folder: Path) -> None:
    """Make a folder's new names last, where the system lets a folder be opened."""
    with suppress(OSError):
        _flush(folder, os.O_RDONLY)


def _flush(path: Path, mode: int = os.O_RDWR) -> None:
    if isinstance(path, MemoryPath):
        return
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
    finally:
        os.close(descriptor)
