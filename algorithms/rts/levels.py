"""The levels between which a series jumps: a mixture of normal distributions of one width."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..stats.robust import divide
from ..thresholds import Thresholds

MOST_LEVELS = 4
# These four only spare work that would change next to nothing.
_EXPLAINED = 1.15  # a width within this factor of the expected noise leaves no level to find
CLEAR_SEPARATION = 8.0  # widths; between such levels the first cut is already right
# In widths. A value so far from one level, or from each of several, may belong to a further one.
_FIRST_STRAY, STRAY = 3.3, 4.2
_REFINEMENTS = 4


class Levels(NamedTuple):
    """(series, level) `values` and `fractions`, commonest first. Unused levels have 0."""

    values: Array
    fractions: Array
    width: Array

    @property
    def number(self) -> Array:
        """How many levels each series has."""
        return np.count_nonzero(self.fractions, axis=1)

    def nearest(self, series: Array) -> Array:
        """Return the likeliest level of each of (series, frame)."""
        return _log_densities(np.nan_to_num(series), self).argmax(0)

    def at(self, state: Array) -> Array:
        """Return the value of each (series, frame) `state`."""
        return np.take_along_axis(self.values, state, 1)

    def take(self, which: Array) -> Levels:
        """Return the levels of some of the series."""
        return Levels(self.values[which], self.fractions[which], self.width[which])


def fit_levels(
    series: Array,
    noise: Array,
    limits: Thresholds,
    *,
    penalty: Array | float | None = None,
) -> Levels:
    """Fit (series, frame) values, leaving out NaN. `noise` is the width expected of each series.

    Levels are added one by one, each by the best cut through the sorted values, and kept if they
    are distinct and raise the log-likelihood by `penalty`, by default `limits.new_level`.
    """
    ordered = np.sort(series, 1)
    known = ~np.isnan(ordered)
    count = known.sum(1)
    centre = np.nan_to_num(np.take_along_axis(ordered, count[:, None] // 2 * known[:, :1], 1))
    unit = np.maximum(noise, 1e-30)[:, None]
    ordered = np.clip(np.where(known, (ordered - centre) / unit, 0), -1e6, 1e6).astype(np.float32)
    sums = np.pad(np.cumsum(ordered, 1, np.float64), ((0, 0), (1, 0)))
    squares = np.einsum("ij,ij->i", ordered, ordered, dtype=np.float64)

    shape = len(series), MOST_LEVELS
    best = Levels(np.zeros(shape), np.zeros(shape), np.ones(len(series)))
    best_score = np.full(len(series), -np.inf)
    active = np.arange(len(series))
    penalties = np.broadcast_to(limits.new_level if penalty is None else penalty, len(series))
    edges = np.stack([np.zeros_like(count), count], 1)
    for number in range(1, MOST_LEVELS + 1):
        if not active.size:
            break
        if number > 1:
            edges = _cut(sums[active], squares[active], edges)
        fit = _from_edges(sums[active], squares[active], edges)
        close = np.flatnonzero(~are_distinct(fit, CLEAR_SEPARATION))
        if close.size:
            some = active[close]
            for whole, part in zip(fit, _refined(ordered[some], known[some], fit.take(close))):
                whole[close] = part
        likelihood, worst = _likelihood(ordered[active], known[active], fit)
        score = np.where(
            are_distinct(fit, limits.separation), likelihood - penalties[active] * number, -np.inf
        )
        better = score > best_score[active]
        chosen = active[better]
        best_score[chosen], best.width[chosen] = score[better], fit.width[better]
        best.values[chosen, :number] = fit.values[better]
        best.fractions[chosen, :number] = fit.fractions[better]
        stray = better & (worst > (STRAY if number > 1 else _FIRST_STRAY))
        worth_more = (count[active] > 2 * number) & (stray | (fit.width > _EXPLAINED))
        active, edges = active[worth_more], edges[worth_more]
    order = np.argsort(-best.fractions, 1, kind="stable")
    values, fractions = (np.take_along_axis(part, order, 1) for part in best[:2])
    return Levels(values * unit + centre, fractions, best.width * unit[:, 0])


def _width(squares: Array, count: Array) -> Array:
    """Half the expected noise is the least: the steps of rounded data are not levels."""
    return np.sqrt(np.maximum(squares / np.maximum(count, 1), 0.25))


def _from_edges(sums: Array, squares: Array, edges: Array) -> Levels:
    sizes = np.diff(edges)
    values = divide(np.diff(np.take_along_axis(sums, edges, 1)), sizes, 0)
    count = edges[:, -1]
    width = _width(squares - (sizes * values**2).sum(1), count)
    return Levels(values, np.maximum(sizes, 1e-9) / np.maximum(count, 1)[:, None], width)


def _cut(sums: Array, squares: Array, edges: Array) -> Array:
    """Add the edge that best raises the likelihood, counting the cost of naming a level."""
    at = np.arange(sums.shape[1])
    group = np.zeros(sums.shape, np.intp)
    for inner in edges.T[1:-1]:
        group += at >= inner[:, None]
    group += np.arange(len(edges))[:, None] * edges.shape[1]
    low, high = edges.take(group), edges.take(group + 1)
    at_edges = np.take_along_axis(sums, edges, 1)
    below, above = np.maximum(at - low, 1), np.maximum(high - at, 1)
    gap = (at_edges.take(group + 1) - sums) / above
    gap -= (sums - at_edges.take(group)) / below
    count = edges[:, -1:]
    within = _from_edges(sums, squares, edges).width[:, None] ** 2 * count
    width = _width(within - gap**2 * below * above / (below + above), count)
    entropy = np.arange(len(at) + 2) * np.log(np.maximum(np.arange(len(at) + 2), 1))
    gain = entropy[below] + entropy[above] - entropy[below + above] - count * np.log(width)
    # Shaving off the last value is the cheapest cut of all, and must not hide a real one.
    gain[(np.minimum(below, above) < 3) & (gap < 3.5 * width)] -= 1e6
    gain[(at <= low) | (at >= high)] = -np.inf
    return np.sort(np.c_[edges, np.minimum(gain.argmax(1), count[:, 0])], 1)


def _log_densities(series: Array, fit: Levels) -> Array:
    """Return (level, series, frame), up to a constant."""
    with np.errstate(divide="ignore"):
        prior = np.log(fit.fractions.T / fit.width)[..., None].astype(np.float32)
    densities = series - fit.values.T[..., None].astype(np.float32)
    densities /= fit.width[:, None].astype(np.float32)
    densities *= densities
    densities *= -0.5
    return densities + prior


def _beliefs(series: Array, fit: Levels) -> tuple[Array, Array, Array]:
    """Return the (level, series, frame) densities over their largest, their sum, and its log."""
    belief = _log_densities(series, fit)
    top = belief.max(0)
    belief -= top
    np.exp(np.maximum(belief, -30, out=belief), out=belief)
    return belief, belief.sum(0), top


def _refined(series: Array, known: Array, fit: Levels) -> Levels:
    """Run a few steps of expectation-maximisation."""
    count = known.sum(1)
    for _ in range(_REFINEMENTS):
        belief, total = _beliefs(series, fit)[:2]
        belief *= known / total
        sizes = belief.sum(2).T + 1e-9
        values = np.einsum("kij,ij->ik", belief, series) / sizes
        residuals = series - values.T[..., None].astype(np.float32)
        width = _width(np.einsum("kij,kij->i", belief * residuals, residuals), count)
        fit = Levels(values, sizes / np.maximum(count, 1)[:, None], width)
    return fit


def _likelihood(series: Array, known: Array, fit: Levels) -> tuple[Array, Array]:
    """Return the log-likelihood, and how many widths the worst value lies from every level."""
    _, total, top = _beliefs(series, fit)
    residuals = np.abs(series - fit.values.T[..., None].astype(np.float32)).min(0) * known
    worst = residuals.max(1, initial=0) / fit.width
    return ((top + np.log(total)) * known).sum(1, np.float64), worst


def are_distinct(fit: Levels, separation: float) -> Array:
    """Tell in which series no two levels are within `separation` widths."""
    gaps = np.diff(np.sort(fit.values, 1), axis=1)
    return ~(gaps < separation * fit.width[:, None]).any(1)
