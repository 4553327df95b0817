"""The classes of Harris et al. for a dark or flat stack, with limits in units of its own noise.

Where good elements' noise reaches 3 times the median, no limit separates them from bad ones, and
more than 3 in 1,000 may be classed wrongly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..calibration.stack import FRAMES_FOR_BLINKS, Stack
from ..codes import Array, Defect, classify, has
from ..on_demand import special
from ..rts.runs import Runs
from ..stats import robust
from ..thresholds import Thresholds

# The limit for the standard deviation, in typical noises. The paper's 10 DN is 2.9 times the mean
# of its good elements.
_FACTORS = np.geomspace(2.4, 3.15, 56)
_FEW = 5  # elements, which gather by chance in the histogram of a small array
_NOISE_CHANCE = 1e-4  # that a typical element passes the limit in a short stack
_LEAST_STEP = 3.5  # the paper's "peaks too close together", in widths of a level


def typical_noise(stack: Stack, limits: Thresholds, *, staring: bool) -> Array:
    """Return the median noise of the array, or of a band or a region that truly differs.

    The wider the median the more exact it is, which matters where good and bad elements meet.
    """
    logs = np.log(np.maximum(stack.deviation, 0.3 * stack.quantum))
    window = (9, 9) if staring else (1, 41)
    local = robust.local_median(logs, *window)
    if stack.frames >= FRAMES_FOR_BLINKS:
        logs = np.where(logs - local < np.log(_FACTORS[-1]), logs, np.nan)
    typical = np.full(logs.shape, robust.median(logs.ravel()))
    error = 1.25 * robust.median(robust.sigma(logs))  # of a median, times the root of its count
    for narrower, count in (
        (robust.median(logs, keepdims=True), logs.shape[1]),
        (local, np.prod(window)),
    ):
        differs = np.abs(narrower - typical) > limits.candidate * error / np.sqrt(count)
        typical = np.where(differs & (logs.shape[1] > 8), narrower, typical)
    freedom = stack.frames - 1
    return np.exp(typical) / np.sqrt(special.chdtri(freedom, 0.5) / freedom)


def noise_factor(ratios: Array, frames: int) -> float:
    """Return the limit for standard deviations over the typical noise.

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


def classes(
    stack: Stack, typical: Array, limit: Array, largest_trend: float | None, limits: Thresholds
) -> Array:
    """Return the mask. `limit` is for the standard deviation."""
    place = robust.divide(stack.levels - stack.levels[..., :1], _step(stack)[..., None])[..., 2:]
    # A few readings between the two levels are switches in mid-exposure.
    further = ((place <= 0) | (place >= 1)).any(-1)
    further |= stack.fractions[..., 2:].sum(-1) > stack.fractions[..., 1] / 2
    blinking = np.abs(_step(stack)) > _LEAST_STEP * stack.noise
    wide = stack.deviation > limit
    if largest_trend is None:
        # One long blink has a trend too, so levels come first.
        drifting = np.abs(stack.trend) > limits.outlier * np.fmax(typical, stack.frame_noise)
        drifting |= wide & (stack.deviation > limits.drift * stack.frame_noise)
        drifting &= ~blinking & (stack.frames >= FRAMES_FOR_BLINKS)
    else:
        drifting = np.abs(stack.trend) > largest_trend
    return classify(
        (drifting, Defect.DRIFTING),
        (blinking & ~further & (stack.noise <= limit), Defect.BLINKING),
        (wide | (blinking & further), Defect.NOISY),
    )


def _step(stack: Stack) -> Array:
    return stack.levels[..., 1] - stack.levels[..., 0]


def is_no_uniform_view(stack: Stack, mask: Array) -> bool:
    """Tell whether most elements wander, as before a changing scene, or very many are faulty."""
    slow = robust.median(robust.divide(stack.deviation, stack.frame_noise).ravel())
    return bool(slow > 2 or (mask != 0).mean() > 0.3)


def unstable_elements(deviation: Array, quantum: float, factor: float, *, staring: bool) -> Array:
    """The maker's rule: a standard deviation over `factor` times its band's, or frame's, median."""
    peers = deviation.reshape(1, -1) if staring else deviation
    # Rounding alone scatters by 0.3 steps, even where most readings never change.
    return deviation > factor * np.fmax(robust.median(peers, keepdims=True), 0.3 * quantum)


class Survey(NamedTuple):
    """What `blinkers` found. `runs` has an item for each blinking element of the
    `mask`, in the order of its rows.
    """

    layout: str
    stack: Stack
    mask: Array
    runs: Runs

    @property
    def blinkers(self) -> tuple[Array, ...]:
        """Their rows and columns."""
        return np.nonzero(self.mask == Defect.BLINKING)

    def counts(self, axis: int) -> dict[str, Array]:
        """Count elements of each class, and blinks, in each row (`axis` 0) or column (1)."""
        blinks = np.zeros(self.mask.shape, np.int64)
        blinks[self.blinkers] = self.runs.blinks
        planes = {
            "bad": has(self.mask, Defect.NEVER_TRUST ^ Defect.DRIFTING),
            "drifting": has(self.mask, Defect.DRIFTING),
            "blinking": has(self.mask, Defect.BLINKING),
            "blinks": blinks,
        }
        return {name: plane.sum(1 - axis) for name, plane in planes.items()}
