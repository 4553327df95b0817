"""A suspect element's sound level, and the frames in which it is off that level."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import robust
from ..codes import Array
from .departures import Departures
from .drift import follow_drift
from .windows import CENTRE, EDGES, RIM

WRONG = 4.5  # sigma off the sound level
_LEAST_STEP = 4.0  # sigma between two levels that can be told apart frame by frame
_LEAST_SHARE = 0.05  # of the frames, for a cluster of values to count as a level
_ODDS = 8.0  # by which a blink must be likelier than none: a miss harms less than a lost target
_MOST_NOISE = 2.5  # times its neighbours', that an element may have on its sound level
_BLIND = 8.0  # sigma off in every frame
_LEAST_JUMPS, _LEAST_RUN = 5, 8  # a sharp target that passes makes two jumps and no plateau
_LASTING_STEP = 7.0  # sigma, for a plateau to count without further jumps
_HALO = 0.07  # of a jump, in the nearest neighbours; a spot of width 0.5 pixel gives 0.135
_JUMPS_EXAMINED = 24


class States(NamedTuple):
    """`wrong`, `stepped` and `excess` are (element, frame), `step` and `blind` (element,).

    A wrong sample is `excess` above its prediction. If `stepped`, it is off by just `step`.
    """

    wrong: Array
    stepped: Array
    excess: Array
    step: Array
    blind: Array


def decode(found: Departures) -> States:
    """Find each element's sound level and second level, and judge every frame."""
    noise = found.noise[:, None]
    values = (found.values - found.expected[:, None]) / noise
    doubt = np.hypot(found.expected_error[:, None] / noise, 0.5)
    calm = np.where(found.calm, values, np.nan)
    level, blind = _sound_level(calm, doubt)
    level, step, width = _two_levels(calm, level)
    level[blind], step[blind] = 0, np.nan
    drifting, lower, rise, up = follow_drift(
        np.where(blind[:, None], np.nan, values), np.isnan(step)
    )
    low, ups = robust.median(lower, keepdims=True), up.mean(1, keepdims=True).clip(0.01, 0.99)
    upper = _merit(low + rise, ups, doubt[drifting]) > _merit(low, 1 - ups, doubt[drifting])
    level[drifting], step[drifting], width[drifting] = 0, np.where(upper, -rise, rise), 1
    values -= level
    values[drifting] -= lower + upper * rise
    error = np.sqrt((found.error / noise) ** 2 + width**2 - 1)
    off, off_step = np.abs(values) / error, np.abs(values - step) / error

    share = _share(found.calm & (off_step < off), found.calm).clip(0.1, 0.7)
    # Student's t with 4 degrees of freedom, since a faint target can go unseen.
    blinks = share / (1 - share) * ((4 + off**2) / (4 + off_step**2)) ** 2.5 > _ODDS
    blinks &= (off > 2.5) & (found.calm | (off_step < _LEAST_STEP))
    switched = (up != upper) & (off_step < off)[drifting]
    blinks[drifting] |= switched & found.calm[drifting]
    stray = (off > WRONG) & ~(off_step < _LEAST_STEP)
    strays = np.where(stray & found.calm, np.abs(values), np.nan)
    irregular = (_share(stray & found.calm, found.calm) > 0.025) | np.isnan(step)
    stray &= irregular & ~(np.abs(values) < robust.median(strays, 1, keepdims=True) / 12)
    wrong = blinks | stray | (blind[:, None] & ~np.isnan(values))
    return States(wrong, blinks & ~stray, values * noise, (step * noise)[:, 0], blind)


