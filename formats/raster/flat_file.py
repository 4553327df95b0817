"""The direct path to the samples of an uncompressed ENVI file.

It is ten times as fast as GDAL's ENVI writer, and uses neither a block cache nor a memory map,
both of which count towards a process's memory.
"""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from ..file_errors import file_errors
from .layout import BAND, LINE, SAMPLE

# The raster's axes from the slowest in the file to the fastest.
INTERLEAVE_AXES = {
    "bsq": (BAND, LINE, SAMPLE),
    "bil": (LINE, BAND, SAMPLE),
    "bip": (LINE, SAMPLE, BAND),
}
_FLUSHED_BYTES = 16 << 20  # a larger window goes to the disk while the next are being computed
_SKIPPED_BYTES = 16 << 10  # a longer gap between wanted samples is quicker sought past than read


@dataclass(frozen=True)
class FlatFile:
    """A raster stored as one plain array. Any number of threads may read it at once.

    A window is a (band, line, sample) array that spans the raster except along `axis`, where it
    begins at `start`. `padding` is the bytes before and after each plane of the slowest axis.
    """

    path: Path
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    interleave: str
    offset: int = 0
    padding: tuple[int, int] = (0, 0)

    def read(self, window: Array, axis: int, start: int) -> None:
        """Fill `window` from the file."""
        with file_errors("read", self.path), self.path.open("rb") as file:
            for position, part, extent, cut in self._pieces(window, axis, start):
                direct = extent == part.shape and part.flags.c_contiguous
                buffer = part if direct and part.dtype == self.dtype else None
                if buffer is None:
                    buffer = np.empty(extent, self.dtype)
                file.seek(position)
                if file.readinto(buffer.data) != buffer.nbytes:
                    raise BlindpixError(f"{self.path} ended early. Copy the file again.")
                if buffer is not part:
                    part[...] = buffer[..., cut]

    def write(self, window: Array, axis: int, start: int) -> None:
        """Store `window` in the file."""
        with self.path.open("r+b") as file:
            for position, part, extent, cut in self._pieces(window, axis, start):
                if extent == part.shape:
                    buffer = np.ascontiguousarray(part, self.dtype)
                else:
                    buffer = np.zeros(extent, self.dtype)
                    file.seek(position)
                    file.readinto(buffer.data)
                    buffer[..., cut] = part
                file.seek(position)
                file.write(buffer.data)
            if window.nbytes > _FLUSHED_BYTES:
                file.flush()
                os.fsync(file.fileno())
                if sys.platform == "linux":  # whose cache is slow to grow, and can now be reused
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def is_across(self, axis: int) -> bool:
        """Tell whether a window along `axis` is scattered over the whole file."""
        return axis == INTERLEAVE_AXES[self.interleave][-1]

    def grain(self, axis: int) -> int:
        """Return 1: the file has no blocks."""
        return 1

    def close(self) -> None:
        """Do nothing: the file is open only during a read or a write."""

    def _pieces(
        self, window: Array, axis: int, start: int
    ) -> Iterator[tuple[int, Array, tuple[int, ...], slice]]:
        """Split a window by the unbroken stretches of the file that hold it.

        Yields a stretch's position, the window's part of it, the stretch's shape, and where that
        part lies along the stretch's last axis.
        """
        order = INTERLEAVE_AXES[self.interleave]
        view = window.transpose(order)
        plane = tuple(self.shape[index] for index in order[1:])
        plane_bytes = math.prod(plane) * self.dtype.itemsize
        first, stride = self.offset + self.padding[0], plane_bytes + sum(self.padding)
        if axis == order[0] and stride == plane_bytes:
            yield first + start * stride, view, view.shape, slice(None)
            return
        for index, part in enumerate(view):
            position = first + index * stride
            if axis == order[0]:
                yield position + start * stride, part, part.shape, slice(None)
            elif axis == order[1]:
                yield position + start * plane_bytes // plane[0], part, part.shape, slice(None)
            elif plane[1] - part.shape[1] > _SKIPPED_BYTES // self.dtype.itemsize:
                for number, run in enumerate(part):
                    at = position + (number * plane[1] + start) * self.dtype.itemsize
                    yield at, run, run.shape, slice(None)
            else:
                yield position, part, plane, slice(start, start + part.shape[1])
