"""Faults of known kind and place, for simulated detectors and for damaging real recordings."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array, Defect, Flag, has

FIXED_CLASSES = (Defect.DEAD, Defect.HOT, Defect.WEAK, Defect.INVERTED, Defect.NOISY)
_TOUCHING = 0.6  # chance that a fault is placed beside an earlier one
_DUTY = (0.02, 0.4)
_RUN_FRAMES = (1.0, 80.0)


class FaultSizes(NamedTuple):
    """The fractions of elements that are faulty, and the ranges from which each draws its fault."""

    fixed: float = 0.012
    blinking: float = 0.01
    step_sigma: tuple[float, float] = (4.0, 40.0)
    weak_gain: tuple[float, float] = (0.2, 0.7)
    noise_factor: tuple[float, float] = (4.0, 15.0)
    classes: tuple[int, ...] = FIXED_CLASSES  # each entry is as likely
    noise_scatter: float = 0.1  # of the logarithm of good elements' noise

    @classmethod
    def wide(cls, rng: np.random.Generator) -> FaultSizes:
        """Draw sizes to which no threshold can have been fitted."""
        fixed, blinking = log_uniform(0.003, 0.03, 2, rng)
        return cls(
            fixed,
            blinking,
            step_sigma=(rng.uniform(3, 4), rng.uniform(15, 80)),
            weak_gain=(rng.uniform(0.1, 0.5), rng.uniform(0.75, 0.85)),
            noise_factor=(rng.uniform(2.5, 3.5), rng.uniform(6, 25)),
        )


def clustered(plane: tuple[int, ...], count: int, rng: np.random.Generator) -> Array:
    """Choose `count` elements, most of them touching another."""
    chosen = np.zeros(plane, bool)
    placed: list[Array] = []
    while len(placed) < min(count, chosen.size):
        place = rng.integers(plane)
        if placed and rng.random() < _TOUCHING:
            beside = placed[rng.integers(len(placed))] + rng.integers(-1, 2, 2)
            place = np.clip(beside, 0, np.subtract(plane, 1))
        if not chosen[tuple(place)]:
            chosen[tuple(place)] = True
            placed.append(place)
    return chosen


def log_uniform(low: float, high: float, count: int, rng: np.random.Generator) -> Array:
    """Draw values of which each octave holds as many."""
    return np.exp(rng.uniform(np.log(low), np.log(high), count))


def switch_states(state: Array, duty: Array, run: Array, draws: Array) -> Array:
    """Advance two-state Markov chains in place by (frame, chain) uniform draws; return the path.

    Each is on for the fraction `duty` of the time, in runs of `run` frames on average.
    """
    leave = 1 / run
    enter = np.minimum(leave * duty / (1 - duty), 1)
    path = np.empty(draws.shape, bool)
    for frame, draw in enumerate(draws):
        state ^= draw < np.where(state, leave, enter)
        path[frame] = state
    return path


class Faults:
    """One detector's faults. A blinker's `step` is in units of its noise, in every recording."""

    def __init__(self, plane: tuple[int, ...], rng: np.random.Generator, sizes: FaultSizes) -> None:
        self.sizes = sizes
        size = plane[0] * plane[1]
        self.mask = np.zeros(plane, np.uint16)
        broken = clustered(plane, round(sizes.fixed * size), rng)
        self.mask[broken] = rng.choice(sizes.classes, broken.sum())
        free = np.flatnonzero(~broken)
        count = min(round(sizes.blinking * size), len(free))
        self.blinkers = np.unravel_index(np.sort(rng.choice(free, count, replace=False)), plane)
        self.mask[self.blinkers] = Defect.BLINKING
        self.step = log_uniform(*sizes.step_sigma, count, rng) * rng.choice([-1, 1], count)
        self.duty = rng.uniform(*_DUTY, count)
        self.run = log_uniform(*_RUN_FRAMES, count, rng)
        self.only_in_flight = rng.random(count) < 0.5  # these never blink before a reference
        self.severity = rng.random(plane)


class FaultyRecording:
    """Applies `faults` to one recording's frames, which must come in order.

    The planes, in the recording's units: `noise`; `dark`, a reading without light; `level`, about
    which an inverted element mirrors the signal; and `bright`, the most that a hot one reads.
    """

    def __init__(
        self,
        faults: Faults,
        rng: np.random.Generator,
        *,
        noise: Array,
        dark: Array,
        level: Array,
        bright: Array,
        reference: bool = False,
    ) -> None:
        self._faults = faults
        self._blink_rng, self._noise_rng = (
            np.random.default_rng(s) for s in rng.integers(2**62, size=2)
        )
        self._duty = np.where(faults.only_in_flight & reference, 0, faults.duty)
        self._state = self._blink_rng.random(len(self._duty)) < self._duty
        self._step = faults.step * noise[faults.blinkers]
        self._broken = np.nonzero(has(faults.mask, Defect.NEVER_TRUST))
        kind, severity = faults.mask[self._broken], faults.severity[self._broken]
        noise, dark, level, bright = (p[self._broken] for p in (noise, dark, level, bright))
        weak = np.interp(severity, (0, 1), faults.sizes.weak_gain)
        hot = bright - 0.3 * severity * (bright - level)
        kinds = [kind == value for value in FIXED_CLASSES]
        self._gain = np.select(kinds, [0, 0, weak, -1, 1])
        self._offset = np.select(kinds, [dark, hot, dark * (1 - weak), 2 * level, 0])
        extra = np.sqrt(np.interp(severity, (0, 1), faults.sizes.noise_factor) ** 2 - 1)
        self._extra_noise = noise * np.select(kinds, [1, 1, np.sqrt(1 - weak**2), 0, extra])

    def damage(self, frames: Array) -> Array:
        """Damage float (frame, row, column) readings in place. Return the flags of the truth."""
        flags = np.zeros(frames.shape, np.uint8)
        broken = slice(None), self._broken[0], self._broken[1]
        blinkers = slice(None), self._faults.blinkers[0], self._faults.blinkers[1]
        noise = self._noise_rng.standard_normal((len(frames), len(self._gain))) * self._extra_noise
        frames[broken] = frames[broken] * self._gain + self._offset + noise
        flags[broken] = Flag.REPLACED
        draws = self._blink_rng.random((len(frames), len(self._duty)))
        blinks = switch_states(self._state, self._duty, self._faults.run, draws)
        frames[blinkers] += blinks * self._step
        flags[blinkers] = blinks * Flag.BLINK_REMOVED
        return flags
