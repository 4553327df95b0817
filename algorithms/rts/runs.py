"""The lengths of blinks, counted from blocks of frames that come in order."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ..codes import Array


class Runs:
    """Counts each element's unbroken runs of blinking frames, and keeps the longest."""

    def __init__(self, elements: int) -> None:
        self.blinks, self.frames, self.longest, self._open = np.zeros((4, elements), np.int64)
        self._ended: Counter[int] = Counter()

    def add(self, on: Array, unread: Array | None = None) -> None:
        """Take (frame, element) states. An `unread` frame neither ends nor extends a run."""
        active = np.flatnonzero(on.any(0) | (self._open > 0))
        on = on[:, active]
        off = ~on if unread is None else ~on & ~unread[:, active]
        total = np.cumsum(on, 0) + self._open[active]
        length = total - np.maximum.accumulate(np.where(off, total, 0), 0)
        before = np.vstack([self._open[active], length[:-1]])
        self.blinks[active] += (on & (before == 0)).sum(0)
        self.frames[active] += on.sum(0)
        self.longest[active] = np.maximum(self.longest[active], length.max(0))
        self._ended.update(before[off & (before > 0)].tolist())
        self._open[active] = length[-1]

    @property
    def lengths(self) -> dict[int, int]:
        """The number of runs of each length, with those that last to the latest frame."""
        return dict(sorted((self._ended + Counter(self._open[self._open > 0].tolist())).items()))