def flickers(states: States, found: Departures, windows: Array) -> Array:
    """Tell which elements are wrong again and again, suddenly, and without their neighbours."""
    frames = states.wrong.shape[1]
    if frames < 2:
        return np.zeros(len(windows), bool)
    change = np.abs(np.diff(states.excess))
    sudden = np.fmin(_LEAST_STEP * found.noise, 0.7 * np.abs(states.step))
    jumps = np.diff(states.wrong) & (change > sudden[:, None])
    plain = (states.wrong & found.calm).sum(1)
    often = (jumps.sum(1) >= np.clip(frames // 6, 2, _LEAST_JUMPS)) & (plain >= 2 + (frames > 30))
    stepped = (states.stepped & found.calm).sum(1)
    lasting = (stepped >= np.clip(frames // 4, 3, _LEAST_RUN)) & (stepped >= 0.9 * plain)
    lasting &= (jumps & (change > 0.7 * np.abs(states.step)[:, None])).any(1)
    lasting &= np.abs(states.step) > _LASTING_STEP * found.noise
    mostly = (plain > frames / 2) & jumps.any(1)
    return (often | lasting | mostly) & ~_has_halo(windows, jumps, found)


def _has_halo(windows: Array, jumps: Array, found: Departures) -> Array:
    """Light passes through the optics: a lamp that blinks or shakes moves its neighbours too."""
    calm = jumps & found.calm[:, 1:] & found.calm[:, :-1]
    jumps = np.where(calm.any(1, keepdims=True), calm, jumps)
    frame = np.argsort(~jumps, 1, kind="stable")[:, :_JUMPS_EXAMINED]
    element = np.arange(len(windows))[:, None]
    change = windows[element, frame + 1].astype(np.float64) - windows[element, frame]
    change[~jumps[element, frame]] = np.nan
    change -= robust.median(change[..., RIM], keepdims=True)
    ratios = robust.divide(change, change[..., CENTRE, None])
    # A moving scene changes the centre and its neighbours alike, whichever way the jump goes.
    own = found.values[element, frame + 1] - found.values[element, frame]
    jump = np.where(np.abs(own) > 0.5 * np.abs(change[..., CENTRE]), own, change[..., CENTRE])
    edges = robust.divide(change[..., EDGES], jump[..., None])
    shares, examined = robust.median(edges, 1), jumps.sum(1).clip(1, _JUMPS_EXAMINED)
    # A neighbour that takes a large share may be a partner that flickers in step.
    halo = robust.median(np.where(shares > 0.5, np.nan, shares))
    noise = robust.divide(found.noise, robust.median(np.abs(change[..., CENTRE])), 0)
    doubt = 3.5 * robust.median(robust.spread(edges, 1)) / np.sqrt(examined)
    lit = halo > np.fmax(_HALO + 1.5 * noise / np.sqrt(examined), doubt)
    unrest = robust.median(np.abs(ratios), 1)
    floor = np.fmax(robust.median(unrest[:, RIM]), noise)
    shaken = np.sort(unrest[:, EDGES], 1)[:, 1] > _HALO + 2 * floor
    return lit | shaken | ((shares > np.fmax(doubt, 0.5)[:, None]).sum(1) > 2)


def _share(marked: Array, among: Array) -> Array:
    return marked.sum(1, keepdims=True) / np.maximum(among.sum(1, keepdims=True), 1)


def _median_of(values: Array, chosen: Array) -> Array:
    return robust.median(np.where(chosen, values, np.nan), 1, keepdims=True)


def _merit(level: Array, count: Array, doubt: Array) -> Array:
    """Return the log odds of being the sound level: Student's t about 0, and commonness."""
    return 0.5 * np.log(count) - 4.5 * np.log1p((level / doubt) ** 2 / 8)


def _sound_level(values: Array, doubt: Array) -> tuple[Array, Array]:
    """Choose the level that is near 0, within `doubt`, and common. Tell who has none.

    The commonest level will not do, since an element may be wrong nine frames in ten.
    """
    known = ~np.isnan(values)
    ordered = np.sort(values, 1)
    # Rows are set far apart on one line, so that one search counts the neighbours in all.
    line = np.nan_to_num(ordered.clip(-1e6, 1e6), nan=2e6) + 4e6 * np.arange(len(values))[:, None]
    count = np.searchsorted(line.ravel(), line + 2) - np.searchsorted(line.ravel(), line - 2)
    score = _merit(ordered, count, doubt)
    score[count < _LEAST_SHARE * known.sum(1, keepdims=True)] -= 1e3
    level = np.take_along_axis(ordered, np.nan_to_num(score, nan=-np.inf).argmax(1)[:, None], 1)
    for _ in range(2):
        level = _median_of(values, np.abs(values - level) < 3)
    # Where all but a few values lie far to one side, those few are the sound ones.
    doubt = np.hypot(doubt, 1)
    towards = values * np.sign(level) / doubt
    one_sided = (np.abs(level) > WRONG * doubt) & (_share(towards < -3, known) < _LEAST_SHARE)
    few = _median_of(values, (np.abs(towards) < 3) & (np.abs(values - level) > 2 * WRONG))
    level = np.where(one_sided & ~np.isnan(few), few, level)
    blind = one_sided & np.isnan(few) & (_share(towards > _BLIND, known) > 0.9)
    return level, blind[:, 0]


def _two_levels(values: Array, level: Array) -> tuple[Array, Array, Array]:
    """Return the refined level, the step to a second one or NaN, and the noise on them."""
    apart = values - level
    step = _median_of(apart, np.abs(apart) > 3.5)
    first = level
    for _ in range(3):
        second = np.abs(values - first - step) < np.abs(values - first)
        first = _median_of(values, ~second & (np.abs(values - first) < 2 * WRONG))
        step = _median_of(values, second) - first
    lower = robust.MAD_TO_SIGMA * _median_of(np.abs(values - first), ~second)
    upper = robust.MAD_TO_SIGMA * _median_of(np.abs(values - first - step), second)
    width = np.fmax(lower, 1)
    clean = (np.abs(step) > _LEAST_STEP * np.fmax(width, upper)) & (upper < 1.8 * width)
    clean &= (width < _MOST_NOISE) & (second.sum(1, keepdims=True) >= 3)
    # Small faults widen one side of the level only.
    sides = [_median_of(side, (side >= 0) & (side < 2 * WRONG)) for side in (apart, -apart)]
    alone = robust.MAD_TO_SIGMA * np.fmin(*sides)
    width = np.fmax(np.where(clean, width, alone), 1).clip(None, _MOST_NOISE)
    return np.where(clean, first, level), np.where(clean, step, np.nan), width
