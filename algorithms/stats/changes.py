"""Counts of what a job did to a recording, gathered from its flags block by block."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ..codes import FLAG_NAMES, Array, Flag

PASSING = Flag.BLINK_REMOVED | Flag.PASSING_FAULT


class Changes:
    """Takes (frame, row, column) flags in order.

    `changed` and `passing` are planes that count each element's changed samples, and those of them
    that were blinks or other passing faults. `by_frame` counts the latter in each frame. `lengths`
    gives the number of unbroken runs of them for each length.
    """

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self.changed, self.passing, self._running = np.zeros((3, *shape[1:]), np.int64)
        self.by_frame = np.zeros(shape[0], np.int32)
        self._samples = np.zeros(256, np.int64)  # of each value but 0
        self._ended: Counter[int] = Counter()
        self._frames = 0

    def add(self, flags: Array) -> None:
        """Count the next frames."""
        touched = (np.bitwise_or.reduce(flags) != 0) | (self._running > 0)
        flags = flags[:, touched]
        self._samples += np.bincount(flags[flags != 0], minlength=256)
        self.changed[touched] += np.count_nonzero(flags & Flag.CHANGED, axis=0)
        on = (flags & PASSING) != 0
        self.passing[touched] += on.sum(0)
        self.by_frame[self._frames : self._frames + len(on)] = on.sum(1)
        self._frames += len(on)
        running = self._running[touched]
        for frame in on:
            self._ended.update(running[~frame & (running > 0)].tolist())
            running = (running + 1) * frame
        self._running[touched] = running

    def samples(self, bits: int) -> int:
        """Return how many samples have any of `bits`."""
        return int(self._samples[(np.arange(256) & bits) != 0].sum())

    def by_flag(self) -> dict[int, int]:
        """Return the number of samples with each flag that occurs."""
        return {bit: self.samples(bit) for bit in FLAG_NAMES if self.samples(bit)}

    @property
    def lengths(self) -> dict[int, int]:
        """The runs so far, with those that last to the latest frame."""
        open_runs = Counter(self._running[self._running > 0].tolist())
        return dict(sorted((self._ended + open_runs).items()))
