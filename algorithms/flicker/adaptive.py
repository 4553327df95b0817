"""The adaptive method: learn a stretch's flickering elements, then mend just their wrong frames."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..block import Block
from ..codes import Array, Defect, Flag, has
from .departures import Departures, departures
from .screen import Screen
from .states import WRONG, States, decode, flickers
from .surroundings import Surroundings
from .windows import CENTRE, SIZE, window_indices

Frames = Callable[[], Iterable[Array]]

_HELD_SAMPLES = 1 << 24  # of the suspects' windows; more suspects take further readings
_OFTEN = 6  # jumps
_CROWD = 7  # elements of a window
_EXAMPLES = 8000  # windows from which a covariance is learnt


class Repairs(NamedTuple):
    """What to do to the flat `elements`. `flags` and `predicted` are (frame, element).

    A sample's flag says whether it stays (0), loses its element's step, or gives way to the
    prediction. `kinds` is each element's `Defect`, or 0 if the mask has it as never to be trusted.
    """

    elements: Array
    flags: Array
    predicted: Array
    steps: Array
    kinds: Array

    def apply(self, block: Block, first: int) -> None:
        """Repair `block`, whose first frame is number `first` of the stretch."""
        frame, element = np.nonzero(self.flags[first : first + len(block)])
        index = (frame, *np.unravel_index(self.elements[element], block.values.shape[1:]))
        flags, predicted = (
            self.flags[first + frame, element],
            self.predicted[first + frame, element],
        )
        # A saturated reading has lost its measurement, and may be a target's unless it is too high.
        saturated = has(block.flags[index], Flag.INVALID)
        flags[saturated & (flags == Flag.BLINK_REMOVED)] = Flag.PASSING_FAULT
        flags[saturated & (block.values[index] < predicted)] = 0
        unstepped = block.values[index] - self.steps[element]
        values = np.where(flags == Flag.BLINK_REMOVED, unstepped, predicted)
        for flag in np.unique(flags[flags != 0]):
            chosen = flags == flag
            block.put(tuple(axis[chosen] for axis in index), values[chosen], int(flag))


def learn(frames: Frames, mask: Array, *, whole: bool) -> Repairs:
    """Study the float32 blocks that `frames()` yields, NaN where unusable, two or more times.

    Elements in `mask` are examined whatever they look like. `whole` is true for integer data.
    """
    screen = Screen(mask.shape, whole=whole)
    for block in frames():
        for frame in block:
            screen.add(frame)
    standing, roughness = screen.standing()
    stuck, absent = screen.stuck(), screen.absent()
    listed = has(mask, Defect.NEVER_TRUST | Defect.BLINKING)
    suspect = (screen.jumping() | standing | stuck | listed) & ~absent
    # A bright target leaves a trail of suspects, which an element on its path needs as neighbours.
    often = screen.jumping(int(np.clip(screen.frames // 10, 1, _OFTEN)))
    doubted = (often | standing | stuck | listed | absent).ravel()
    suspects, count = np.flatnonzero(suspect), screen.frames
    nothing = np.zeros((count, 0), np.float32)
    parts = [
        Repairs(suspects[:0], nothing.astype(np.uint8), nothing, np.zeros(0), mask.ravel()[:0])
    ]
    if not suspects.size:
        return parts[0]

    examples = screen.mean().take(_clear_windows(mask.shape, doubted, _EXAMPLES))
    still = moving = Surroundings(examples, roughness, screen.least_noise)
    clear = _clear_windows(mask.shape, doubted, max(_EXAMPLES // count, 100))
    batch = max(_HELD_SAMPLES // (SIZE * count), 1)
    for start in range(0, len(suspects), batch):
        elements = suspects[start : start + batch]
        indices, inside = window_indices(mask.shape, elements)
        windows = _gather(frames, np.r_[indices, clear], count)
        windows, examples = windows[: len(elements)], windows[len(elements) :]
        windows[np.nonzero(~inside)[0], :, np.nonzero(~inside)[1]] = np.nan
        if count > 1 and not start:
            examples = (examples - examples.mean(1, np.float64)[:, None]) / np.sqrt(1 - 1 / count)
            moving = Surroundings(examples.reshape(-1, SIZE), screen.noise, screen.least_noise)
        # The quick round settles which suspects may serve as neighbours in the careful one.
        for careful in (False, True):
            found = departures(windows, inside & ~doubted[indices], moving, still, spots=careful)
            codes, is_stuck = mask.take(elements), stuck.take(elements)
            states = decode(found)
            states = states._replace(blind=states.blind & standing.take(elements))
            # A crowd that jumps to no fixed level is a sharp object in a shaking view.
            crowd = ((often.take(indices) & inside).sum(1) >= _CROWD) & np.isnan(states.step)
            faulty = flickers(states, found, windows) & ~crowd
            faulty |= states.blind | is_stuck | listed.take(elements)
            if careful:
                parts.append(_repairs(elements, windows, found, states, faulty, codes, is_stuck))
            else:
                doubted[elements] = faulty
                elements, windows, indices, inside = (
                    each[faulty] for each in (elements, windows, indices, inside)
                )
    return Repairs(*(np.concatenate(field, -1) for field in zip(*parts)))


def _repairs(
    elements: Array,
    windows: Array,
    found: Departures,
    states: States,
    faulty: Array,
    codes: Array,
    stuck: Array,
) -> Repairs:
    untrusted = has(codes, Defect.NEVER_TRUST)
    blind = (states.blind | stuck) & ~untrusted
    broken = (blind | untrusted)[:, None]
    # These have no sound level to go by. One that the mask lists may have been repaired already.
    excess = np.where(broken, found.values - found.expected[:, None], states.excess)
    evident = np.abs(excess) > WRONG * np.hypot(found.error, found.expected_error[:, None])
    flags = np.select(
        [broken & (evident | blind[:, None]), broken, states.stepped, states.wrong],
        [Flag.REPLACED, 0, Flag.BLINK_REMOVED, Flag.PASSING_FAULT],
    )
    flags[np.isnan(excess) | ~faulty[:, None]] = 0
    hot = np.nansum(excess, 1) > 0
    kinds = np.select([blind & hot, blind, ~untrusted], [Defect.HOT, Defect.DEAD, Defect.BLINKING])
    used = flags.any(1)
    return Repairs(
        elements[used],
        flags[used].T.astype(np.uint8),
        (windows[..., CENTRE] - excess)[used].T,
        states.step[used],
        kinds[used].astype(np.uint16),
    )


def _clear_windows(plane: tuple[int, ...], doubted: Array, count: int) -> Array:
    """Return the indices of up to `count` whole windows without a doubted element."""
    chosen = np.random.default_rng(0).choice(doubted.size, min(3 * count, doubted.size), False)
    indices, inside = window_indices(plane, chosen)
    return indices[(inside & ~doubted[indices]).all(1)][:count]


def _gather(frames: Frames, indices: Array, count: int) -> Array:
    """Return (window, frame, place) readings."""
    windows, start = np.empty((len(indices), count, SIZE), np.float32), 0
    for block in frames():
        values = block.reshape(len(block), -1).take(indices, 1)
        windows[:, start : start + len(block)] = values.transpose(1, 0, 2)
        start += len(block)
    return windows
