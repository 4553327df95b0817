"""One reweighted least-squares fit of the ties and the priors. See docs/methods-cameras.md."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..codes import Array
from ..on_demand import sparse, sparse_linalg
from ..stats import robust
from ..thresholds import Thresholds
from .adjustment import ORDERS, PER_FRAME, SHAPES, Adjustment, frame_design, term_design
from .priors import Priors, robust_weights
from .ties import Ties

_REWEIGHTINGS = 7
_FIRST_SIGMA = 0.1  # of the ties' RMS difference, so that the priors start weak
_LEAST_SIGMA = 1e-4  # of the ties' RMS difference, for frames without noise
_TIES_AT_ONCE = 1 << 14
_COLUMNS_AT_ONCE = 32  # of the inverse


class _Solver:
    """Solves normal equations that are sparse in their first `own` unknowns.

    The others concern all frames. They would fill a sparse factor, so they are eliminated apart.
    """

    def __init__(self, normal: Any, own: int) -> None:
        options, mixed = {"SymmetricMode": True}, normal[:own, own:].toarray()
        self._sparse = sparse_linalg.splu(normal[:own, :own], "MMD_AT_PLUS_A", 0, options=options)
        self._coupling = self._sparse.solve(mixed)
        self._schur = normal[own:, own:].toarray() - mixed.T @ self._coupling

    def solve(self, right: Array) -> Array:
        own, others = np.split(right, [len(self._coupling)])
        shared = np.linalg.solve(self._schur, others - self._coupling.T @ own)
        return np.concatenate([self._sparse.solve(own) - self._coupling @ shared, shared])


class _Causes(NamedTuple):
    """The unknowns' `values`, and their (unknown, cause) `covariances` C in the free fit.

    Their own covariance is the free fit's less C `precision` C'.
    """

    values: Array
    covariances: Array
    precision: Array
    compass_tilt: float


def adjust(
    ties: Ties, priors: Priors, plane: tuple[int, int], limits: Thresholds, *, errors: bool = True
) -> Adjustment:
    """Fit the frames' offsets and vignetting to `ties` that differ.

    Without `errors` those of the offsets are NaN, which saves much of a long flight's time.
    """
    frames, size = priors.own.stop // PER_FRAME, np.sqrt(np.mean(ties.difference**2))
    # In units of `size`, no constant depends on the unit of the frames.
    differences = ties.difference / size
    shading = np.c_[term_design(ties, plane), priors.misfits(ties)]
    between = frame_design(ties, plane, frames)
    # The patches of one pair share its errors, and together count as only a few.
    worth = np.minimum(limits.pair_worth / np.bincount(ties.pair), 1)[ties.pair]
    weights, prior_weights = worth / _FIRST_SIGMA**2, priors.first_weights()
    unknowns = priors.causes.stop
    for _ in range(_REWEIGHTINGS):
        normal, right = _normal_equations(between, shading, weights, differences)
        normal.resize(unknowns, unknowns)  # no tie knows of the trends and the causes
        normal += priors.design.T @ sparse.diags(prior_weights) @ priors.design
        solver = _Solver(normal.tocsc(), priors.own.stop)
        free = solver.solve(np.pad(right, (0, unknowns - len(right))))
        causes = _weigh_causes(free, solver, priors, limits)
        values = causes.values
        own, shared = np.split(values[: len(right)], [priors.own.stop])
        residuals = differences - between @ own - shading @ shared
        sigma = max(float(robust.sigma(residuals, centre=0)), _LEAST_SIGMA)
        weights = worth * robust_weights(residuals, sigma)
        prior_weights = priors.weights(values, sigma, limits)

    # The mean of each drift belongs to V.
    to_terms = np.eye(unknowns, len(ORDERS), -priors.terms.start)
    to_terms[frames : priors.own.stop] = SHAPES.repeat(frames, 0) / frames
    series = own.reshape(PER_FRAME, frames)
    series = series - series.mean(1, keepdims=True)

    def covariance(contrasts: Array) -> Array:
        """Return the expected products of the errors of (unknown, contrast) sums of the values."""
        with_causes = contrasts.T @ causes.covariances
        known = with_causes @ causes.precision @ with_causes.T
        return np.asarray(size**2 * (contrasts.T @ solver.solve(contrasts) - known))

    return Adjustment(
        plane,
        size * series[0],
        size * values @ to_terms,
        size * series[1:].T,
        _offset_errors(covariance, frames, unknowns) if errors else np.full(frames, np.nan),
        covariance(to_terms),
        size * causes.compass_tilt,
    )


def _weigh_causes(free: Array, solver: _Solver, priors: Priors, limits: Thresholds) -> _Causes:
    """Apply the hypotheses about the causes to a fit that has left them `free`.

    The ground could have made a compass tilt, so one that is not proven is held at 0. The errors
    always allow for one, and include what holding it has moved.
    """
    covariances = solver.solve(np.eye(len(free), len(free[priors.causes]), -priors.causes.start))
    sizes, covariance = free[priors.causes], covariances[priors.causes]
    offsets = free[: priors.own.stop // PER_FRAME]
    pull, precision = _averaged(sizes, covariance, priors.hypotheses(offsets, compass=True))
    tilt = (sizes - covariance @ pull)[:2]
    tilt_covariance = (covariance - covariance @ precision @ covariance)[:2, :2]
    if tilt @ np.linalg.solve(tilt_covariance, tilt) > limits.compass_tilt**2:
        return _Causes(free - covariances @ pull, covariances, precision, float(np.hypot(*tilt)))
    held = _averaged(sizes, covariance, priors.hypotheses(offsets, compass=False))[0]
    precision -= np.outer(held - pull, held - pull)
    return _Causes(free - covariances @ held, covariances, precision, 0.0)


def _averaged(sizes: Array, covariance: Array, hypotheses: Array) -> tuple[Array, Array]:
    """Return the `pull` and `precision` of all hypotheses, each weighted by its likelihood.

    A hypothesis observes that the causes are 0, with its standard deviations as errors. That moves
    the unknowns by -C pull, and their covariance by -C precision C', as in a Kalman filter.
    """
    totals = covariance + hypotheses[:, None] ** 2 * np.eye(len(sizes))
    precisions = np.linalg.inv(totals)
    pulls = precisions @ sizes
    log_likelihoods = -(pulls @ sizes + np.linalg.slogdet(totals)[1]) / 2
    odds = np.exp(log_likelihoods - log_likelihoods.max())
    between = np.cov(pulls.T, aweights=odds, bias=True)
    return np.average(pulls, 0, odds), np.average(precisions, 0, odds) - between


def _normal_equations(
    between: Any, shading: Array, weights: Array, differences: Array
) -> tuple[Any, Array]:
    weighted = between.T @ sparse.diags(weights)
    mixed = weighted @ shading
    parts = (
        np.s_[first : first + _TIES_AT_ONCE] for first in range(0, len(weights), _TIES_AT_ONCE)
    )
    shared = sum(shading[part].T * weights[part] @ shading[part] for part in parts)
    blocks = [[weighted @ between, mixed], [mixed.T, shared]]
    right = np.r_[weighted @ differences, weights * differences @ shading]
    return sparse.bmat([[sparse.csr_matrix(each) for each in row] for row in blocks]), right


def _offset_errors(covariance: Callable[[Array], Array], frames: int, unknowns: int) -> Array:
    """Return the standard error of each offset less the mean offset."""
    variances = []
    for first in range(0, frames, _COLUMNS_AT_ONCE):
        contrasts = np.eye(unknowns, min(_COLUMNS_AT_ONCE, frames - first), -first)
        contrasts[:frames] -= 1 / frames
        variances.append(covariance(contrasts).diagonal())
    return np.asarray(np.sqrt(np.abs(np.concatenate(variances))))
