"""What the residuals of a cube's window tell of its errors, taken only where they are needed.

Series are (frame, element), for the elements that are true in a (row, column) plane.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..on_demand import ndimage
from ..predict.residuals import clipped_variance
from ..predict.screen import Residuals
from ..stats import robust

_CHANCE = 3.0  # standard errors, beyond which a pixel or an element fits worse than the others
_WORTH_A_LOOK = 0.4  # of the excess that makes a candidate; an element as bad as that has more
_LEAST_FRAMES = 8  # in which an element's residuals tell anything
_AROUND = (7, (-2, -1, 1, 2))  # the frames and the columns around a sample
_LOCAL_CHANCE = 0.5  # two standard errors of the mean square of the 28 residuals there
_PRIOR = 4  # samples, for which the typical value counts among those


class Misfit(NamedTuple):
    """What a screen has `found` in a window, whose readings times `gain` are its values.

    The residuals of the elements `changed` have since moved by the series `change`. Those of the
    samples `predicted` tell nothing. The other bands' noise gives a residual the variance
    `leak`, and a row's residuals have `excess` times what noise explains. In each
    (frame, column) pixel the noise has `brighter` times its mean variance.
    """

    found: Residuals
    gain: Array
    changed: Array
    change: Array
    predicted: Array
    leak: Array
    excess: Array
    brighter: Array

    def series(self, elements: Array) -> Array:
        """Return the residuals of the repaired values."""
        residuals = self.found.of_elements(*np.nonzero(elements)) * self.gain[elements]
        residuals[:, self.changed[elements]] += self.change[:, elements[self.changed]]
        residuals[self.predicted[:, elements]] = np.nan
        return np.asarray(residuals)

    @property
    def offsets(self) -> Array:
        """The plane of the mean residuals."""
        return np.asarray(self.found.mean * self.gain)

    @property
    def pixels(self) -> Array:
        """The (frame, column) factor by which each pixel is predicted worse than noise explains."""
        worse = self.found.mean_squares.T / np.fmax(self.brighter, 1)
        return np.fmax(worse - _CHANCE * np.sqrt(2 / self.found.excess.shape[1]), 1).astype("f4")

    def judge(self, variance: Array, replaced: Array) -> tuple[Array, Array]:
        """Return the plane of what stays in each element's residuals beyond chance, as of a stripe
        or a drift; and for the elements `replaced`, the series of the factor by which their pixels
        or their surroundings are predicted worse.
        """
        screen, (rows, columns) = self.found.screen, np.nonzero(replaced)
        beside = np.clip(columns + np.array(_AROUND[1])[:, None], 0, replaced.shape[1] - 1)
        looked = (self.found.varying > _WORTH_A_LOOK) | (screen.left_out & ~replaced)
        looked[rows, beside] = True
        residuals, pixels = self.series(looked), self.pixels
        row, column = np.nonzero(looked)
        expected = variance[:, looked] + self.leak[looked] * self.brighter[:, column].astype("f4")
        expected *= self.excess[row, 0]
        if screen.predictor.raw:  # an offset is no error in counts
            residuals -= np.nan_to_num(robust.mean(residuals, 0)).astype("f4")
        ratios = robust.divide(np.square(residuals), expected)
        added = np.zeros(looked.shape, np.float32)
        added[looked] = _unexplained(ratios / pixels[:, column], expected)
        around = ratios[:, (np.cumsum(looked).reshape(looked.shape) - 1)[rows, beside]]
        total, count = (
            ndimage.uniform_filter1d(each.sum(1, dtype="f4"), _AROUND[0], 0) * _AROUND[0]
            for each in (np.nan_to_num(around), ~np.isnan(around))
        )
        local = (total + _PRIOR) / (count + _PRIOR) - _LOCAL_CHANCE
        return added, np.fmax(pixels[:, columns], local)


def _unexplained(ratios: Array, expected: Array) -> Array:
    """Return each element's variance beyond that `expected`, if its squared residuals prove any."""
    count = np.count_nonzero(~np.isnan(ratios), axis=0)
    some = (count >= _LEAST_FRAMES) & ((robust.mean(ratios, 0) - 1) * np.sqrt(count / 2) > _CHANCE)
    excess, added = clipped_variance(ratios[:, some], 0) - 1, np.zeros(count.shape, np.float32)
    added[some] = np.maximum(excess, 0) * robust.median(expected[:, some], 0)
    return np.nan_to_num(added)
