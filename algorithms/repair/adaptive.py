"""The adaptive repair of fixed faults, and its expected error."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..model import DetectorModel
from ..stats import robust
from .classic import line_fill, neighbours_fill
from .fill import Fill
from .learnt import lag_covariances, learnt_fill
from .patches import patch_fill
from .spectral_axis import SpectralAxis
from .trial import Trials, try_fill

_WORK = 2e7  # multiplications, which tell an RMS error to a few per cent


class AdaptiveFill(NamedTuple):
    """A `fill` of the values of a `model`, which relies on no `masked` element."""

    model: DetectorModel
    fill: Fill
    masked: Array
    axis: SpectralAxis

    @classmethod
    def of(
        cls,
        model: DetectorModel,
        wanted: Array,
        faulty: Array,
        mended: Array | bool,
        axis: SpectralAxis,
        *,
        staring: bool,
    ) -> AdaptiveFill:
        """Fill the elements `wanted`, without relying on a `faulty` one unless it was `mended`."""
        frames, predictor, unusable = model.frames, model.predictor, wanted | model.masked
        masked = unusable | (faulty | model.candidates) & ~np.asarray(mended)
        if masked.all():
            masked = unusable
        if staring:
            fill = patch_fill(frames, wanted, masked, neighbours_fill(wanted, masked))
        elif predictor is None:
            fill = line_fill(wanted, masked, axis=1)
        else:
            lags = lag_covariances(predictor, frames, masked)
            fill = learnt_fill(predictor, lags, wanted, masked, axis)
        return cls(model, fill, masked | mended, axis)  # the sample is of before the mending

    def trials(self, work: float, noise: Array | float = 0.0) -> Trials:
        """Try the fill on good elements of the model's sample."""
        return try_fill(self.model, self.fill, self.masked, self.axis, work=work, noise=noise)

    def expected_error(self) -> tuple[float, int]:
        """Return the RMS error of the readings against measured ones, or NaN, and the number of
        repaired elements that it leaves out because they could not be tried.
        """
        squares = self.trials(_WORK).mean_squares
        if (correction := self.model.correction) is not None:
            squares /= correction.gain.take(self.fill.targets) ** 2
        untried = np.isnan(squares) & (np.diff(self.fill.weights.indptr) > 0)
        return float(np.sqrt(robust.mean(squares))), int(untried.sum())
