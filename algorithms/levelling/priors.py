"""What is expected of a camera, which decides what the ties leave open.

A smooth field on the ground can be traded for offsets and tilts that follow the drone's position,
and no tie notices. So each of a frame's own unknowns is taken to change little from one frame to
the next, beyond a trend in time, a response to the airflow, and a tilt that keeps its compass
direction when the camera turns, as the sun's does.

The unknowns are the offsets, each drift of all frames, the terms of V, the multiples of the
misfits, and the sizes of the trends, the responses and the tilt.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial.legendre import legvander

from ..codes import Array
from ..on_demand import sparse
from ..stats import robust
from ..thresholds import Thresholds
from .adjustment import ORDERS, PER_FRAME
from .thumbnails import binning
from .ties import Ties

_TREND_DEGREE = 4  # in time, which follows a camera's warming up
_LAGS = np.array([0.1, 1, 4, 16, 64])  # frames in which a camera follows the air: up to minutes
_PER_LAG = 3  # causes: the velocity along two axes, and the speed
_STRENGTHS = 0.5 ** np.arange(-2, 4)  # of that response, in standard deviations of the offsets
_OPEN = 10.0  # of the ties' RMS difference: a standard deviation that leaves an unknown free
_MISFITS = 4  # the columns of `Priors.misfits`
_BEND = 45.0  # degrees between two moves: half the corner at a flight line's end
_CAUCHY = 2.385  # robust sigma: the usual width of this weight, 95 % efficient in normal noise
_FIRST_DRIFT = 0.1  # of the ties' RMS difference, a frame; with 0.03 a real flight settles too late
_HELD = 1e4  # the weight that keeps one frame's own unknowns at 0; any serves


def robust_weights(residuals: Array, sigma: Array | float) -> Array:
    """Cauchy's weights, with which a wrong match or a jump of the offset pulls at nothing."""
    return 1 / (sigma**2 + (residuals / _CAUCHY) ** 2)


