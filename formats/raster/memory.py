"""Arrays as rasters to read and to write."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...algorithms.codes import Array
from ..held import Held
from .info import RasterInfo
from .layout import BAND, LINE, SAMPLE


@dataclass(frozen=True, eq=False)
class ArrayRaster(Held):
    """A storage over (band, line, sample) `values` of any strides, which it only ever reads.

    Each window is converted to the type of `info`, whose no-data value stands where `masked`.
    """

    name: str
    values: Array
    info: RasterInfo
    masked: Array | None = None

    def read(self, window: Array, axis: int, start: int) -> None:
        """Fill `window` from the array."""
        place = _place(window, axis, start)
        window[...] = self.values[place]
        if self.masked is not None:
            window[self.masked[place]] = self.info.nodata

    def close(self) -> None:
        """Do nothing: the array is its owner's."""


class ArrayOutput(Held):
    """Receives a raster. `order` is that of its axes in memory, the slowest first.

    `raster` is None until a job begins it. Unless the samples are `kept`, they are dropped.
    """

    def __init__(
        self, name: str, order: tuple[int, ...] = (BAND, LINE, SAMPLE), *, kept: bool = True
    ) -> None:
        self.name, self._order, self._kept = name, order, kept
        self.raster: ArrayRaster | None = None

    def begin(self, info: RasterInfo) -> None:
        """Make room for the samples."""
        if self._kept:
            values = np.empty([info.shape[axis] for axis in self._order], info.dtype)
            self.raster = ArrayRaster(self.name, values.transpose(np.argsort(self._order)), info)

    def write(self, window: Array, axis: int, start: int) -> None:
        """Store `window` in the array."""
        if self.raster is not None:
            self.raster.values[_place(window, axis, start)] = window

    def close(self) -> None:
        """Do nothing: the array is whole."""


def _place(window: Array, axis: int, start: int) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, slice(start, start + window.shape[axis]))
