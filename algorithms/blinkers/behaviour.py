"""How each element moves over a whole recording, and which move too much."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..on_demand import special
from ..stats import robust

# The spread limit, in usual noises. The paper's 10 DN is 2.9 times its good elements' mean.
_FACTORS = np.geomspace(2.4, 3.15, 56)
_FEW = 5  # elements, which gather by chance in the histogram of a small array
_NOISE_CHANCE = 1e-4  # that a usual element passes the limit in a short recording
_NOT_NORMAL = 10.0  # Jarque-Bera statistic, which about 1 % of normal series pass
_EXCURSION = 4.7  # sigma
_FRAMES_TO_TRIM = 16  # from here on, the plainly bad are kept out of the usual noise
_FRAMES_FOR_SHAPE = 200  # with fewer, two levels can pass for a normal distribution


class Behaviour(NamedTuple):
    """(row, column) sums over departures `x` at times `t`, which run from -1/2 to 1/2."""

    sums: Array  # of 1, x, x^2, x^3, x^4, t, t^2, t x, and of 1 and the square for each change
    low: Array
    high: Array

    @classmethod
    def of(cls, departures: Array, times: Array, *, overlap: int) -> Behaviour:
        """Sum frames, of which the first `overlap` only give the change to the next."""
        changes = np.diff(departures, axis=0)
        unchanged = np.isnan(changes)
        changes[unchanged] = 0
        departures, times = departures[overlap:], times[overlap:]
        missing = np.isnan(departures)
        x = departures.astype(np.float64)
        x[missing] = 0
        squares = x * x
        powers = np.stack([np.ones(len(times)), times, times**2])
        weights = powers.sum(1)[:, None, None] * np.ones(x.shape[1:])
        if missing.any():
            weights = np.einsum("ki,ijl->kjl", powers, ~missing)
        sums = [
            weights[0],
            x.sum(0),
            squares.sum(0),
            _dot(squares, x),
            _dot(squares, squares),
            *weights[1:],
            np.einsum("i,ijk->jk", times, x),
            len(changes) - unchanged.sum(0),
            _dot(changes, changes),
        ]
        return cls(np.stack(sums), np.fmin.reduce(departures), np.fmax.reduce(departures))

    def merged(self, other: Behaviour) -> Behaviour:
        """Return the behaviour over both sets of frames."""
        low, high = np.fmin(self.low, other.low), np.fmax(self.high, other.high)
        return Behaviour(self.sums + other.sums, low, high)

    @property
    def readings(self) -> Array:
        """How many usable readings there are."""
        return self.sums[0]

    @property
    def mean(self) -> Array:
        """The mean departure."""
        return robust.divide(self.sums[1], self.readings)

    @property
    def deviation(self) -> Array:
        """The standard deviation."""
        squares = np.maximum(self.sums[2] - self.sums[1] * self.mean, 0)
        return np.sqrt(robust.divide(squares, self.readings - 1))

    @property
    def jitter(self) -> Array:
        """The standard deviation that the changes from frame to frame imply."""
        return np.sqrt(robust.divide(self.sums[9], 2 * self.sums[8]))

    @property
    def drift(self) -> Array:
        """The rise of the least-squares line over the whole recording."""
        time, time_squared, product = self.sums[5:8]
        variation = time_squared - robust.divide(time**2, self.readings)
        return robust.divide(product - time * self.mean, variation)

    def may_have_levels(self, usual: Array) -> Array:
        """Tell which series are worth a histogram: those that do not look like plain noise."""
        count, mean, deviation = self.readings, self.mean, self.deviation
        second, third, fourth = robust.divide(self.sums[2:5], count)
        variance = np.maximum(second - mean**2, 0)
        skew = robust.divide(third - 3 * mean * second + 2 * mean**3, variance**1.5)
        fourth = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
        odd = count * (skew**2 / 6 + (robust.divide(fourth, variance**2) - 3) ** 2 / 24)
        return (
            (odd > _NOT_NORMAL)
            | (np.fmax(self.high - mean, mean - self.low) > _EXCURSION * deviation)
            | (deviation > self.jitter * (1 + 3 / np.sqrt(np.maximum(count, 1))))
            | ((count < _FRAMES_FOR_SHAPE) & (deviation > 1.3 * usual))
        )


def _dot(one: Array, other: Array) -> Array:
    return np.einsum("ijk,ijk->jk", one, other, dtype=np.float64)


def usual_noise(deviation: Array, frames: int, step: float, *, staring: bool) -> Array:
    """Return the median noise of the array, or of a band or a stretch of it that truly differs.

    The wider the median the more exact it is, which matters where good and bad elements meet.
    """
    logs = np.log(np.maximum(deviation, 0.3 * step))
    window = (9, 9) if staring else (1, 41)
    local = robust.local_median(logs, *window)
    if frames >= _FRAMES_TO_TRIM:
        logs = np.where(logs - local < np.log(_FACTORS[-1]), logs, np.nan)
    usual = np.full(logs.shape, robust.median(logs.ravel()))
    error = 1.25 * robust.median(robust.sigma(logs)) if logs.shape[1] > 8 else np.inf
    if not staring and np.isfinite(error):
        apart, variance = robust.median(logs, keepdims=True) - usual, error**2 / logs.shape[1]
        weight = 1 - variance / max(robust.sigma(apart[:, 0]) ** 2, variance, 1e-30)
        usual += np.nan_to_num(apart * np.where(apart**2 > 16 * variance, 1, weight))
    usual = np.where(local - usual > 5 * error / np.sqrt(np.prod(window)), local, usual)
    freedom = frames - 1
    return np.exp(usual) / np.sqrt(special.chdtri(freedom, 0.5) / freedom)


def spread_factor(ratios: Array, frames: int) -> float:
    """Return the limit for deviations over the usual noise.

    It lies past the valley of their histogram, where the bad begin to outnumber the good.
    """
    freedom = frames - 1
    logs = np.log(ratios[(ratios > 1.5) & (ratios < 5)])
    width = max(0.01, 0.35 / np.sqrt(2 * freedom))
    near = np.array([np.exp(-0.5 * ((logs - np.log(f)) / width) ** 2).sum() for f in _FACTORS])
    valley = int(near.argmin())
    risen = np.flatnonzero(near[valley:] > 1.6 * near[valley] + _FEW)
    factor = _FACTORS[valley + risen[0] - 1 if risen.size else -1]
    by_chance = np.sqrt(special.chdtri(freedom, _NOISE_CHANCE) / freedom)
    return float(max(factor, 1.2 * by_chance))
