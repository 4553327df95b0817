"""Series of residuals, measured minus predicted, and the test that a feature in them is real.

The scene and the atmosphere cancel in a residual. What is left is noise, the detector's faults, and
what the predictor has not learnt. The optics spread that last part into the next columns.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..stats import robust
from ..thresholds import Thresholds

BESIDE = (-2, -1, 1, 2)  # columns
_SHARED_ERROR = 0.3  # the fraction of a real feature that may differ from column to column
_CHANCE = 2.5  # standard errors of a neighbour's fraction


class Series(NamedTuple):
    """Some elements' (element, frame) `residuals`, and the `noise` to expect in each.

    `around` holds the (side, element, frame) residuals of the columns `BESIDE`. All are in
    units of each element's `sigma`, which is in those of the readings.
    """

    rows: Array
    columns: Array
    residuals: Array
    noise: Array
    sigma: Array
    around: Array

    @property
    def beside(self) -> Array:
        """The residuals of the two adjacent columns."""
        return self.around[1:3]

    def take(self, which: Array) -> Series:
        """Return the series of some of the elements."""
        return Series._make([*(part[which] for part in self[:-1]), self.around[:, which]])

    def is_alone(self, limits: Thresholds) -> Array:
        """Tell which elements have an excess of variance that neither adjacent column has."""
        own, beside = (
            robust.mean((each / self.noise) ** 2) - 1 for each in (self.residuals, self.beside)
        )
        chance = _CHANCE * np.sqrt(2 / self.residuals.shape[1])
        return ~(beside > limits.neighbour * own + chance).any(0)

    def is_ground(self, pattern: Array, limits: Thresholds) -> Array:
        """Tell where an adjacent column shows an element's `pattern` too, but for a pair of columns
        beyond which it ends. Two elements can switch together, while optics reach further.
        """
        fraction, error = _fraction(pattern, self.around, self.noise)
        shared, lacking = fraction > limits.neighbour + _CHANCE * error, fraction < limits.neighbour
        left, right = lacking[0] & lacking[2], lacking[1] & lacking[3]
        return np.asarray((shared[1] & ~left) | (shared[2] & ~right))

    def without_shared(self, limits: Thresholds) -> Series:
        """Take out what the columns `BESIDE` show too: a plume is wider than a blink.

        The median of five columns leaves a pair of faults whole.
        """
        around = self.around
        shared = np.clip(self.residuals, *robust.middle_two(list(around)))
        gaps = np.isnan(shared) & ~np.isnan(self.residuals)
        shared[gaps] = robust.median(np.vstack([self.residuals[gaps], around[:, gaps]]), 0)
        # Beside a far larger residual, the median is only the noise of two neighbours.
        size, least = np.abs(shared), limits.shared * self.noise
        shared *= (size > least) & (size > np.minimum(1.5 * least, 0.6 * np.abs(self.residuals)))
        return self._replace(
            residuals=self.residuals - shared,
            noise=np.hypot(
                self.noise, np.fmin(_SHARED_ERROR * np.abs(shared), np.ptp(around, axis=0))
            ),
            around=around - shared,
        )


def is_real(pattern: Array, beside: Array, noise: Array, limits: Thresholds) -> Array:
    """The neighbour test. Tell for each side whether a `pattern` shows in that column too.

    The last axis runs over the frames. The fraction that shows is the regression coefficient of
    the neighbour's residuals on the pattern, and must pass `limits.neighbour` by more than chance.
    """
    fraction, error = _fraction(pattern, beside, noise)
    return fraction > limits.neighbour + _CHANCE * error


def _fraction(pattern: Array, beside: Array, noise: Array) -> tuple[Array, Array]:
    missing = np.isnan(beside + pattern)
    x, y = (np.where(missing, 0, each / noise) for each in (pattern, beside))
    power = (x * x).sum(-1)
    fraction = robust.divide((x * y).sum(-1), power, 0)
    misfit = robust.divide(np.square(y - fraction[..., None] * x).sum(-1), (~missing).sum(-1), 0)
    # The neighbour may be faulty itself, and noisier than it should be.
    return fraction, np.sqrt(robust.divide(np.maximum(misfit, 1), power, np.inf))
