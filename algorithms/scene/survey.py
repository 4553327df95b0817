"""The model of a scene and its suspect elements, each learnt in turn from the other."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..codes import Array
from .departures import LEAST_BANDS, Departures
from .model import SceneModel, learn
from .profiles import odd_profiles
from .screen import Screen, restlessness

FEWEST_FRAMES = 8  # in which a fault can be told from the scene

_ROUNDS = 4
_SETTLED = 3.0  # a newly found suspect that is less restless than this cannot spoil the model


def survey(
    frames: Array,
    untrusted: Array,
    doubted: Array,
    pause: Callable[[], None],
    *,
    rounds: int = _ROUNDS,
) -> tuple[SceneModel | None, Departures | None]:
    """Learn from (frame, row, column) readings, with neither `untrusted` elements nor those
    found to be faulty. `pause` is called between the steps. Few bands or frames give no scores.
    """
    if len(frames) < FEWEST_FRAMES:
        return learn(frames, untrusted | doubted), None
    suspects = (
        doubted | odd_profiles(frames, untrusted) if frames.shape[1] >= LEAST_BANDS else doubted
    )
    model = departures = None
    for _ in range(rounds):
        pause()
        model = learn(frames, untrusted | suspects, model)
        if model is None or len(model.bands) < LEAST_BANDS:
            return model, None
        pause()
        departures = Screen(model, untrusted, suspects)(frames)
        restless = np.zeros(untrusted.shape)
        column, band = np.nonzero(departures.suspects & ~departures.missing)
        sizes = np.abs(np.nan_to_num(departures.scores[column, :, band, None]))
        restless[model.bands[band], column] = restlessness(sizes, departures.scale[column])[:, 0]
        harm = (restless > _SETTLED) & ~suspects
        suspects = doubted | (restless > 1)
        if (restless * harm).sum(1).max() < frames[:, 0].size / 500:
            break
    return model, departures
