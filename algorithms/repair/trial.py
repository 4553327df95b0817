"""The error of a fill: each element's own weighted sum is tried on good elements nearby.

So a cluster, a dead column and a missing band each get the error of their own case.

For a wholly masked band the sum is moved along the spectrum, which is only a rough guide: on single
bands of Jasper Ridge it gives 0.3 to 16 times the true error.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..detect.survey import Scene
from ..on_demand import sparse
from ..stats import robust
from ..stats.gain_offset import GainOffset
from .fill import Fill
from .spectral_axis import SpectralAxis

_MOVES = (2, 32)  # for each element
_LEAST_DONORS = 16  # that an element counts for in the work, which bounds the memory
_PREDICTED = 0.05  # of a sum's squared weights may lie on donors that are predictions themselves


class Trials(NamedTuple):
    """The (target, move, frame) `errors` against measured values, NaN where there was no trial,
    and the (target, move) variance that `noise` alone would give them.
    """

    errors: Array
    noise: Array

    @property
    def mean_squares(self) -> Array:
        """Each target's mean squared error, or NaN."""
        return robust.mean(robust.mean(np.square(self.errors, dtype=np.float64)))


def try_fill(
    scene: Scene,
    fill: Fill,
    masked: Array,
    axis: SpectralAxis,
    *,
    work: float,
    noise: Array | float = 0.0,
) -> Trials:
    """Try a fill of the scene's values, with about `work` multiplications.

    The sums move along their band, or along the spectrum if that has no room. No `masked` element
    is a target. `noise` is each element's variance.
    """
    (frames, rows, columns), count = scene.frames.shape, len(fill.targets)
    cost = frames * max(fill.weights.nnz, _LEAST_DONORS * count, 1)
    moves = int(np.clip(work / cost, *_MOVES))
    found = Trials(np.full((count, moves, frames), np.nan, "f4"), np.full((count, moves), np.nan))
    masked = masked | _erratic(scene)
    values, predicted = _completed(scene, masked)
    bench = _Bench(fill, masked, predicted, np.where(masked, 0, noise), found)
    same = GainOffset.of(1, np.zeros(masked.shape))
    own = predictor.centring if (predictor := scene.predictor) else same
    elements = np.arange(masked.size).reshape(masked.shape)
    bench.run(values, own, elements, _outwards(columns))
    if rows > 1 and not bench.count.all():
        physical = axis.physical or same
        bench.count[bench.count > 0] = moves
        bench.run(values, physical, elements[axis.order].T, _outwards(rows), jumps=True)
    if predictor:
        # The predictor has learnt these very spectra, at a degree of freedom for each band.
        found.errors[...] /= max(1 - len(predictor.bands) / (frames * columns), 0.25) ** 0.5
    return found


def _erratic(scene: Scene) -> Array:
    """Tell which elements fail in a part of the sample, as no donor does once it is repaired."""
    erratic = np.zeros(scene.known.shape, bool)
    if scene.findings is not None:
        series = scene.findings.series
        wild = np.abs(series.residuals) > scene.limits.spike * series.noise
        erratic[series.rows, series.columns] = wild.any(1)
    return erratic


def _completed(scene: Scene, masked: Array) -> tuple[Array, Array]:
    """Return the sample as (element, frame), and the plane of the elements now predicted."""
    frames, predicted = scene.frames, np.zeros(masked.shape, bool)
    if predictor := scene.predictor:
        predicted[predictor.bands] = masked[predictor.bands]
        frames = np.where(np.isnan(frames) & ~masked, np.nan, predictor.predicted(frames, masked))
    return np.ascontiguousarray(frames.reshape(len(frames), -1).T), predicted


def _outwards(count: int) -> Iterable[int]:
    return (side * step for step in range(1, count) for side in (1, -1))


