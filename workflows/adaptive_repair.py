"""The adaptive repair: how a scene's faulty elements are best predicted is learnt from it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..algorithms.calibration.gain_offset import GainOffset
from ..algorithms.codes import Array
from ..algorithms.predict.survey import RESTLESS, survey, suspects_restlessness
from ..algorithms.repair.classic import line_fill, neighbours_fill, spatial_fill
from ..algorithms.repair.fill import Fill
from ..algorithms.repair.learnt import lag_covariances, learnt_fill
from ..algorithms.repair.patches import patch_fill
from ..algorithms.stats import robust
from ..engine.job import Job
from ..engine.sources import Source
from .scene import scene_sample

Method = Callable[[Array], Fill]  # from the elements wanted to their fill

_HIDDEN = 300  # good elements, on which the methods are tried
_MOST_HIDDEN = 0.02  # as a share of the good ones
_CLEARLY_BETTER = 0.8  # the error, beside the learnt method's, at which a plainer one is chosen


def adaptive_fill(
    job: Job, source: Source, wanted: Array, mask: Array, correction: GainOffset | None
) -> Fill:
    """Return the fill for the elements `wanted`. No element in `mask` is relied on.

    Good elements are hidden from the learning, to choose the method and to measure its error.
    """
    frames = scene_sample(job, source, correction)[0]
    unusable = wanted | source.ignored | np.isnan(frames).all(0)
    untrusted = unusable | (mask != 0)
    if untrusted.all():
        untrusted = unusable
    hidden = _some(~untrusted)
    methods: dict[str, Method] = {
        "spatial": lambda fill: spatial_fill(fill, untrusted | fill, staring=source.staring)
    }
    trial = None
    if source.staring:
        plain = methods["neighbours"] = lambda fill: neighbours_fill(fill, untrusted | fill)
        first: dict[str, Method] = {
            "learnt": lambda fill: patch_fill(frames, fill, untrusted | fill, plain(fill))
        }
        methods = {**first, **methods}
    else:
        methods["spectral"] = lambda fill: line_fill(fill, untrusted | fill, axis=0)
        model, departures = survey(frames, untrusted, hidden, job.each)
        if model is not None:
            doubted = untrusted.copy()
            if departures is not None:
                doubted |= suspects_restlessness(departures) > RESTLESS
            del departures
            lags = lag_covariances(model, frames, doubted)
            trial = learnt_fill(model, lags, hidden, doubted | hidden, own_levels=True)
            methods = {"learnt": lambda fill: learnt_fill(model, lags, fill, doubted), **methods}

    errors = {}
    for name, method in methods.items():
        fill = trial if name == "learnt" and trial else method(hidden)
        errors[name] = fill.predict(frames) - frames[:, hidden]
        if correction is not None:
            errors[name] /= correction.gain[hidden]
    name, error = _best(errors)
    if np.isfinite(error):
        job.results["EXPECTED_ERROR"] = error
        job.note(
            f"Repair: {name} prediction. On {hidden.sum():,} hidden good elements it errs by "
            f"{error:.3g} RMS, their own noise included."
        )
    return methods[name](wanted).evened(correction)


def _some(good: Array) -> Array:
    elements = np.flatnonzero(good)
    count = min(_HIDDEN, max(int(_MOST_HIDDEN * len(elements)), min(8, len(elements) // 8)))
    hidden = np.zeros(good.shape, bool)
    hidden.flat[np.random.default_rng(0).choice(elements, count, replace=False)] = True
    return hidden


def _best(errors: dict[str, Array]) -> tuple[str, float]:
    """Return the first method unless another is clearly better, and its RMS error."""
    name, best = next(iter(errors)), np.inf
    for method, error in errors.items():
        rms = float(np.sqrt(robust.mean(np.square(error, dtype=np.float64).ravel())))
        if rms < _CLEARLY_BETTER * best:
            name, best = method, rms
    return name, best
