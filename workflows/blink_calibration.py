"""A response that blinks in the references do not bias."""

from __future__ import annotations

import numpy as np

from ..algorithms import robust
from ..algorithms.blink_calibration import state_shifts
from ..algorithms.codes import Array, Defect, has
from ..algorithms.levels import Levels
from ..algorithms.repair.blinks import series_levels
from ..algorithms.response import Response
from ..algorithms.scaling import Scaling
from ..algorithms.scene.departures import LEAST_BANDS
from ..algorithms.scene.survey import survey
from .job import Job
from .references import References
from .scene import scene_sample
from .sources import Source


def steady_response(job: Job, source: Source, references: References, mask: Array) -> Response:
    """Return the adaptive response, with each blinker in the state that `source` bears out."""
    response = references.response(mask)
    cold, warm = references.views
    untrusted = has(mask, Defect.NEVER_TRUST) | source.ignored | np.isnan(response.span)
    blinkers = (cold.blinking | warm.blinking) & ~untrusted
    if source.staring or source.plane[0] < LEAST_BANDS or not blinkers.any():
        return response
    scaling = response.to_values(0.0, 1.0)
    frames = scene_sample(job, source, scaling)[0]
    model, departures = survey(frames, untrusted, blinkers, job.each, rounds=1)
    if model is None or departures is None or model.patterned:
        return response
    series = departures.series(*np.nonzero(blinkers[model.bands].T))
    if not series.rows.size:
        return response
    element = series.rows, series.columns
    fit = series_levels(series, np.ones(len(series.rows), bool))[0]
    counts = series.sigma * response.span[element]
    shifts = state_shifts(
        (cold, warm),
        (response.cold, response.cold + response.span),
        element,
        Levels(fit.values * counts[:, None], fit.shares, fit.width * counts),
        robust.mean(frames[:, series.rows, series.columns], 0),
        source.shape[0],
    )
    low, span = response.cold.copy(), response.span.copy()
    low[element] += shifts[0]
    span[element] += shifts[1] - shifts[0]
    return Response(low, np.where(span > 0, span, response.span))


def steady_evening(job: Job, source: Source, references: References, mask: Array) -> Scaling | None:
    """Return the scaling that evens out raw counts by that response, given two references."""
    if not (references.cold and references.warm):
        return None
    return steady_response(job, source, references, mask).to_flat(staring=source.staring)
