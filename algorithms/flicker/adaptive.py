"""The adaptive method: learn a stretch's flickering elements, then mend just their wrong frames."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..block import Block
from ..codes import Array, Defect, Flag, has
from .departures import Departures, departures
from .levels import WRONG
from .readings import Readings
from .screen import Screen
from .states import States, decode, flickers
from .surroundings import Models, Surroundings, most_detailed
from .windows import CENTRE, SIZE, window_indices

Frames = Callable[[], Iterable[Readings]]
Report = Callable[[float], None]

_HELD_SAMPLES = 1 << 25  # of the suspects' windows; more suspects take further readings
_LISTED = Defect.NEVER_TRUST | Defect.BLINKING
_SCREENING = 0.45  # of the time
_RARER = 0.25  # of the number of the centre's jumps
_OFTEN = 6  # jumps
_LESSER = 0.1  # of the energy of the centre's jumps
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


class _Suspects(NamedTuple):
    """Flat `elements`, their windows' `indices` and readings, and what is known of each."""

    elements: Array
    indices: Array
    inside: Array
    windows: Array
    codes: Array
    standing: Array
    stuck: Array
    restless: Array  # how many elements of the window jump often; and as much as the centre, too
    lesser: Array  # places that are doubted only for jumps far smaller than the centre's

    def take(self, chosen: Array) -> _Suspects:
        return _Suspects(*(field[chosen] for field in self))


def learn(frames: Frames, count: int, mask: Array, report: Report, *, whole: bool) -> Repairs:
    """Study the `count` frames that `frames()` yields in blocks, one or more times.

    Elements in `mask` are examined whatever they look like. `whole` is true for integer data.
    `report` is told the share of the work that is done.
    """
    screen = Screen(mask.shape, whole=whole)
    for block in frames():
        for frame in block.frames():
            screen.add(frame)
            report(_SCREENING * screen.frames / count)
    stuck, absent = screen.stuck(), screen.absent()
    standing, faint, roughness = screen.standing()
    marked = standing | stuck | has(mask, _LISTED)
    suspected = np.flatnonzero((screen.jumping() | faint | marked) & ~absent)
    if not suspected.size:
        nothing = np.zeros((count, 0), np.uint8)
        return Repairs(suspected, nothing, nothing, np.zeros(0), np.zeros(0, np.uint16))
    # A bright target leaves a trail of suspects, which an element on its path needs as neighbours.
    often = screen.jumping(int(np.clip(count // 10, 1, _OFTEN)))
    doubted = (often | marked | absent).ravel()

    examples = screen.mean().take(_clear_windows(mask.shape, doubted, _EXAMPLES))
    still = Surroundings(examples, roughness, screen.least_noise)
    models = Models(
        still, still, Surroundings(most_detailed(examples), roughness, screen.least_noise)
    )
    clear = _clear_windows(mask.shape, doubted, max(_EXAMPLES // count, 100))
    parts, batch = [], max(_HELD_SAMPLES // (SIZE * count), 1)
    for start in range(0, len(suspected), batch):
        elements = suspected[start : start + batch]
        indices, inside = window_indices(mask.shape, elements)
        windows, examples = _gather(frames, indices, clear, count)
        windows.transpose(0, 2, 1)[~inside] = np.nan
        if count > 1 and not start:
            examples = (examples - examples.mean(1, np.float64)[:, None]) / np.sqrt(1 - 1 / count)
            moving = Surroundings(examples.reshape(-1, SIZE), screen.noise, screen.least_noise)
            models = models._replace(moving=moving)
        known = mask.take(elements), standing.take(elements), stuck.take(elements)
        energy, jumps = screen.energy.take(indices), screen.jumps.take(indices)
        weaker = energy < _LESSER * energy[:, CENTRE, None]
        peers = (jumps >= _RARER * jumps[:, CENTRE, None]) & ~weaker
        around = often.take(indices) & inside
        restless = np.stack([around.sum(1), (around & peers).sum(1)], 1)
        lesser = weaker & ~(marked | absent).take(indices)
        suspects = _Suspects(elements, indices, inside, windows, *known, restless, lesser)
        # A quick round settles which suspects may serve as neighbours in the careful one.
        kept = (often.take(elements) & (restless[:, 1] <= 2)) | has(suspects.codes, _LISTED)
        begun, quick, end = np.interp(
            start + len(elements) * np.array([0, 0.2, 1]), (0, len(suspected)), (_SCREENING, 1)
        )
        step = _part(report, begun, quick)
        kept[~kept] = _examine(suspects.take(~kept), doubted, models, step, spots=False)[2]
        doubted[elements] = kept
        suspects = suspects.take(kept)
        step = _part(report, quick, end)
        parts.append(_repairs(suspects, *_examine(suspects, doubted, models, step, spots=True)))
    return Repairs(*(np.concatenate(field, -1) for field in zip(*parts)))


def _part(report: Report, begun: float, end: float) -> Report:
    return lambda share: report(begun + share * (end - begun))


def _examine(
    suspects: _Suspects, doubted: Array, models: Models, report: Report, *, spots: bool
) -> tuple[Departures, States, Array]:
    """Return the suspects' departures and states, and which of them are faulty."""
    usable = suspects.inside & ~doubted[suspects.indices]
    hemmed_in = usable.sum(1) < suspects.inside.sum(1) / 2
    usable |= suspects.inside & suspects.lesser & hemmed_in[:, None]
    found = departures(suspects.windows, usable, models, _part(report, 0, 0.7), spots=spots)
    states = decode(found)
    states = states._replace(blind=(states.blind & suspects.standing) | suspects.stuck)
    # A crowd that jumps to no fixed level is a sharp object in a shaking view.
    # A bright target's trail is no crowd, nor is the faint unrest of a fast scene.
    restless = np.where(found.calm.mean(1) > 0.5, suspects.restless[:, 1], suspects.restless[:, 0])
    crowd = (restless >= _CROWD) & np.isnan(states.step)
    faulty = flickers(states, found, suspects.windows, models.moving.edges_from_rim) & ~crowd
    return found, states, faulty | states.blind | has(suspects.codes, _LISTED)


def _repairs(suspects: _Suspects, found: Departures, states: States, faulty: Array) -> Repairs:
    untrusted = has(suspects.codes, Defect.NEVER_TRUST)
    blind = states.blind & ~untrusted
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
        suspects.elements[used],
        flags[used].T.astype(np.uint8),
        (suspects.windows[..., CENTRE] - excess)[used].T,
        states.step[used],
        kinds[used].astype(np.uint16),
    )


def _clear_windows(plane: tuple[int, ...], doubted: Array, count: int) -> Array:
    """Return the indices of up to `count` whole windows without a doubted element."""
    chosen = np.random.default_rng(0).choice(doubted.size, min(3 * count, doubted.size), False)
    indices, inside = window_indices(plane, chosen)
    return indices[(inside & ~doubted[indices]).all(1)][:count]


def _gather(frames: Frames, indices: Array, clear: Array, count: int) -> list[Array]:
    """Return the (window, frame, place) readings of the suspects, and of the `clear` windows."""
    suspects, indices = len(indices), np.r_[indices, clear]
    windows, start = np.empty((len(indices), count, SIZE), np.float32), 0
    for own, sound in frames():
        values = sound.reshape(len(own), -1).take(indices, 1)
        if own is not sound:
            values[:, :suspects, CENTRE] = own.reshape(len(own), -1)[:, indices[:suspects, CENTRE]]
        windows[:, start : start + len(own)] = values.transpose(1, 0, 2)
        start += len(own)
    return np.split(windows, [suspects])