def _variance(readings: Array, weights: Array, starts: Array) -> Array:
    """Return the weighted variance within each run of (donor, frame) readings, over all frames."""
    total = np.add.reduceat(weights, starts)[:, None]
    mean, square = (
        robust.divide(np.add.reduceat(weights[:, None] * readings**power, starts), total)
        for power in (1, 2)
    )
    return robust.mean(square - mean**2)


class _Bench:
    """Enters trials into `found`. `count` is how many each target has had."""

    def __init__(
        self, fill: Fill, masked: Array, predicted: Array, noise: Array, found: Trials
    ) -> None:
        targets = len(fill.targets)
        own = sparse.csr_matrix(
            (np.ones(targets, "f4"), fill.targets, np.arange(targets + 1)), fill.weights.shape
        )
        self._sums, self._targets = (fill.weights - own).tocsr(), fill.targets
        self._bias = np.zeros(targets) if fill.bias is None else fill.bias
        self._masked, self._noise, self._found = masked.ravel(), noise.ravel(), found
        self._unreliable = np.where(predicted, 1, np.where(masked, np.inf, 0)).ravel()
        self._has_donors = np.diff(fill.weights.indptr) > 0
        self.count = np.zeros(targets, int)

    def run(
        self,
        values: Array,
        own: GainOffset,
        lines: Array,
        steps: Iterable[int],
        *,
        jumps: bool = False,
    ) -> None:
        """Move the sums along `lines` of flat indices. `own` puts all elements on one scale.

        Values with `jumps`, such as a spectrum, may have one amid a target's donors. The scatter
        of those beyond that in any trial is then added to the errors.
        """
        gain, offset = (plane.ravel().astype(np.float64) for plane in own)
        sums = self._sums @ sparse.diags(1 / gain)
        bias = self._bias - sums @ offset
        line, place = np.divmod(np.argsort(lines.ravel()), lines.shape[1])

        def moved(elements: Array, step: int) -> Array:
            to = place[elements] + step
            inside = (to >= 0) & (to < lines.shape[1])
            return np.where(inside, lines[line[elements], to * inside], -1)

        def scatter(part: sparse.csr_matrix, elements: Array, targets: Array) -> Array:
            readings = values[elements] * gain[elements, None] + offset[elements, None]
            weights = part.data**2 * (part.indices != np.repeat(targets, np.diff(part.indptr)))
            return _variance(readings, weights, part.indptr[:-1])

        unseen = np.full(len(self._targets), np.nan)
        for step in steps:
            some = np.flatnonzero((self.count < self._found.noise.shape[1]) & self._has_donors)
            if not some.size:
                break
            targets = moved(self._targets[some], step)
            some = some[(targets >= 0) & ~self._masked[targets]]
            if not some.size:
                continue
            part = sums[some]
            donors, starts = moved(part.indices, step), part.indptr[:-1]
            squares = part.data**2 + 1e-300
            unreliable = np.add.reduceat(
                squares * np.where(donors < 0, np.inf, self._unreliable[donors]), starts
            )
            fair = unreliable < _PREDICTED * np.add.reduceat(squares, starts)
            weights, donors = part.data * gain[donors], np.maximum(donors, 0)
            shift = bias[some] + np.add.reduceat(part.data * offset[donors], starts)
            errors = sparse.csr_matrix((weights.astype("f4"), donors, part.indptr), part.shape)
            noise = np.add.reduceat(weights**2 * self._noise[donors], starts)
            at = some[fair], self.count[some[fair]]
            self._found.errors[at] = (errors @ values + shift[:, None])[fair]
            self._found.noise[at] = noise[fair]
            self.count[some[fair]] += 1
            if jumps:
                here, there = (
                    scatter(part, e, self._targets[some]) for e in (part.indices, donors)
                )
                unseen[at[0]] = np.fmin(unseen[at[0]], (here - there)[fair])
        if (some := np.flatnonzero(unseen > 0)).size:
            growth = 1 + robust.divide(unseen[some], self._found.mean_squares[some], 0)
            self._found.errors[some] *= np.sqrt(growth)[:, None, None]
