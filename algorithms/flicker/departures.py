"""How far a suspect element departs from what its surroundings predict, frame by frame."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..stats import robust
from .surroundings import Models, Ring
from .windows import CENTRE, SIZE, middle_value

LEAST_NEIGHBOURS = 3
_SPOT_HINT, _SPOT_SEEN = 3.3, 4.5  # sigma of the best match with a spot
_SAME = 3.0  # sigma between two frames, for a reading to need no spot to explain it
_DISTURBED = 2.3  # times the usual mean square of the surroundings
_DETAILED = 3.0  # the same, for a part of the still image to count as detailed
_SPOT_ODDS = 0.02  # that a spot is in a window, unless the frames beside it show one
_CHUNK = 128  # elements at a time


class Departures(NamedTuple):
    """The first three are (element, frame), the others (element,); all are in the data's unit.

    `values` include the element's fixed offset, and are NaN where nothing can be said. `calm`
    frames have no target or other disturbance near by. `noise` is the error in those. `expected`
    is the value that the still image suggests for a sound element, within `expected_error`.
    """

    values: Array
    error: Array
    calm: Array
    noise: Array
    expected: Array
    expected_error: Array


def departures(
    windows: Array, usable: Array, models: Models, report: Callable[[float], None], *, spots: bool
) -> Departures:
    """Judge (element, frame, 25) `windows` by their (element, 25) `usable` places.

    Without `spots`, which is quicker, a target only raises the error. `report` is told the
    share that is done.
    """
    shape, count = windows.shape[:2], len(windows)
    result = Departures(
        np.full(shape, np.nan),
        np.ones(shape),
        np.zeros(shape, bool),
        np.ones(count),
        np.zeros(count),
        np.ones(count),
    )
    usable = usable & (np.arange(SIZE) != CENTRE)
    patterns = usable @ (1 << np.arange(SIZE))
    for pattern in np.unique(patterns):
        members = np.flatnonzero(patterns == pattern)
        places = np.flatnonzero(usable[members[0]])
        if len(places) < LEAST_NEIGHBOURS:
            continue
        for start in range(0, len(members), _CHUNK):
            report((np.count_nonzero(patterns < pattern) + start) / count)
            some = members[start : start + _CHUNK]
            part = windows[some]
            found = _departures(part[..., CENTRE], part[..., places], models, places, spots)
            for whole, piece in zip(result, found):
                whole[some] = piece
    return result


def _departures(
    centre: Array, around: Array, models: Models, places: Array, spots: bool
) -> Departures:
    moving = models.moving.ring(places)
    around, unknown = _without_holes(around.astype(np.float64))
    level = around @ np.full(around.shape[2], 1 / around.shape[2])
    around -= level[..., None]
    values = np.where(unknown, np.nan, centre - level - around @ moving.weights)
    white = around @ moving.whiten
    # The median holds the fixed pattern and the still scene. Some 30 frames tell it.
    fixed = middle_value(white[:, :: white.shape[1] // 32 | 1], 1)
    white -= fixed[:, None]
    misfit = np.einsum("efp,efp->ef", white, white) / moving.freedom
    usual = np.maximum(middle_value(misfit, 1), 1)[:, None]
    likeness = moving.likeness(white) / np.sqrt(usual)
    seen, foretold = likeness > _SPOT_SEEN, np.zeros(likeness.shape, bool)
    foretold[:, 1:] = seen[:, :-1]
    foretold[:, :-1] |= seen[:, 1:]
    disturbed = (likeness > _SPOT_HINT) | (misfit > _DISTURBED * usual) | foretold
    error = moving.error * np.sqrt(np.where(disturbed, np.maximum(misfit, usual), usual))
    # Most faint hints are noise, and fitting them would take much of the time.
    fitted = disturbed & (seen | foretold | ~_as_before(values, ~disturbed, error))
    if spots and fitted.any():
        odds = np.where(foretold[fitted], 1, _SPOT_ODDS)
        excess, variance = moving.spot(white[fitted], usual[np.nonzero(fitted)[0], 0], odds)
        values[fitted] -= excess
        error[fitted] = np.sqrt(variance)

    image = fixed @ moving.colour
    expected, variance, misfit = _from_still(image, models.still.ring(places), spots)
    detailed = misfit > _DETAILED
    if detailed.any():
        ring = models.detailed.ring(places)
        expected[detailed], variance[detailed], _ = _from_still(image[detailed], ring, spots)
    expected -= image @ moving.weights
    noise = moving.error * np.sqrt(usual[:, 0])
    calm = ~disturbed & ~np.isnan(values)
    return Departures(values, error, calm, noise, expected, np.sqrt(variance))


def _as_before(values: Array, calm: Array, error: Array) -> Array:
    """Tell which frames that are not `calm` read as a calm one close by does."""
    element, frame = (axis[:, None] for axis in np.nonzero(~calm))
    near = element, (frame + np.arange(-4, 5)).clip(0, values.shape[1] - 1)
    alike = np.abs(values[near] - values[element, frame]) < _SAME * error[near]
    result = np.zeros(calm.shape, bool)
    result[~calm] = (alike & calm[near]).any(1)
    return result


def _from_still(image: Array, ring: Ring, spots: bool) -> tuple[Array, Array, Array]:
    """Predict the centres of a still image's windows. Add the variance, and the ring's misfit."""
    white = image @ ring.whiten
    misfit = np.maximum((white**2).sum(1) / ring.freedom, 1)
    expected, variance = image @ ring.weights, ring.error**2 * misfit
    starry = ring.likeness(white) > _SPOT_HINT
    if spots and starry.any():
        excess, variance[starry] = ring.spot(white[starry], np.ones(starry.sum()), _SPOT_ODDS)
        expected[starry] += excess
    return expected, variance, misfit


def _without_holes(around: Array) -> tuple[Array, Array]:
    """Fill NaN with what a place usually reads, and tell which frames have too much of it."""
    holes = np.isnan(around)
    if not holes.any():
        return around, np.zeros(around.shape[:2], bool)
    level = robust.median(around, 2, keepdims=True)
    offsets = robust.median(around - level, 1, keepdims=True)
    level = robust.median(around - offsets, 2, keepdims=True)
    return np.nan_to_num(np.where(holes, level + offsets, around)), holes.mean(2) > 0.4
