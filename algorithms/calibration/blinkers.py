"""In which of its states a blinker is calibrated.

The commonest level of a short reference may be the element's blink. The two references must be
taken in the same state, and that should be the commonest in all the recordings together. Where
that is close, the state whose offset is more like its neighbours' is the likelier.
"""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..detect.steady_view import SteadyView, surroundings
from ..rts.levels import Levels
from ..stats import robust

_UNSEEN = 4.0  # nats against a reference having spent all its frames in the other state
_VOTE = 20.0  # nats for a state that fills every frame of every recording
_WORST_FIT = 8.0  # nats, beyond which the scene bears out no pair of states
_ODDEST = 5.0  # nats at most for an unusual offset, as real offsets have heavy tails
_STEP_DOUBT = 0.08  # how well the scene measures a level, as a share of the step


def state_shifts(
    views: tuple[SteadyView, SteadyView],
    used: tuple[Array, Array],
    element: tuple[Array, Array],
    scene: Levels,
    position: Array,
    lines: int,
) -> tuple[Array, Array]:
    """Return what to add to the `used` cold and warm levels of the blinkers `element`.

    `scene` holds their levels in a scene of `lines` frames, as errors of the calibration by `used`,
    in counts. `position` is the scene's mean, from 0 at cold to 1 at warm.
    """
    levels = [view.levels(element) for view in views]
    step = np.fmax(*(np.abs(each[:, 1] - each[:, 0]) for each in levels))
    shifts, votes, costs = [], [], []
    for view, values, level in zip(views, levels, used):
        shift, cost = values - level[element][:, None], np.zeros(values.shape)
        steady = ~view.blinking[element]
        shift[steady, 1], shift[steady, 2], cost[steady, 1:] = step[steady], -step[steady], _UNSEEN
        shifts.append(shift)
        costs.append(cost)
        votes.append(view.fractions[:, element[0], element[1]].T * view.frames)

    # The axes: element, cold state, warm state, the scene's level.
    cold, warm, seen = np.s_[:, :, None, None], np.s_[:, None, :, None], np.s_[:, None, None, :]
    each = np.s_[:, None, None, None]
    moved = shifts[0][cold] * (1 - position)[each] + shifts[1][warm] * position[each]
    doubt = np.hypot(0.3 * scene.width, _STEP_DOUBT * step)[each]
    misfit = (
        0.5 * ((np.where(scene.fractions > 0, scene.values, np.nan)[seen] - moved) / doubt) ** 2
    )
    share = votes[0][cold] + votes[1][warm] + scene.fractions[seen] * lines
    share /= views[0].frames + views[1].frames + lines
    offset, slope, spread = _odd_offsets(*used, element)
    offset = offset[each] + shifts[0][cold] - slope * (shifts[1][warm] - shifts[0][cold])
    oddness = np.minimum(0.5 * robust.divide(offset, spread[each], 0) ** 2, _ODDEST)
    total = misfit + costs[0][cold] + costs[1][warm] + oddness - _VOTE * share
    best = np.nan_to_num(total, nan=np.inf).reshape(len(step), -1).argmin(1)
    first, second, level = np.unravel_index(best, total.shape[1:])
    index = np.arange(len(step))
    fits = misfit[index, first, second, level] < _WORST_FIT
    return np.where(fits, shifts[0][index, first], 0), np.where(fits, shifts[1][index, second], 0)


def _odd_offsets(
    cold: Array, warm: Array, element: tuple[Array, Array]
) -> tuple[Array, float, Array]:
    """Return how far these elements' cold levels lie from their surroundings', apart from what
    their gains explain; how much a unit of response explains; and the usual spread of that.
    """
    level, span = (plane - surroundings(plane, staring=False) for plane in (cold, warm - cold))
    typical = np.abs(span) < 3 * robust.sigma(span, keepdims=True)
    typical &= np.abs(level) < 3 * robust.sigma(level, keepdims=True)
    slope = float(robust.divide((level * span)[typical].sum(), (span[typical] ** 2).sum(), 0))
    offset = level - slope * span
    return offset[element], slope, robust.sigma(offset)[element[0]]