class Priors:
    """The rows of a `design` that should give 0, in units of the ties' RMS difference.

    `own`, `terms` and `causes` are slices of the unknowns. The causes are those that compete for
    offsets which follow the position: the compass tilt along two axes, and then the airflow. The
    frames' `headings` turn their places to the ground, and `groups` numbers the tied sets.
    """

    def __init__(
        self, times: Array, centres: Array, headings: Array, groups: Array, plane: tuple[int, int]
    ) -> None:
        frames, self._measured = len(times), np.diff(groups) == 0
        self._gaps = np.fmax(robust.divide(np.diff(times), robust.median(np.diff(times))), 1)
        self._centres, self._headings, self._side = centres, headings, max(plane) / binning(plane)
        self._turning = self._measured & _in_turns(centres)
        trends, airflow = _trends(self._gaps), _airflow(centres, self._gaps)
        series = np.eye(PER_FRAME)
        courses = np.c_[np.kron(series, trends), np.kron(series[:, 1:], airflow)]
        causes = np.c_[_compass(headings, plane), np.kron(series[:, :1], airflow)]
        own = PER_FRAME * frames
        unexplained = sparse.hstack(
            [
                sparse.identity(own),
                sparse.csr_matrix((own, len(ORDERS) + _MISFITS)),
                -np.c_[courses, causes],
            ]
        )
        each, unknowns = sparse.identity(frames, format="csr"), unexplained.shape[1]
        steps = sparse.block_diag([each[1:] - each[:-1]] * PER_FRAME)
        # No tie knows the common level, or tells the frames' common drift from V.
        middle = sparse.block_diag([each[frames // 2]] * PER_FRAME)
        rows = steps @ unexplained, middle @ unexplained, sparse.eye(unknowns - own, unknowns, own)
        self.design = sparse.vstack(rows).tocsr()
        self.own, self.terms = slice(own), slice(own, own + len(ORDERS))
        self.causes = slice(unknowns - causes.shape[1], unknowns)

    def misfits(self, ties: Ties) -> Array:
        """Return (patch, shape) differences that are fitted but not removed from the frames.

        Without them, the fit would buy a slightly better agreement with kelvins on the ground. It
        would use a gradient, since a lens's distortion puts a patch's two views a little apart,
        and a saddle, to mimic one in the frames that keeps its compass direction.
        """
        frames, places = ties.frames[ties.pair], ties.places / self._side
        ground = self._centres[frames] / self._side + self._headings[frames] * places
        squares = self._headings**2 - np.mean(self._headings**2)  # their mean belongs to V
        shapes = np.array(
            [each[:, 0] - each[:, 1] for each in (ground, squares[frames] * places**2)]
        )
        return np.asarray(np.r_[shapes.real, shapes.imag].T)

    def first_weights(self) -> Array:
        """Return weak weights of the design's rows."""
        steps = np.outer([1, *[_FIRST_DRIFT**-2] * (PER_FRAME - 1)], 1 / self._gaps)
        return self._weights(steps, 1, np.ones(PER_FRAME))

    def weights(self, values: Array, sigma: float, limits: Thresholds) -> Array:
        """Return the weights that the unknowns' `values` bear out, with ties of robust `sigma`."""
        series, roots = values[self.own].reshape(PER_FRAME, -1), np.sqrt(self._gaps)
        steps = (self.design @ values)[: PER_FRAME * len(roots)].reshape(PER_FRAME, -1) / roots
        left, whole = np.where(self._measured, [steps, np.diff(series) / roots], np.nan)
        # A fit to few steps leaves too little of them, but their differences show their scatter.
        scatter = np.fmax(robust.sigma(left, centre=0), robust.noise(whole))
        scatter = np.fmax(scatter, limits.least_drift * sigma)[:, None]
        # The few steps in turns decide a gradient across the lines, and a camera may jump in each.
        in_turns = np.sqrt(np.sum((steps * self._turning) ** 2, 1) / max(self._turning.sum(), 1))
        scatter = np.maximum(scatter, np.outer(in_turns, self._turning))
        sizes = series.std(1)
        sizes[1:] = np.linalg.norm(sizes[1:])  # one drift alone would shrink its own prior to 0
        return self._weights(
            robust_weights(steps, scatter) / self._gaps,
            max(float(np.linalg.norm(values[self.terms][ORDERS > 1])), sigma),
            np.maximum(sizes, sigma),
        )

    def hypotheses(self, offsets: Array, *, compass: bool) -> Array:
        """Return the (hypothesis, cause) standard deviations, with or without a `compass` tilt.

        They differ in how strongly the camera follows the air, and in the shortest of its lags.
        """
        lags = np.triu(np.ones((len(_LAGS),) * 2))
        lags = np.repeat(lags / np.sqrt(lags.sum(1, keepdims=True)), _PER_LAG, 1)
        airflow = np.kron(offsets.std() * _STRENGTHS[:, None], lags)
        return np.asarray(np.c_[np.full((len(airflow), 2), float(compass)), airflow])

    def _weights(self, steps: Array, vignetting: float, sizes: Array) -> Array:
        """Join the weights of the `steps` to those that the other standard deviations give.

        A trend or a response to the air may be as large as the `sizes` of what it is to explain.
        """
        trends = np.outer(sizes, 1 / np.arange(1, _TREND_DEGREE + 1)).ravel()
        airflow = np.repeat(sizes[1:] / np.sqrt(len(_LAGS)), len(_LAGS) * _PER_LAG)
        causes = np.full(self.causes.stop - self.causes.start, _OPEN)
        sigmas = np.r_[vignetting / ORDERS, [_OPEN] * _MISFITS, trends, airflow, causes]
        return np.asarray(np.r_[steps.ravel(), [_HELD] * PER_FRAME, sigmas**-2.0])


def _in_turns(centres: Array) -> Array:
    """Return a boolean array of the steps between frames that begin or end at a bend."""
    moves = np.diff(centres)
    bends = np.abs(np.angle(moves[1:] * moves[:-1].conj(), deg=True)) > _BEND
    return np.asarray(np.r_[bends, False] | np.r_[False, bends])


def _trends(gaps: Array) -> Array:
    """Return (frame, degree) polynomials of the time, each with an RMS of 1."""
    elapsed, degrees = np.r_[0, gaps.cumsum()], np.arange(1, _TREND_DEGREE + 1)
    polynomials = legvander(2 * elapsed / elapsed[-1] - 1, _TREND_DEGREE)
    return np.asarray(polynomials[:, degrees] * np.sqrt(2 * degrees + 1))


def _compass(headings: Array, plane: tuple[int, int]) -> Array:
    """Return the own unknowns of a rise of 1 over a frame's longer side, to east and to south."""
    rows, columns = np.array(plane) / max(plane) / np.sqrt(12)  # the RMS of such a rise
    tilts = np.outer(headings.conj(), [1, 1j])
    return np.vstack([0 * tilts.real, tilts.real * columns, tilts.imag * rows, 0 * tilts.real])


def _airflow(centres: Array, gaps: Array) -> Array:
    """Return the (frame, cause) velocity and speed that a camera feels with each of `_LAGS`.

    A long lag makes of the velocity nearly the position, which is how a compass tilt shows too.
    """
    velocities = np.diff(centres) / gaps
    velocities /= np.sqrt(np.mean(np.abs(velocities) ** 2)) or 1
    felt = [np.zeros((len(_LAGS), _PER_LAG))]
    for air, gap in zip(np.c_[velocities.real, velocities.imag, np.abs(velocities) - 1], gaps):
        felt.append(air + (felt[-1] - air) * np.exp(-gap / _LAGS)[:, None])
    return np.reshape(felt, (len(centres), -1))
