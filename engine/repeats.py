"""Frozen frames: exact copies of the frame before, as a recorder writes when it gets no new one.

Noise never repeats, so a copy is no measurement. Among statistics it would make the ground's detail
look like a fixed fault, and the noise look like none.

Only exact copies are noticed, and a blink in the frame before stays in them.
"""

from __future__ import annotations

import numpy as np

from ..algorithms.codes import Array

_LEAST_ELEMENTS = 64  # a smaller frame of coarsely rounded values can repeat by chance
_UNSEEN, _ONE_VALUE = 0, 1


class Repeats:
    """A checksum of each frame that was read, from any thread, without its `excluded` elements.

    `frozen` marks the copies that anyone has asked for.
    """

    def __init__(self, frames: int, excluded: Array, itemsize: int) -> None:
        self.frozen = np.zeros(frames, bool)
        self._sums, self._imaging = np.zeros(frames, np.uint64), ~excluded
        self._possible = np.count_nonzero(self._imaging) >= _LEAST_ELEMENTS
        self._ends = self._imaging.argmax(), -1 - self._imaging.ravel()[::-1].argmax()
        words = excluded.size * itemsize // 8
        self._weights = np.random.default_rng(0).integers(0, 1 << 64, words, np.uint64)
        self._weights |= np.uint64(1)
        if excluded.any():  # a frame counter runs on while the image stands still
            self._weights[excluded.repeat(itemsize)[: 8 * words].view(np.uint64) != 0] = 0

    def unseen(self, start: int, stop: int) -> Array:
        """Return the numbers of the frames that `among` still lacks."""
        first = max(start - 1, 0)
        return first + np.flatnonzero((self._sums[first:stop] == _UNSEEN) & self._possible)

    def see(self, start: int, values: Array) -> None:
        """Take (frame, row, column) values as they are stored, from number `start` on."""
        if not self._possible or self._sums[start : start + len(values)].all():
            return
        flat = np.ascontiguousarray(values).reshape(len(values), -1)
        sums = np.array([self._sum(frame) for frame in flat], np.uint64)
        # Lines of fill, or of saturation, are alike without being copies.
        first, last = flat[:, self._ends].T
        for frame in np.flatnonzero(~((first < last) | (first > last))):
            image = values[frame][self._imaging]
            if not np.fmin.reduce(image) < np.fmax.reduce(image):
                sums[frame] = _ONE_VALUE
        self._sums[start : start + len(values)] = sums

    def among(self, start: int, stop: int) -> Array:
        """Return a boolean array of the frames that repeat the one before."""
        first = max(start, 1)
        sums = self._sums[first - 1 : stop]
        self.frozen[first:stop] = (sums[1:] == sums[:-1]) & (sums[1:] > _ONE_VALUE)
        return self.frozen[start:stop].copy()

    def _sum(self, frame: Array) -> int:
        words = frame.view(np.uint8)[: 8 * len(self._weights)].view(np.uint64)
        return max(int(np.dot(words, self._weights)), _ONE_VALUE + 1)
