"""The adaptive repair of fixed faults, and its error on held-out elements."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..model import DetectorModel
from ..stats import robust
from .classic import line_fill, neighbours_fill
from .fill import Fill
from .learnt import lag_covariances, learnt_fill
from .patches import patch_fill


def adaptive_fill(
    model: DetectorModel, wanted: Array, faulty: Array, mended: Array | bool, *, staring: bool
) -> tuple[Fill, float]:
    """Return the fill of the elements `wanted`. It relies on no `faulty` one, unless `mended`.

    Also return its RMS error on the held-out elements, their own noise included, or NaN.
    """
    frames, held_out, predictor = model.frames, model.held_out & ~faulty, model.predictor
    unusable = wanted | model.masked
    masked = unusable | (faulty | model.candidates) & ~np.asarray(mended)
    if masked.all():
        masked = unusable
    if staring:
        fill, trial = (
            patch_fill(frames, each, masked | each, neighbours_fill(each, masked | each))
            for each in (wanted, held_out)
        )
    elif predictor is None:
        fill, trial = (line_fill(each, masked | each, axis=1) for each in (wanted, held_out))
    else:
        lags = lag_covariances(predictor, frames, masked)
        fill = learnt_fill(predictor, lags, wanted, masked)
        trial = learnt_fill(predictor, lags, held_out, masked | held_out, own_levels=True)
    errors = (trial.predict(frames) - frames[:, held_out]).astype(np.float64)
    if model.correction is not None:
        errors /= model.correction.gain[held_out]
    return fill.after(model.correction), float(np.sqrt(robust.mean(np.square(errors).ravel())))
