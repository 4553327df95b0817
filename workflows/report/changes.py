"""Counts of what a job did to a recording, gathered from its flags block by block."""

from __future__ import annotations

import numpy as np

from ...algorithms.codes import FLAG_NAMES, Array, Flag, has
from ...algorithms.rts.runs import Runs


class Changes:
    """Takes (frame, row, column) flags in order.

    `changed` is a plane that counts each element's repaired samples, and `unusable` its others
    that are no readings. `transients` follows the repairs of blinks and other transients, and
    `by_frame` counts these in each frame.
    """

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self.changed = np.zeros(shape[1:], np.int64)
        self.unusable = np.zeros(shape[1:], np.int64)
        self.transients = Runs(self.changed.size)
        self.by_frame = np.zeros(shape[0], np.int32)
        self._samples = np.zeros(256, np.int64)  # of each value but 0
        self._frames = 0

    def add(self, flags: Array) -> None:
        """Count the next frames."""
        touched = np.bitwise_or.reduce(flags) != 0
        some, transient = flags[:, touched], Flag.BLINK_REMOVED | Flag.PASSING_FAULT
        self._samples += np.bincount(some[some != 0], minlength=256)
        self.changed[touched] += has(some, Flag.REPAIRED).sum(0)
        self.unusable[touched] += has(some, Flag.UNUSABLE).sum(0)
        self.transients.add(has(flags, transient).reshape(len(flags), -1))
        self.by_frame[self._frames : self._frames + len(flags)] = has(some, transient).sum(1)
        self._frames += len(flags)

    def samples(self, bits: int) -> int:
        """Return how many samples have any of `bits`."""
        return int(self._samples[(np.arange(256) & bits) != 0].sum())

    def by_flag(self) -> dict[int, int]:
        """Return the number of samples with each flag that occurs."""
        return {bit: self.samples(bit) for bit in FLAG_NAMES if self.samples(bit)}
