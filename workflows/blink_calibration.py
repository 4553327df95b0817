"""A response that blinks in the references do not bias."""

from __future__ import annotations

import numpy as np

from ..algorithms.calibration.blinkers import state_shifts
from ..algorithms.calibration.gain_offset import GainOffset
from ..algorithms.calibration.two_point import Response
from ..algorithms.codes import Array, Defect, has
from ..algorithms.predict.residuals import LEAST_BANDS
from ..algorithms.predict.survey import survey
from ..algorithms.repair.blinks import series_levels
from ..algorithms.rts.levels import Levels
from ..algorithms.stats import robust
from ..engine.job import Job
from ..engine.sources import Source
from .pipeline.references import References
from .scene import scene_sample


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
        Levels(fit.values * counts[:, None], fit.fractions, fit.width * counts),
        robust.mean(frames[:, series.rows, series.columns], 0),
        source.shape[0],
    )
    low, span = response.cold.copy(), response.span.copy()
    low[element] += shifts[0]
    span[element] += shifts[1] - shifts[0]
    return Response(low, np.where(span > 0, span, response.span))


def steady_evening(
    job: Job, source: Source, references: References, mask: Array
) -> GainOffset | None:
    """Return the scaling that evens out raw counts by that response, given two references."""
    if not (references.cold and references.warm):
        return None
    return steady_response(job, source, references, mask).to_flat(staring=source.staring)
