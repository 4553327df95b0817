"""One reweighted least-squares fit of the ties and the priors. See docs/methods-cameras.md."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..codes import Array
from ..on_demand import sparse, sparse_linalg
from ..stats import robust
from ..thresholds import Thresholds
from .adjustment import PER_FRAME, SHAPES, Adjustment, frame_design, term_design
from .priors import Priors, robust_weights
from .ties import Ties

_REWEIGHTINGS = 7
_FIRST_SIGMA = 0.1  # of the ties' RMS difference, so that the priors start weak
_LEAST_SIGMA = 1e-4  # of the ties' RMS difference, for frames without noise
_COLUMNS_AT_ONCE = 128  # of the inverse


def adjust(
    ties: Ties, priors: Priors, plane: tuple[int, int], limits: Thresholds, *, errors: bool = True
) -> Adjustment:
    """Fit the frames' offsets and vignetting to `ties` that differ.

    The ground could have made a compass tilt, so one that is not proven is held at 0. What that
    moves joins the standard errors. Without `errors` those of the offsets are NaN, which is faster.
    """
    frames, size = priors.own.stop // PER_FRAME, np.sqrt(np.mean(ties.difference**2))
    # In units of `size`, no constant depends on the unit of the frames.
    differences = ties.difference / size
    between, shading = frame_design(ties, plane, frames), term_design(ties, plane)
    # The patches of one pair share its errors, and together count as only a few.
    worth = np.minimum(limits.pair_worth / np.bincount(ties.pair), 1)[ties.pair]
    weights, prior_weights = worth / _FIRST_SIGMA**2, priors.first_weights()
    compass = priors.compass
    for _ in range(_REWEIGHTINGS):
        solver: Any = None  # or two factorisations are in memory at once
        normal, right = _normal_equations(between, shading, weights, differences)
        solver = _factored(normal, priors.design, prior_weights)
        free = solver.solve(np.pad(right, (0, solver.shape[0] - len(right))))
        with_compass = solver.solve(np.eye(len(free), 2, -compass.start))  # covariances
        pull = np.linalg.solve(with_compass[compass], free[compass])
        proven = free[compass] @ pull > limits.compass_tilt**2
        values = free if proven else free - with_compass @ pull
        residuals = differences - between @ values[priors.own] - shading @ values[priors.terms]
        sigma = max(float(robust.sigma(residuals, centre=0)), _LEAST_SIGMA)
        weights = worth * robust_weights(residuals, sigma)
        prior_weights = priors.weights(values, sigma, limits)

    # The mean of each drift belongs to V.
    to_terms = np.eye(len(values), shading.shape[1], -priors.terms.start)
    to_terms[frames : priors.own.stop] = SHAPES.repeat(frames, 0) / frames
    series, moved = values[priors.own].reshape(PER_FRAME, frames), free - values
    series = series - series.mean(1, keepdims=True)
    variances = _offset_variances(solver, frames) if errors else np.nan
    covariance = to_terms.T @ solver.solve(to_terms) + np.outer(*[moved @ to_terms] * 2)
    return Adjustment(
        plane,
        size * series[0],
        size * values @ to_terms,
        size * series[1:].T,
        size * np.sqrt(variances + (moved[:frames] - moved[:frames].mean()) ** 2),
        size**2 * covariance,
        float(size * np.hypot(*free[compass]) * proven),
    )


def _normal_equations(
    between: Any, shading: Array, weights: Array, differences: Array
) -> tuple[Any, Array]:
    weighted = shading * weights[:, None]
    mixed = between.T @ weighted
    blocks = [[between.T @ sparse.diags(weights) @ between, mixed], [mixed.T, shading.T @ weighted]]
    right = np.r_[between.T @ (weights * differences), differences @ weighted]
    return sparse.bmat([[sparse.csr_matrix(each) for each in row] for row in blocks]), right


def _factored(normal: Any, priors: Any, weights: Array) -> Any:
    """Add the `priors` to the ties' normal matrix, which knows nothing of the causes."""
    normal.resize(priors.shape)
    matrix = normal + priors.T @ sparse.diags(weights) @ priors
    return sparse_linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})


def _offset_variances(solver: Any, frames: int) -> Array:
    """Return the variance of each offset less the mean offset."""
    unknowns, variances = solver.shape[0], []
    for first in range(0, frames, _COLUMNS_AT_ONCE):
        contrasts = np.eye(unknowns, min(_COLUMNS_AT_ONCE, frames - first), -first)
        contrasts[:frames] -= 1 / frames
        variances.append((contrasts * solver.solve(contrasts)).sum(0))
    return np.asarray(np.abs(np.concatenate(variances)))
