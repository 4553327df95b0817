"""A calibration as it is applied to a block of counts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..block import Block
from ..buffers import empty_floats
from ..codes import Array, Flag, has
from ..stats.gain_offset import GainOffset
from .common_mode import common_drift


@dataclass(frozen=True)
class Calibrator:
    """Takes counts to Float32 values in `unit`.

    What cannot be calibrated becomes NaN, and the elements `excluded` stay counts, both flagged.
    The drift of the rows `monitor` from their `dark` level is taken out of each frame.
    """

    to_values: GainOffset
    unit: str | None
    excluded: Array
    monitor: Array | None
    dark: Array | None

    @cached_property
    def uncalibrated(self) -> Array:
        """The (row, column) plane of the elements that get no calibrated value."""
        return np.asarray(np.isnan(self.to_values.offset) | self.excluded)

    def apply(self, block: Block) -> Block:
        """Return a new block, which shares the flags of this one."""
        values = self.to_values.apply(block.values, empty_floats(block.values.shape))
        nodata, gain = block.nodata, self.to_values.gain
        if self.dark is not None:
            drift = common_drift(block.floats()[:, self.monitor], self.dark)
            values -= drift * (gain * ~self.excluded)
        if nodata is not None and block.holds(Flag.UNUSABLE):
            with np.errstate(over="ignore"):
                marker = np.float32(nodata) if block.values.dtype == np.float32 else nodata
            values[(block.values == marker) & has(block.flags, Flag.UNUSABLE)] = np.nan
        block.flags[:, self.uncalibrated] |= Flag.UNREPAIRED
        sigma = None if block.sigma is None else block.sigma * np.abs(gain)
        return Block(values, block.flags, sigma=sigma)
