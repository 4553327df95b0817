"""Whether a staring array's suspects are faulty for good, or read true between flickers."""

from __future__ import annotations

import numpy as np

from ..codes import Array, Defect
from ..stats import robust
from .staring_scene import Suspects

_LEAST_STRAY = 1.6  # mean departure over the usual noise
_NORMAL_SHARE = 0.08  # an element that reads true this often only flickers
_FAR, _FAR_SHARE = 10.0, 0.015  # the same for an offset of so many sigma, which chance never undoes
_CORE_EVIDENCE = 7.0  # nats, for a quiet state among wild readings
_MOST_GAIN = 0.9  # of a weak element
_LEAP, _LEAP_SHARE = 8.0, 0.03  # sigma, and share of the frames, that no low gain explains
_RING = np.array([(r, c) for r in (-1, 0, 1) for c in (-1, 0, 1) if r or c])


class Departures:
    """Takes from frames how far each doubtful element strays from its sound neighbours."""

    def __init__(self, suspects: Suspects) -> None:
        self._at = np.nonzero(suspects.doubtful)
        row, column = (self._at[axis][:, None] + _RING[:, axis] for axis in (0, 1))
        sound = np.pad(
            np.where(suspects.codes == 0, suspects.level, np.nan), 1, constant_values=np.nan
        )
        self._their_level = sound[row + 1, column + 1]
        self._level = suspects.level[self._at]
        rows, columns = suspects.level.shape
        self._around = row.clip(0, rows - 1), column.clip(0, columns - 1)

    def __call__(self, frames: Array) -> Array:
        """Return (2, element, frame): how it and its neighbours stray from their medians."""
        around = frames[:, self._around[0], self._around[1]] - self._their_level
        common = robust.median(around + around[..., ::-1]) / 2  # opposite ones cancel a slope
        common = np.where(np.isnan(common), robust.median(around), common)
        own = frames[:, self._at[0], self._at[1]] - self._level
        return np.stack([own.T, np.nan_to_num(common).T])


def confirm(suspects: Suspects, own: Array, common: Array) -> Array:
    """Return the mask, without the doubtful elements that read true between flickers."""
    doubtful, departures = suspects.doubtful, own - common
    offset, noise = suspects.offset[doubtful][:, None], suspects.noise[doubtful][:, None]
    count = np.count_nonzero(~np.isnan(departures), axis=1)
    true = np.abs(departures + offset) < 0.3 * np.abs(offset)
    far = (np.abs(offset) > _FAR * noise)[:, 0]
    allowed = np.where(far, np.maximum(_FAR_SHARE * count, count > 12), _NORMAL_SHARE * count)
    always_off = (offset[:, 0] != 0) & (true.sum(1) <= allowed)
    restless = suspects.restless[doubtful]
    noisy = restless.copy()
    noisy[restless] = ~_has_quiet_state(departures[restless] / noise[restless])
    # Noise scatters to both sides of the truth, and flicker of any height to one.
    towards = (departures + offset) * np.sign(offset) / noise
    noisy &= ~(far & ((np.abs(towards) < 3).sum(1) > allowed) & ~(towards < -4).any(1))
    # A camera's own correction puts a flickering element's mean right, and so neither level.
    mean_right = np.abs(robust.mean(departures) + offset[:, 0]) < 0.5 * np.abs(offset[:, 0])
    always_off &= noisy | ~mean_right
    # Faulty neighbours can make a good element look restless; these departures leave them out.
    noisy &= robust.mean(np.abs(departures)) > _LEAST_STRAY * noise[:, 0]
    fixed = always_off | (suspects.sluggish[doubtful] & _has_low_gain(own, common, noise))
    codes = suspects.codes.copy()
    codes[doubtful] = np.where(fixed, codes[doubtful], np.where(noisy, Defect.NOISY, 0))
    return codes


def _has_low_gain(own: Array, common: Array, noise: Array) -> Array:
    """Tell which elements follow their neighbours by a fixed, small share.

    One that sticks at times, or whose flicker happens to oppose the scene, moves little too.
    """
    common = np.where(np.isnan(own), np.nan, common)
    own, common = (series - robust.mean(series, keepdims=True) for series in (own, common))
    gain = robust.divide(robust.mean(own * common), robust.mean(common**2), 0)
    rest = own - gain[:, None] * common
    leaps = np.abs(rest - robust.median(rest, keepdims=True)) > _LEAP * noise
    return (gain < _MOST_GAIN) & (leaps.mean(1) <= _LEAP_SHARE)


def _has_quiet_state(series: Array) -> Array:
    """Tell which series, in units of the usual noise, are a narrow peak plus other readings."""

    def log_normal(chosen: Array) -> Array:
        apart = series - np.nan_to_num(robust.mean(np.where(chosen, series, np.nan)))[:, None]
        variance = np.fmax(robust.mean(np.where(chosen, apart**2, np.nan)), 1)[:, None]
        return -0.5 * (apart**2 / variance + np.log(variance))

    known = ~np.isnan(series)
    count = np.maximum(known.sum(1, keepdims=True), 1)
    single, ordered = log_normal(known), np.sort(series)
    best = np.zeros(len(series))
    for quantile in np.linspace(0.04, 0.96, 13):
        apart = series - np.take_along_axis(ordered, (quantile * count).astype(int), 1)
        core = np.abs(apart) < 2.5
        apart = apart - np.nan_to_num(robust.mean(np.where(core, apart, np.nan)))[:, None]
        inside = core.sum(1, keepdims=True) / count
        for rest, share in ((known & ~core, inside), (known, inside / 2)):
            share = share.clip(0.01, 0.99)
            quiet, wild = np.log(share) - apart**2 / 2, np.log1p(-share) + log_normal(rest)
            mixed = np.logaddexp(np.nan_to_num(quiet), np.nan_to_num(wild))
            gain = np.where(known, mixed - single, 0).sum(1)
            best = np.maximum(best, np.where(inside[:, 0] > _NORMAL_SHARE, gain, 0))
    return best > _CORE_EVIDENCE
