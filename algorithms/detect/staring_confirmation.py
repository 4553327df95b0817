"""Whether a staring array's candidates are faulty for good, or read true between flickers."""

from __future__ import annotations

import numpy as np

from ..codes import Array, Defect
from ..predict.window import opposite_means, shifted
from ..rts.baseline import quiet_level
from ..rts.levels import fit_levels
from ..stats import robust
from ..stats.regression import fit_gain
from ..thresholds import Thresholds
from .staring_scene import Candidates

_MOST_GAIN = 0.9  # of a weak element
_PEAKED = 2.0  # sigma, for a quiet state among wild readings


def own_and_common(candidates: Candidates, frames: Array) -> Array:
    """Return (frame, element, 2): the changes of the candidates and of their good neighbours."""
    row, column = np.nonzero(candidates.unconfirmed)
    changes = frames - candidates.level
    good = np.where(candidates.codes == 0, changes, np.nan)
    around = np.array([place[:, row, column] for place in shifted(good)])
    common = robust.median(np.array(opposite_means(around)), 0)
    common = np.nan_to_num(np.where(np.isnan(common), robust.median(around, 0), common))
    return np.stack([changes[:, row, column], common], 2)


def confirm(candidates: Candidates, own: Array, common: Array, limits: Thresholds) -> Array:
    """Return the mask, without the candidates that read true between flickers."""
    at = candidates.unconfirmed
    noise = candidates.noise[at][:, None]
    offset = candidates.offset[at][:, None] / noise
    residuals = (own - common) / noise + offset
    true = (np.abs(residuals) < 0.3 * np.abs(offset)).mean(1)
    always_off = (offset[:, 0] != 0) & (true <= limits.quiet)
    peak = quiet_level(residuals, np.full(len(own), np.inf), limits.quiet)[1]
    one_level = fit_levels(residuals, np.ones(len(own)), limits).fractions[:, 1] < limits.quiet
    noisy = candidates.excess[at] & one_level & (peak < _PEAKED)
    # A camera's own correction puts a flickering element's mean right, and so neither level.
    always_off &= noisy | ~(np.abs(robust.mean(residuals)) < 0.5 * np.abs(offset[:, 0]))
    # One that sticks at times, or whose flicker opposes the scene, moves little but not by a gain.
    fit = fit_gain(own, common)
    rest = (own - fit.gain[:, None] * common - fit.offset[:, None]) / noise
    weak = candidates.low_gain[at] & (fit.gain < _MOST_GAIN)
    weak &= (np.abs(rest) > limits.spike).mean(1) <= limits.quiet
    codes = candidates.codes.copy()
    codes[at] = np.where(always_off | weak, codes[at], np.where(noisy, Defect.NOISY, 0))
    return codes
