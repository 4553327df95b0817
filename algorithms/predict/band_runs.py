"""The run of adjacent bands that fits its spectrum worst, as a cluster of faulty elements does.

Such bands predict each other's fault, so a run is judged as a whole. With P the inverse covariance
and g = P x, leaving out the bands S lowers a spectrum's chi-square by g[S] inv(P[S, S]) g[S].
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..codes import Array

_MOST = (0.25, 2)  # outliers in a pixel: the fraction of its bands, or so many if that is more
_LONGEST = 12  # bands in a run; the work grows with it
_FURTHER = 0.5  # of the fall that makes an outlier, for each further band of a run
_CACHED = 1 << 15  # samples treated at a time


def most_outliers(bands: int) -> int:
    """Return how many of a spectrum's bands the others can still prove wrong."""
    return max(int(_MOST[0] * bands), _MOST[1])


def longest_run(bands: int) -> int:
    """Return how many adjacent bands are judged together."""
    return min(most_outliers(bands), _LONGEST)


class BandRuns(NamedTuple):
    """For each first band, the inverse Cholesky factor of P over the longest run. Its rows split g
    into what each further band adds.
    """

    whitening: Array

    @classmethod
    def of(cls, precision: Array) -> BandRuns:
        """Prepare the runs of a (band, band) inverse covariance."""
        bands, longest = len(precision), longest_run(len(precision))
        padded = np.eye(bands + longest)
        padded[:bands, :bands] = precision
        at = np.arange(bands)[:, None] + np.arange(longest)
        factors = np.linalg.cholesky(padded[at[..., None], at[:, None]])
        return cls(np.linalg.inv(factors).astype(np.float32))

    def worst(self, gradients: Array, total: Array, noise: Array, sigmas: float) -> Array:
        """Mark in each (pixel, band) g the run that most lowers the pixel's `total` chi-square.

        Its first band must lower it by `sigmas` squared, in units of its `noise`. Each further one
        must by half of that, also in units of the misfit that stays, which may be another fault's.
        """
        bands, longest, _ = self.whitening.shape
        worst, further = np.empty(gradients.shape, bool), np.arange(longest)[:, None]
        step = _CACHED // bands + 1
        for part in (np.s_[at : at + step] for at in range(0, len(total), step)):
            falls = self._falls(gradients[part].T, sigmas**2 * noise[part].T)
            most = falls.max(0)
            misfit = np.maximum((total[part] - most) / (bands - 1 - further), noise[part].mean(1))
            most = most - further * _FURTHER * sigmas**2 * misfit
            last = most.argmax(0)
            place = np.arange(bands) - falls[:, last, np.arange(len(last))].argmax(0)[:, None]
            worst[part] = (place >= 0) & (place <= last[:, None]) & (most.max(0) > 0)[:, None]
        return worst

    def _falls(self, gradients: Array, costs: Array) -> Array:
        """Return the (first band, further bands, pixel) falls in chi-square, less the `costs`."""
        longest = self.whitening.shape[1]
        padded = np.ascontiguousarray(np.pad(gradients, ((0, longest - 1), (0, 0))))
        falls = np.square(self.whitening @ sliding_window_view(padded, longest, 0).swapaxes(1, 2))
        falls[:, 0] -= costs
        for further in range(1, longest):
            falls[:, further] += falls[:, further - 1]
        return np.asarray(falls)
