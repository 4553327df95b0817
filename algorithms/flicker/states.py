"""The frames in which a suspect element is off its sound level, and whether it flickers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..predict.psf import RIM
from ..stats import robust
from .departures import Departures
from .drift import follow_drift
from .levels import LEAST_STEP, WRONG, as_the_others_do, merit, share_of, sound_level, two_levels
from .windows import CENTRE, EDGES

_ODDS = 8.0  # by which a blink must be likelier than none: a miss harms less than a lost target
_LEAST_JUMPS, _LEAST_RUN = 5, 8  # a sharp target that passes makes two jumps and no plateau
_LASTING_STEP = 7.0  # sigma, for a plateau to count without further jumps
_HALO = 0.07  # of a jump, in the nearest neighbours; a spot of width 0.5 pixel gives 0.135
_JUMPS_EXAMINED = 24
_SURE = 4.0  # standard errors of a mean share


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
    ordered = np.sort(np.where(found.calm, values, np.nan))
    level, blind = sound_level(ordered, doubt)
    level, step, width = two_levels(ordered, level)
    level, step = as_the_others_do(ordered, level, np.where(blind[:, None], np.nan, step), doubt)
    level[blind], step[blind] = 0, np.nan
    drifting, lower, rise, up = follow_drift(
        np.where(blind[:, None], np.nan, values), np.isnan(step)
    )
    low, ups = robust.median(lower, keepdims=True), up.mean(1, keepdims=True).clip(0.01, 0.99)
    upper = merit(low + rise, ups, doubt[drifting]) > merit(low, 1 - ups, doubt[drifting])
    level[drifting], step[drifting], width[drifting] = 0, np.where(upper, -rise, rise), 1
    values -= level
    values[drifting] -= lower + upper * rise
    error = np.sqrt((found.error / noise) ** 2 + width**2 - 1)
    off, off_step = np.abs(values) / error, np.abs(values - step) / error

    share = share_of(found.calm & (off_step < off), found.calm).clip(0.1, 0.7)
    # Student's t with 4 degrees of freedom, since a faint target can go unseen.
    blinks = share / (1 - share) * ((4 + off**2) / (4 + off_step**2)) ** 2.5 > _ODDS
    blinks &= (off > 2.5) & (found.calm | (off_step < LEAST_STEP))
    switched = (up != upper) & (off_step < off)[drifting]
    blinks[drifting] |= switched & found.calm[drifting]
    stray = (off > WRONG) & ~(off_step < LEAST_STEP)
    strays = np.where(stray & found.calm, np.abs(values), np.nan)
    irregular = (share_of(stray & found.calm, found.calm) > 0.025) | np.isnan(step)
    stray &= irregular & ~(np.abs(values) < robust.median(strays, 1, keepdims=True) / 12)
    wrong = blinks | stray | (blind[:, None] & ~np.isnan(values))
    return States(wrong, blinks & ~stray, values * noise, (step * noise)[:, 0], blind)


def flickers(states: States, found: Departures, windows: Array, from_rim: Array) -> Array:
    """Tell which elements are wrong again and again, suddenly, and without their neighbours.

    `from_rim` predicts the nearest of those from a window's rim.
    """
    frames = states.wrong.shape[1]
    if frames < 2:
        return np.zeros(len(windows), bool)
    change = np.abs(np.diff(states.excess))
    sudden = np.fmin(LEAST_STEP * found.noise, 0.7 * np.abs(states.step))
    jumps = np.diff(states.wrong) & (change > sudden[:, None])
    plain = (states.wrong & found.calm).sum(1)
    often = (jumps.sum(1) >= np.clip(frames // 6, 2, _LEAST_JUMPS)) & (plain >= 2 + (frames > 30))
    stepped = (states.stepped & found.calm).sum(1)
    lasting = (stepped >= np.clip(frames // 4, 3, _LEAST_RUN)) & (stepped >= 0.9 * plain)
    lasting &= (jumps & (change > 0.7 * np.abs(states.step)[:, None])).any(1)
    lasting &= np.abs(states.step) > _LASTING_STEP * found.noise
    mostly = (plain > frames / 2) & jumps.any(1)
    mostly &= ~(np.abs(states.step) < _LASTING_STEP * found.noise)
    faulty = often | lasting | mostly
    faulty[faulty] = ~_has_halo(windows, jumps, found, from_rim, np.flatnonzero(faulty))
    return faulty


def _has_halo(
    windows: Array, jumps: Array, found: Departures, from_rim: Array, chosen: Array
) -> Array:
    """Light passes through the optics: a lamp that blinks or shakes moves its neighbours too."""
    calm = jumps & found.calm[:, 1:] & found.calm[:, :-1]
    jumps = np.where(calm.any(1, keepdims=True), calm, jumps)[chosen]
    frame, element = np.argsort(~jumps, 1, kind="stable")[:, :_JUMPS_EXAMINED], chosen[:, None]
    change = windows[element, frame + 1].astype(np.float64) - windows[element, frame]
    change[~np.take_along_axis(jumps, frame, 1)] = np.nan
    change -= robust.median(change[..., RIM], keepdims=True)
    ratios = robust.divide(change, change[..., CENTRE, None])
    # A moving scene changes the centre and its neighbours alike, whichever way the jump goes.
    own = found.values[element, frame + 1] - found.values[element, frame]
    jump = np.where(np.abs(own) > 0.5 * np.abs(change[..., CENTRE]), own, change[..., CENTRE])
    noise = robust.divide(found.noise[chosen], robust.median(np.abs(change[..., CENTRE])), 0)
    unrest = np.sort(robust.median(np.abs(ratios[..., EDGES]), 1), 1)[:, 1]
    shaken = unrest > _HALO + 2 * noise
    floor = robust.median(robust.median(np.abs(ratios[shaken][..., RIM]), 1))
    shaken[shaken] = ~(unrest[shaken] < _HALO + 2 * floor)
    # The rim tells the scene's part in the neighbours' change, unless a fault lies on it.
    plain = robust.divide(change[..., EDGES], jump[..., None])
    cleared = plain - robust.divide(np.nan_to_num(change[..., RIM]) @ from_rim, jump[..., None])
    scatters = [robust.median(robust.sigma(edges, 1)) for edges in (plain, cleared)]
    edges = np.where((scatters[1] < scatters[0])[:, None, None], cleared, plain)
    shares, root = robust.median(edges, 1), np.sqrt(jumps.sum(1).clip(1, _JUMPS_EXAMINED))
    doubt = _SURE * np.fmin(*scatters) / root
    # A neighbour that takes a large share may be a partner that flickers in step. If it is light,
    # the spot lies between the two, and its halo on the far side is fainter.
    halo = robust.median(np.where(shares > 0.5, np.nan, shares))
    least = np.where((shares > 0.5).any(1), _HALO / 2, _HALO) + 1.5 * noise / root
    lit = halo > np.fmax(least, doubt)
    return lit | shaken | ((shares > np.fmax(doubt, 0.5)[:, None]).sum(1) > 2)
