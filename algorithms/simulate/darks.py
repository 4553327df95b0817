"""Dark frames with the fractions and the noise of table II of Harris et al."""

from __future__ import annotations

import numpy as np

from ..codes import Array, Defect, Flag
from .faults import log_uniform, switch_states

_BAD, _BLINKING = 2602 / 39168, 386 / 39168
_GOOD_NOISE = (3.42, 1.46)  # mean and standard deviation, in DN
_BAD_NOISE = (21.18, 15.27)
_GOOD_LIMIT = 10.0  # DN; the paper calls nothing above it good
_LEAST_BAD = 3 * _GOOD_NOISE[0]
_DRIFTING = 0.1  # of the bad elements; the paper does not count them apart
_STEP_SIGMA = (6.0, 40.0)
_DUTY = (0.002, 0.4)
_RUN_FRAMES = (1.0, 80.0)


class Darks:
    """One recording, whose frames must be taken in order. `jump` DN are added halfway."""

    def __init__(
        self, plane: tuple[int, int], frames: int, seed: int, *, faulty: bool, jump: float
    ) -> None:
        rng, self._noise_rng, self._blink_rng = (np.random.default_rng([seed, n]) for n in range(3))
        self._frames, self._next = frames, 0
        self._level = rng.normal(4000, 150, plane)
        self._jump = jump * rng.normal(1, 0.3, plane)
        variance = np.log1p((_GOOD_NOISE[1] / _GOOD_NOISE[0]) ** 2)
        self._noise = np.full(plane, np.inf)
        while (again := self._noise >= _GOOD_LIMIT).any():
            logs = rng.normal(-variance / 2, np.sqrt(variance), again.sum())
            self._noise[again] = _GOOD_NOISE[0] * np.exp(logs)

        rank = (rng.permutation(self._noise.size).reshape(plane) + 0.5) / self._noise.size
        self.mask = np.zeros(plane, np.uint16)
        if faulty:
            self.mask[rank < _BAD + _BLINKING] = Defect.BLINKING
            self.mask[rank < _BAD] = Defect.NOISY
            self.mask[rank < _BAD * _DRIFTING] = Defect.DRIFTING
        above, sigma = _BAD_NOISE[0] - _LEAST_BAD, _BAD_NOISE[1]
        bad = _LEAST_BAD + rng.gamma((above / sigma) ** 2, sigma**2 / above, plane)
        rise = np.sqrt(12 * (bad**2 - self._noise**2)) * rng.choice([-1, 1], plane)
        self._rise = np.where(self.mask == Defect.DRIFTING, rise, 0)
        self._noise = np.where(self.mask == Defect.NOISY, bad, self._noise)

        self._blinkers = np.nonzero(self.mask == Defect.BLINKING)
        count = len(self._blinkers[0])
        self._step = log_uniform(*_STEP_SIGMA, count, rng) * rng.choice([-1, 1], count)
        self._step *= self._noise[self._blinkers]
        self._duty, self._run = (log_uniform(*r, count, rng) for r in (_DUTY, _RUN_FRAMES))
        self._state = rng.random(count) < self._duty
        self._certain = rng.integers(frames, size=count)  # a blinker blinks in this frame at least

    def take(self, count: int) -> tuple[Array, Array]:
        """Return the next frames as counts, and the flags of the truth."""
        numbers = np.arange(self._next, self._next + count)
        self._next += count
        frames = self._noise_rng.standard_normal((count, *self.mask.shape), np.float32)
        frames = frames * self._noise + self._level
        frames += (numbers / self._frames - 0.5)[:, None, None] * self._rise
        frames[numbers >= self._frames // 2] += self._jump
        draws = self._blink_rng.random((count, len(self._duty)))
        blinks = switch_states(self._state, self._duty, self._run, draws)
        blinks |= numbers[:, None] == self._certain
        row, column = self._blinkers
        frames[:, row, column] += blinks * self._step
        flags = np.zeros(frames.shape, np.uint8)
        flags[:, self.mask != 0] = Flag.REPLACED
        flags[:, row, column] = blinks * Flag.BLINK_REMOVED
        return np.rint(frames).clip(0, 16383).astype(np.uint16), flags
