"""In which of its states a blinker is calibrated.

The commonest level of a short reference may be the element's blink. The two references must be
taken in the same state, and that should be the commonest in all the recordings together.
"""

from __future__ import annotations

import numpy as np

from .codes import Array
from .detect.steady_view import SteadyView
from .levels import Levels

_UNSEEN = 2.5  # nats against a reference having spent all its frames in the other state
_VOTE = 8.0  # nats for a state that fills every frame of every recording
_WORST_FIT = 8.0  # nats, beyond which the scene bears out no pair of states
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
        votes.append(view.shares[:, element[0], element[1]].T * view.frames)

    # The axes: element, cold state, warm state, the scene's level.
    cold, warm, seen = np.s_[:, :, None, None], np.s_[:, None, :, None], np.s_[:, None, None, :]
    each = np.s_[:, None, None, None]
    moved = shifts[0][cold] * (1 - position)[each] + shifts[1][warm] * position[each]
    doubt = np.hypot(0.3 * scene.width, _STEP_DOUBT * step)[each]
    misfit = 0.5 * ((np.where(scene.shares > 0, scene.values, np.nan)[seen] - moved) / doubt) ** 2
    share = votes[0][cold] + votes[1][warm] + scene.shares[seen] * lines
    share /= views[0].frames + views[1].frames + lines
    total = np.nan_to_num(misfit + costs[0][cold] + costs[1][warm] - _VOTE * share, nan=np.inf)
    first, second, _ = np.unravel_index(total.reshape(len(step), -1).argmin(1), total.shape[1:])
    fits = total.min((1, 2, 3)) < _WORST_FIT
    index = np.arange(len(step))
    return np.where(fits, shifts[0][index, first], 0), np.where(fits, shifts[1][index, second], 0)
