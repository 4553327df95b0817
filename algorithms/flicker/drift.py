"""Two levels that wander together, as they do behind a camera's own temporal filter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..codes import Array
from ..stats import robust

_LEAST_STEP = 2.5  # sigma of the wander
_PLAIN = 10.0  # sigma; such jumps tell the state in any noise
_LEAST_SWITCHES = 8
_SCATTER = 0.15  # of the jumps' sizes, relative to the step
_SLOW = 0.5  # noise from frame to frame, relative to the whole wander
_ANCHOR = 0.1  # weight of a level against that of a jump
_WINDOW = 7  # frames


class Drift(NamedTuple):
    """For the `elements` that drift: the lower level in each frame, the step, and who is up."""

    elements: Array
    lower: Array
    step: Array
    up: Array


def follow_drift(values: Array, unsettled: Array) -> Drift:
    """Decode those (element, frame) series, in sigma, that their jumps tell better than levels.

    `unsettled`, (element, 1), marks those in which no two fixed levels were found.
    """
    change = np.abs(np.diff(values, append=np.nan))
    large = change > _LEAST_STEP
    step = robust.median(np.where(large, change, np.nan), keepdims=True)
    small = np.where(change < step / 2, change, np.nan)
    quick = robust.MAD_TO_SIGMA * robust.median(small, keepdims=True) / np.sqrt(2)
    alike = (np.abs(change - step) < np.minimum(_SCATTER * step, 3)).sum(1)
    halfway = (np.abs(change - step / 2) < step / 6).sum(1)
    switching = (alike >= np.maximum(_LEAST_SWITCHES, 0.6 * large.sum(1))) & (halfway < alike / 2)
    elements = np.flatnonzero(switching & ((quick < _SLOW) | (unsettled & (step > _PLAIN)))[:, 0])
    values, step, quick = values[elements], step[elements], quick[elements]
    middle = (values[:, 1:] + values[:, :-1]) / 2
    middle = robust.median(np.where(large[elements, :-1], middle, np.nan), keepdims=True)
    up = _likeliest_path(values - middle, step, np.maximum(quick * np.sqrt(2), step / 20))
    lower = values - step * up
    # Jumps that two levels leave unexplained show a third.
    explained = (np.abs(np.diff(lower)) > np.maximum(step / 2, 5)).sum(1) <= 0.05 * alike[elements]
    lower = np.pad(lower, ((0, 0), (_WINDOW // 2,) * 2), constant_values=np.nan)
    lower = robust.median(sliding_window_view(lower, _WINDOW, 1))
    return Drift(*(part[explained] for part in (elements, lower, step, up)))


def _likeliest_path(values: Array, step: Array, noise: Array) -> Array:
    """Viterbi's method for levels half a `step` either side of 0, with long-tailed changes."""
    change = np.diff(values)
    stay, rise, fall = (
        np.nan_to_num(2 * np.log1p(((change - way * step) / noise) ** 2 / 3)).T
        for way in (0, 1, -1)
    )
    favour_up = np.nan_to_num(_ANCHOR * (values * step).clip(-20, 20)).T
    dearer_up = -favour_up[0]  # the cost of the best path that ends up, less that which ends down
    came_up = np.empty((len(stay), 2, len(values)), bool)
    for frame in range(len(stay) if len(values) else 0):
        to_down, to_up = dearer_up + fall[frame], dearer_up + stay[frame]
        came_up[frame] = to_down < stay[frame], to_up < rise[frame]
        dearer_up = np.minimum(to_up, rise[frame]) - np.minimum(to_down, stay[frame])
        dearer_up -= favour_up[frame + 1]
    up = np.empty(values.shape, bool)
    up[:, -1] = dearer_up < 0
    for frame in range(len(stay) - 1, -1, -1):
        up[:, frame] = np.where(up[:, frame + 1], came_up[frame, 1], came_up[frame, 0])
    return up
