"""The model of a scene and its suspect elements, each learnt in turn from the other."""

from __future__ import annotations

import numpy as np

from ..codes import Array, Mapper
from ..detect.profiles import odd_profiles
from .bands import SceneModel, learn
from .residuals import LEAST_BANDS, Departures
from .screen import Screen, restlessness

FEWEST_FRAMES = 8  # in which a fault can be told from the scene
RESTLESS = 3.0  # a suspect that is less restless than this spoils neither model nor prediction

_ROUNDS = 4
_HARMLESS = 0.01  # their restlessness for each spectrum, which adds a tenth to a band's variance


def survey(
    frames: Array,
    untrusted: Array,
    doubted: Array,
    each: Mapper,
    *,
    unexamined: bool = False,
    rounds: int = _ROUNDS,
) -> tuple[SceneModel | None, Departures | None]:
    """Learn from (frame, row, column) readings, with neither `untrusted` elements nor those
    found to be faulty. `each` runs the parts of the work. Few bands or frames give no scores.

    An `unexamined` recording, for which there is no mask yet, may hold clusters of gross faults.
    """
    if len(frames) < FEWEST_FRAMES:
        return learn(frames, untrusted | doubted), None
    suspects = doubted
    if unexamined and frames.shape[1] >= LEAST_BANDS:
        suspects = doubted | odd_profiles(frames, untrusted)
    model = departures = None
    for _ in range(rounds):
        model = learn(frames, untrusted | suspects, model)
        if model is None or len(model.bands) < LEAST_BANDS:
            return model, None
        departures = Screen(model, untrusted, suspects)(frames, each)
        restless = suspects_restlessness(departures)
        harm = (restless > RESTLESS) & ~suspects
        suspects = doubted | (restless > 1)
        if (restless * harm).sum(1).max() < _HARMLESS * frames[:, 0].size:
            break
    return model, departures


def suspects_restlessness(departures: Departures) -> Array:
    """Return a (row, column) plane that is 0 except in the suspects."""
    restless = np.zeros(departures.model.scaling.gain.shape)
    column, band = np.nonzero(departures.suspects & ~departures.missing)
    sizes = np.abs(np.nan_to_num(departures.scores[column, :, band, None]))
    restless[departures.model.bands[band], column] = restlessness(sizes, departures.scale[column])[
        :, 0
    ]
    return restless
