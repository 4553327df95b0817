"""What is expected of a camera, which decides what the ties leave open.

A smooth field on the ground can be traded for offsets and tilts that follow the drone's position,
and no tie notices. So each of a frame's own unknowns is taken to change little from one frame to
the next, beyond three causes: a trend in time; the airflow, which the offset follows; and a tilt
that keeps its compass direction when the camera turns, as the sun's does.

The unknowns are all offsets, then each drift of all frames, the terms of V, and the causes' sizes.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial.legendre import legvander

from ..codes import Array
from ..on_demand import sparse
from ..stats import robust
from ..thresholds import Thresholds
from .adjustment import ORDERS, PER_FRAME

_TREND_DEGREE = 4  # in time, which follows a camera's warming up
_LAGS = np.array([0.1, 1, 4, 16, 1e4])  # frames in which a camera follows the air
_CAUCHY = 2.385  # robust sigma: the usual width of this weight, 95 % efficient in normal noise
_FIRST_DRIFT = 0.1  # of the ties' RMS difference, a frame; with 0.03 a real flight settles too late
_HELD = 1e4  # the weight that keeps one frame's own unknowns at 0; any serves


def robust_weights(residuals: Array, sigma: Array | float) -> Array:
    """Cauchy's weights, with which a wrong match or a jump of the offset pulls at nothing."""
    return 1 / (sigma**2 + (residuals / _CAUCHY) ** 2)


class Priors:
    """The rows of a `design` that should give 0, in units of the ties' RMS difference.

    `own`, `terms` and `compass` are slices of the unknowns. The frames' `headings` turn their
    places to the ground, and `groups` numbers the sets of frames that ties join.
    """

    def __init__(
        self, times: Array, centres: Array, headings: Array, groups: Array, plane: tuple[int, int]
    ) -> None:
        frames, self._measured = len(times), np.diff(groups) == 0
        self._gaps = np.fmax(robust.divide(np.diff(times), robust.median(np.diff(times))), 1)
        trends, airflow = _courses(centres, self._gaps)
        shared = np.c_[np.zeros((PER_FRAME * frames, len(ORDERS))), _compass(headings, plane)]
        courses = np.c_[np.kron(np.eye(PER_FRAME), trends), np.kron(np.eye(PER_FRAME, 1), airflow)]
        each, own = sparse.identity(frames, format="csr"), len(shared)
        steps = sparse.block_diag([each[1:] - each[:-1]] * PER_FRAME)
        # No tie knows the common level, or tells the frames' common drift from V.
        middle = sparse.block_diag([each[frames // 2]] * PER_FRAME)
        rows = [[steps, -steps @ shared, -steps @ courses], [middle, -middle @ shared, None]]
        changes = sparse.bmat(rows)
        unknowns = changes.shape[1]
        self.design = sparse.vstack([changes, sparse.eye(unknowns - own, unknowns, own)]).tocsr()
        self.own, self.terms = slice(own), slice(own, own + len(ORDERS))
        self.compass = slice(self.terms.stop, self.terms.stop + 2)
        self._degrees, self._responses = np.arange(trends.shape[1]) + 1, airflow.shape[1]
        self._followed = slice(unknowns - self._responses, unknowns - 2)  # but the position's

    def first_weights(self) -> Array:
        """Return weak weights of the design's rows."""
        steps = np.outer([1, *[_FIRST_DRIFT**-2] * (PER_FRAME - 1)], 1 / self._gaps)
        return self._weights(steps, 1, np.ones(PER_FRAME), _FIRST_DRIFT)

    def weights(self, values: Array, sigma: float, limits: Thresholds) -> Array:
        """Return the weights that the unknowns' `values` bear out, with ties of robust `sigma`."""
        series, roots = values[self.own].reshape(PER_FRAME, -1), np.sqrt(self._gaps)
        steps = (self.design @ values)[: PER_FRAME * len(roots)].reshape(PER_FRAME, -1) / roots
        left, whole = np.where(self._measured, [steps, np.diff(series) / roots], np.nan)
        # A fit to few steps leaves too little of them, but their differences show their scatter.
        scatter = np.fmax(robust.sigma(left, centre=0), robust.noise(whole))
        scatter = np.fmax(scatter, limits.least_drift * sigma)
        # Any lag, along either axis, may hold all the response that was seen, or that could hide.
        response = np.sum(values[self._followed] ** 2) + scatter[0] ** 2 / series.shape[1]
        sizes = series.std(1)
        sizes[1:] = np.linalg.norm(sizes[1:])
        return self._weights(
            robust_weights(steps, scatter[:, None]) / self._gaps,
            max(float(np.linalg.norm(values[self.terms][ORDERS > 1])), sigma),
            np.maximum(sizes, sigma),
            np.sqrt(response / 2),
        )

    def _weights(self, steps: Array, vignetting: float, trends: Array, airflow: float) -> Array:
        """Join the weights of the `steps` to those that the other standard deviations give."""
        by_degree = np.outer(trends, 1 / self._degrees).ravel()
        sigmas = np.r_[vignetting / ORDERS, 1, 1, by_degree, [airflow] * self._responses]
        return np.asarray(np.r_[steps.ravel(), [_HELD] * PER_FRAME, sigmas**-2.0])


def _compass(headings: Array, plane: tuple[int, int]) -> Array:
    """Return the own unknowns of a rise of 1 over a frame's longer side, to east and to south."""
    rows, columns = np.array(plane) / max(plane) / np.sqrt(12)  # the RMS of such a rise
    tilts = np.outer(headings.conj(), [1, 1j])
    return np.vstack([0 * tilts.real, tilts.real * columns, tilts.imag * rows, 0 * tilts.real])


def _courses(centres: Array, gaps: Array) -> tuple[Array, Array]:
    """Return the (frame, course) trends, and the velocities that a camera feels with each lag.

    The slowest of those is the position itself. So a camera that is seen to follow the air proves
    no compass tilt that its response could hide.
    """
    elapsed = np.r_[0, gaps.cumsum()]
    trends = legvander(2 * elapsed / elapsed[-1] - 1, _TREND_DEGREE)
    felt = [np.zeros(len(_LAGS), complex)]
    for velocity, gap in zip(np.diff(centres) / gaps, gaps):
        felt.append(velocity + (felt[-1] - velocity) * np.exp(-gap / _LAGS))
    airflow = [_beyond(trends, np.c_[each.real, each.imag]) for each in np.transpose(felt)]
    return _beyond(trends[:, :1], trends[:, 1:]), np.hstack(airflow)


def _beyond(known: Array, courses: Array) -> Array:
    """Return what `courses` add to the `known` ones, as uncorrelated columns with an RMS of 1."""
    columns = np.linalg.qr(np.c_[known, courses])[0]
    return np.asarray(columns[:, known.shape[1] :] * np.sqrt(len(known)))
