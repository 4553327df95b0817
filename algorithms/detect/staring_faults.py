"""A staring array's fixed faults: the candidates that do not read true between flickers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..calibration.common_mode import frame_changes, jump_frames
from ..codes import Array, Defect
from ..evidence import Evidence
from ..kind import FEWEST_FRAMES
from ..on_demand import ndimage
from ..predict.series import is_real
from ..predict.window import opposite_means, shifted
from ..rts.baseline import quiet_level
from ..rts.levels import fit_levels
from ..stats import robust
from ..stats.regression import fit_gain
from ..thresholds import Thresholds
from .staring_scene import Candidates, find_candidates

_MOST_GAIN = 0.9  # of a weak element
_STANDARD_ERRORS = 3.0  # by which it must be below 1
_LEAST_MOVEMENT = 3.0  # sigma; the noise in less would flatten a gain of 1 to below 0.9
_PEAKED = 2.0  # sigma, for a quiet state among wild readings


def staring_faults(frames: Array, masked: Array, ground: Array, limits: Thresholds) -> Evidence:
    """Test (frame, row, column) values, but for the elements `masked`.

    Beside clipped `ground` the shoulder of a spot is hidden, and only a stuck element is marked.
    """
    frames = _with_one_pattern(np.where(masked, np.float32(np.nan), frames), limits)
    found = find_candidates(frames, limits)
    mask = found.codes
    if found.unconfirmed.any():
        mask = _confirmed(found, frames, limits)
    mask = mask * (found.certain | ~ndimage.binary_dilation(ground))
    return replace(found.evidence.reclassed(mask), outcomes=found.evidence.outcomes)


def _with_one_pattern(frames: Array, limits: Thresholds) -> Array:
    """Return the frames with the fixed pattern of their longest stretch between shutter events.

    A camera's own correction gives each element a new offset, which is no movement of its own.
    Unlike a change of the view, that is white.
    """
    events = []
    for frame in jump_frames(frame_changes(frames), robust.quantum(frames), limits):
        change = (frames[frame] - frames[frame - 1]).ravel()
        if robust.noise(change, order=2) ** 2 > limits.white_pattern * robust.noise(change) ** 2:
            events.append(frame)
    if not events:
        return frames
    longest, *others = sorted(np.split(frames, sorted(events)), key=len, reverse=True)
    # In a moving view, the medians of adjacent elements come from different frames, and so differ.
    level = robust.mean(longest, 0)
    others = [each - robust.mean(each, 0) + level for each in others if len(each) >= FEWEST_FRAMES]
    return np.concatenate([longest, *others])


def _confirmed(candidates: Candidates, frames: Array, limits: Thresholds) -> Array:
    """Return the mask, without the candidates that read true between flickers, or see a target."""
    at, changes = candidates.unconfirmed, frames - candidates.level
    own, around = changes[:, at].T, np.array([place[:, at].T for place in shifted(changes)])
    good = np.where(
        [place[0, at, None] == 0 for place in shifted(candidates.codes[None] * 1.0)], around, np.nan
    )
    common = robust.median(np.array(opposite_means(good)), 0)
    common = np.nan_to_num(np.where(np.isnan(common), robust.median(good, 0), common))
    noise = candidates.noise[at][:, None]
    offset = candidates.offset[at][:, None] / noise
    residuals = (own - common) / noise + offset
    true = (np.abs(residuals) < 0.3 * np.abs(offset)).mean(1)
    always_off = (offset[:, 0] != 0) & (true <= limits.quiet)
    peak = quiet_level(residuals, np.full(len(own), np.inf), limits.quiet)[1]
    one_level = fit_levels(residuals, np.ones(len(own)), limits).fractions[:, 1] < limits.quiet
    noisy = candidates.excess[at] & one_level & (peak < _PEAKED)
    # A thin target lasts for some frames, and an adjacent pixel sees it too.
    mine, theirs = (x - robust.mean(x, keepdims=True) for x in (own - common, around - common))
    slow = (
        robust.mean(mine**2) > limits.drift**2 * robust.mean(np.diff(mine, append=np.nan) ** 2) / 2
    )
    noisy &= ~(slow & is_real(mine, np.delete(theirs, len(theirs) // 2, 0), noise, limits).any(0))
    # A camera's own correction puts a flickering element's mean right, and so neither level.
    always_off &= noisy | ~(np.abs(robust.mean(residuals)) < 0.5 * np.abs(offset[:, 0]))
    # One that sticks at times, or whose flicker opposes the scene, moves little but not by a gain.
    fit = fit_gain(own, common)
    rest = (own - fit.gain[:, None] * common - fit.offset[:, None]) / noise
    weak = candidates.low_gain[at] & (
        fit.gain < np.minimum(_MOST_GAIN, 1 - _STANDARD_ERRORS * fit.gain_error)
    )
    weak &= (np.abs(rest) > limits.spike).mean(1) <= limits.quiet
    # Where only noise moves the neighbours, every element seems to follow them weakly.
    moved = robust.sigma(common) > _LEAST_MOVEMENT * noise[:, 0]
    weak &= moved | (candidates.codes[at] != Defect.WEAK)
    codes = candidates.codes.copy()
    codes[at] = np.where(always_off | weak, codes[at], np.where(noisy, Defect.NOISY, 0))
    return codes
