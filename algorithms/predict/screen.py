"""Predict and screen: every sample's residual, and the search for elements with excess variance.

With P the precision and x a spectrum, the residuals of any bands S from all the others are
inv(P[S, S]) (P x)[S]. So one matrix product serves whichever elements prove to be faulty.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array, Mapper
from ..on_demand import ndimage
from ..stats import robust
from ..stats.blas import matmul
from ..stats.interpolation import nearest_good, places
from ..thresholds import Thresholds
from . import gaussian
from .bands import LARGEST, BandPredictor, by_column
from .series import BESIDE, Series

_CACHED = 1 << 18  # samples treated at a time; with fewer, threads wait for each other
_IN_A_ROW = 2  # such parts make one piece of work
_ROUNDS = 6
_GLANCE = 32  # frames, which tell a sigma to within a factor of 2
_FEW_FRAMES = 4  # which tell a figure of the whole cube
_MOST_CANDIDATES = 0.3  # of a column's bands, beyond those known before
MOST_HOLES = 0.5  # of a pixel's bands; with more it is not judged
_MOST_LOST = 0.4  # of the squared weights that predict a sample, likewise
_SELDOM = 0.01  # of a column's samples
MEAN_SIZE = 0.87  # a little above that of normal noise, 0.80, so that its scale stays at 1


class _Plan(NamedTuple):
    """How some columns' scores are freed of the (column, k) bands `left_out`.

    For products g = P x, the scores are (g - g[left_out] @ mixing) * factor.
    """

    left_out: Array
    mixing: Array
    factor: Array
    weights: Array  # of each band in a pixel's scale
    to_residuals: Array  # the factor that gives centred residuals instead


class Screen:
    """Scores frames without relying on the `masked` elements, on the `candidates`, or on any that
    prove to have excess variance. So one band's fault does not leak into the others' scores.

    The planes are (row, column). `noise` is each element's, over what its band predicts.
    """

    def __init__(
        self,
        predictor: BandPredictor,
        masked: Array,
        candidates: Array,
        limits: Thresholds,
        noise: Array | float,
    ) -> None:
        self.predictor, self.limits = predictor, limits
        bands = predictor.bands
        self.masked = masked[bands].T
        self.left_out = masked | candidates
        self._left_out = self.left_out[bands].T
        self.noise = np.broadcast_to(noise, masked.shape)
        self.unit = predictor.unit * self.noise[bands].T
        self._precision = predictor.precision.astype(np.float32)
        self._gain, self._offset = (each[bands].T[..., None].copy() for each in predictor.centring)
        diagonal = np.diag(predictor.precision)
        self._leak = (predictor.precision**2 / np.outer(diagonal, diagonal)) ** 2
        self._plans: dict[tuple[int, int], _Plan] = {}

    def __call__(self, frames: Array, each: Mapper = map, out: Array | None = None) -> Residuals:
        """Screen (frame, row, column) readings. `each` runs the parts of the work, and `out` is
        memory for as many float32 values.
        """
        found = self.first_look(frames, each, out)
        new = np.flatnonzero((found.excess * ~found.left_out > 1).any(1))
        parts = _parts(len(new), found.products[0].size)
        list(each(lambda part: self._settle(new[part], found), parts))
        return found

    def first_look(self, frames: Array, each: Mapper = map, out: Array | None = None) -> Residuals:
        """Do as a call does, but seek no further candidates."""
        count, (columns, bands) = len(frames), self.masked.shape
        spectra = by_column(frames, self.predictor.bands, out)
        scale, least, known = np.ones((3, columns, count), "f4")
        excess, left_out = np.empty((columns, bands), "f4"), self._left_out.copy()
        found = Residuals(self, frames, spectra, scale, least, left_out, excess, known)

        def look(parts: list[slice]) -> None:
            scratch = np.empty_like(spectra[parts[0]])  # which stays in the cache
            for part in parts:
                own, plan = scratch[: len(spectra[part])], self.first_plan(part)
                self._multiply(part, found, own)
                scores = self.scores(spectra[part], plan, own)
                excess[part], scale[part] = self._excess(scores, plan, least[part], known[part])

        parts = _parts(columns, count * bands)
        list(each(look, [parts[at : at + _IN_A_ROW] for at in range(0, len(parts), _IN_A_ROW)]))
        return found

    def residuals(self, frames: Array) -> Array:
        """Return each of (frame, row, column) readings less its prediction, or NaN.

        No further candidates are sought.
        """
        found, bands = self.first_look(frames), self.predictor.bands
        result = np.full(frames.shape, np.nan, np.float32)
        for part in _parts(len(self.masked), len(frames) * len(bands)):
            plan, scores = self.first_plan(part), found.products[part]
            scores[...] = (
                self.scores(scores, plan) * plan.to_residuals[..., None] / self._gain[part]
            )
            scores.swapaxes(1, 2)[np.isinf(found.scale[part])] = np.nan
        for number, band in enumerate(bands):
            result[:, band] = found.products[:, number].T
        result[np.isnan(frames)] = np.nan
        return result

    @property
    def sigma(self) -> Array:
        """The (row, column) plane of the residuals' sigma in the readings' units, or NaN."""
        predictor = self.predictor
        plane = predictor.plane(self.unit / np.sqrt(np.diag(predictor.precision)), np.nan)
        return robust.divide(plane, np.abs(predictor.centring.gain))

    def scores(self, products: Array, plan: _Plan, out: Array | None = None) -> Array:
        """Return the (column, band, frame) scores, before the plan's factor."""
        chosen = products[np.arange(len(products))[:, None], plan.left_out]
        scores = matmul(plan.mixing.swapaxes(1, 2), chosen, out)
        return np.subtract(products, scores, out=scores)

    def plan(self, columns: slice | Array, left_out: Array) -> _Plan:
        """Work out how to do without the (column, band) elements `left_out`."""
        precision, counts = self.predictor.precision, left_out.sum(1, keepdims=True)
        width = min(max(int(counts.max()), 2), len(precision))
        bands = np.argsort(~left_out, 1, kind="stable")[:, :width]
        real = np.arange(width) < counts  # the rest pads the columns to one width
        rows = precision[bands] * real[..., None]
        own = np.arange(len(bands))[:, None, None], np.arange(width)[:, None], bands[:, None]
        covariance = np.linalg.inv(rows[own] * real[:, None] + np.eye(width) * ~real[:, None])
        mixing = matmul(covariance, rows)
        remainder = np.diag(precision) - np.einsum("ijk,ijk->ik", rows, mixing)
        deviation = np.sqrt(np.maximum(remainder, 1e-9 * np.diag(precision)))
        deviation[left_out] = np.sqrt(np.einsum("ijj->ij", covariance)[real])
        mixing[own] -= covariance * real[:, None]
        weights = ~left_out / (MEAN_SIZE * np.maximum(left_out.shape[1] - counts, 1))
        factor = 1 / (deviation * self.unit[columns])
        parts = mixing, factor, weights * factor, np.where(left_out, 1, deviation**-2)
        return _Plan(bands, *(part.astype(np.float32) for part in parts))

    def first_plan(self, part: slice) -> _Plan:
        """Return the plan for some columns that does without the candidates known before."""
        if (part.start, part.stop) not in self._plans:
            self._plans[part.start, part.stop] = self.plan(part, self._left_out[part])
        return self._plans[part.start, part.stop]

    def _multiply(self, part: slice, found: Residuals, values: Array) -> None:
        """Turn some columns' readings into their products, and note their pixels' least scale."""
        bands, masked = len(self._precision), self.masked[part]
        with np.errstate(over="ignore", invalid="ignore"):
            np.multiply(found.products[part], self._gain[part], out=values)
            values += self._offset[part]
            values[masked] = 0
            squares = np.einsum("ijk,ijk->ik", values, values)
        if not squares.max() < LARGEST**2:
            np.clip(values, -LARGEST, LARGEST, out=values)
            holes, unread = np.isnan(values).sum(1), masked.sum(1, keepdims=True)
            unjudged = (holes > 0) & (holes + unread > MOST_HOLES * bands)
            found.known[part] = 1 - holes * ~unjudged / np.maximum(bands - unread, 1)
            values.swapaxes(1, 2)[unjudged] = 0
            gaussian.complete(self.predictor.precision, values, self._left_out[part])
            squares = np.einsum("ijk,ijk->ik", np.nan_to_num(values, copy=False), values)
            squares[unjudged] = np.inf
        matmul(self._precision, values, out=found.products[part])
        # The predictor is trusted less for a spectrum far from all that it has learnt.
        found.least[part] = np.maximum(np.sqrt(squares / bands) / self.limits.unfamiliar, 1)

    def _settle(self, columns: Array, found: Residuals) -> None:
        """Add to some columns' candidates until no other element has excess variance."""
        products, scale, least, left_out, excess, known = found[2:]
        room = _MOST_CANDIDATES * (~self._left_out).sum(1)
        for _ in range(_ROUNDS):
            columns = columns[
                (excess[columns] * ~left_out[columns] > 1).any(1) & (room[columns] >= 1)
            ]
            if not columns.size:
                break
            for column in columns:
                new = self._culprits(excess[column] * ~left_out[column])[: int(room[column])]
                left_out[column, new] = True
                room[column] -= len(new)
            plan = self.plan(columns, left_out[columns])
            excess[columns], scale[columns] = self._excess(
                self.scores(products[columns], plan), plan, least[columns], known[columns]
            )

    def _excess(
        self, scores: Array, plan: _Plan, least: Array, known: Array
    ) -> tuple[Array, Array]:
        """Return each element's excess of fourth powers, of which 1 makes a candidate, and how much
        worse than its bands' sigma each pixel is predicted. The scores are overwritten.
        """
        np.abs(scores, out=scores)
        scale = np.maximum(matmul(plan.weights[:, None], scores)[:, 0] / known, least)
        typical = plan.factor.mean()
        scores *= (typical / scale)[:, None]  # which keeps the powers within float32
        np.square(scores, out=scores)
        powers = np.einsum("ijk,ijk->ij", scores, scores) * np.square(
            np.square(plan.factor / typical)
        )
        mean, limit = _fourth_powers(scores.shape[2], self.limits)
        return (powers - mean) / limit, scale

    def _culprits(self, excess: Array) -> Array:
        """Return the bands whose excess is no leak from a worse one, the worst first."""
        found = np.flatnonzero(excess > 1)
        if len(found) == 1:
            return found
        found = found[np.argsort(-excess[found])]
        leaked = np.triu(self._leak[np.ix_(found, found)] * excess[found, None], 1).max(0)
        return found[excess[found] > 16 * leaked]


class Residuals(NamedTuple):
    """What a `screen` found in some `frames`. The arrays run by column, band and frame.

    `scale` tells how much worse than its bands' sigma each pixel is predicted, and its spectrum
    alone gives it the `least`. No prediction relies on the elements `left_out`. An `excess` above 1
    is more variance than noise explains. `known` is the fraction of each pixel's bands that were
    read: the others score 0.
    """

    screen: Screen
    frames: Array
    products: Array
    scale: Array
    least: Array
    left_out: Array
    excess: Array
    known: Array

    @property
    def varying(self) -> Array:
        """The (row, column) plane of `excess`, which is 0 in masked elements."""
        return self.screen.predictor.plane(self.excess * ~self.screen.masked)

    @property
    def size(self) -> Array:
        """The (row, column) plane of the fourth root of the scores' mean fourth power."""
        mean, limit = _fourth_powers(len(self.frames), self.screen.limits)
        return (np.maximum(self.varying * limit + mean, 0) / len(self.frames)) ** 0.25

    @property
    def tails(self) -> Array:
        """The (row, 1) factor by which a band's sigma would explain its typical fourth moment.

        Some real bands have heavy tails in every column, which is no fault of an element.
        """
        mean, limit = _fourth_powers(len(self.frames), self.screen.limits)
        excess = self.excess
        if (self.known < 1).any():  # as if the samples that have no score were like the others
            read = ~np.isnan(self.frames[:, self.screen.predictor.bands]).T
            scored = (read & np.isfinite(self.scale)[:, None]).mean(2)
            excess = robust.divide(excess + mean / limit, scored * (scored > 0.1)) - mean / limit
        excess = np.where(self.screen.masked, np.nan, excess)
        upper = robust.quantile(excess, 0.75, 0)  # of which chance gives normal noise 0.1
        factor = np.fmax(1 + (upper - 0.1) * limit / mean, 1) ** 0.25
        return self.screen.predictor.plane(factor[None], 1)[:, :1]

    @property
    def whiteness(self) -> float:
        """A typical band's column-to-column noise over its robust sigma: 1 for a detector's."""
        step = len(self.frames) // _FEW_FRAMES + 1
        judged = np.isfinite(self.scale[:, None, ::step]) & ~self.left_out[..., None]
        some = np.where(judged, self.products[..., ::step], np.nan).transpose(1, 2, 0)
        some[np.isnan(self.frames[::step, self.screen.predictor.bands]).swapaxes(0, 1)] = np.nan
        changes = np.diff(some, append=np.float32(np.nan)) / np.sqrt(2)
        noise, sigma = (robust.sigma(each.reshape(len(some), -1)) for each in (changes, some))
        return float(robust.median(robust.divide(noise, sigma)))

    def moments(self) -> tuple[Array, Array]:
        """Return planes of the scores' mean and deviation, NaN where there are none."""
        screen, weights = self.screen, 1 / self.scale[:, None] ** 2
        mean, deviation = np.empty((2, *self.excess.shape))
        for part in _parts(len(mean), self.products[0].size):
            plan, weight = screen.plan(part, self.left_out[part]), weights[part]
            scores = screen.scores(self.products[part], plan).swapaxes(1, 2) * plan.factor[:, None]
            mean[part] = robust.divide(matmul(weight, scores)[:, 0], weight.sum(2))
            scores -= mean[part, None].astype(np.float32)
            squares = matmul(weight, np.square(scores, out=scores))[:, 0]
            deviation[part] = np.sqrt(
                robust.divide(squares, np.maximum((weight > 0).sum(2) - 1, 0))
            )
        mean[screen.masked] = deviation[screen.masked] = np.nan
        return screen.predictor.plane(mean, np.nan), screen.predictor.plane(deviation, np.nan)

    def own_series(self, elements: Array) -> Series:
        """Return the series of a plane's `elements`, with no columns around them."""
        screen, predictor = self.screen, self.screen.predictor
        column, band = places(elements[predictor.bands].T & ~screen.masked)
        residuals, deviation = self._residuals(column, band, self.left_out[column])
        rows, sigma = predictor.bands[band], deviation * screen.unit[column, band]
        residuals /= sigma[:, None].astype(np.float32)
        noise = np.where(np.isfinite(self.scale), self.scale, 1)[column]
        sigma = sigma / predictor.centring.gain[rows, column]
        return Series(rows, column, residuals, noise, sigma, residuals[None][:0])

    def series(self, elements: Array) -> Series:
        """Return the series of a plane's `elements`, with those of the columns beside them.

        A gas that absorbs in two bands shows in neither where each predicts the other, and in both
        where one is left out. So those columns are predicted from the same bands as the element.
        """
        screen, predictor = self.screen, self.screen.predictor
        column, band = np.nonzero(elements[predictor.bands].T & ~screen.masked)
        beside = {0: column}
        for side in sorted(BESIDE, key=abs):
            step = int(np.sign(side))
            inner = beside[side - step]
            further = nearest_good(screen.masked, (np.maximum(inner, 0), band), 0, step)
            beside[side] = np.where(inner < 0, -1, further)
        others = np.concatenate([beside[side] for side in (0, *BESIDE)])
        home, bands = (np.tile(each, 1 + len(BESIDE)) for each in (column, band))
        residuals, deviation = self._residuals(
            others, bands, self.left_out[home] | self.left_out[others]
        )
        # Beside a clipped sample, nothing tells a fault from the edge of that ground.
        for side in (-1, 1):
            next_ = np.clip(column + side, 0, len(screen.masked) - 1)
            holes = np.isnan(self.frames[:, predictor.bands[band], next_].T)
            holes &= (
                ~np.isnan(self.frames[:, predictor.bands[:: len(predictor.bands) // 8 + 1]])
                .all(1)[:, next_]
                .T
            )
            residuals[: len(column)][holes & ~screen.masked[next_, band, None]] = np.nan
        sigma = deviation[: len(column)] * screen.unit[column, band]
        scores = residuals.reshape(1 + len(BESIDE), len(column), len(self.frames)) / sigma[
            :, None
        ].astype(np.float32)
        # A band's sigma holds any plume that was learnt, which adjacent columns share.
        some = scores[..., :: len(self.frames) // _GLANCE + 1]
        difference = np.hstack([some[1] - some[2], some[3] - some[4]]) / np.sqrt(2)
        # What clipping leaves is the dark ground, whose noise is not that of the rest.
        whole = ((self.known[column] < 1) | np.isinf(self.scale[column])).mean(1) < 0.1
        own = np.where(whole, robust.sigma(difference, centre=0), np.nan)
        rows = predictor.bands[band]
        own *= screen.noise[rows, column]
        own = np.where((own > 0) & (own < screen.limits.whiteness), own, 1).astype(np.float32)
        scores, sigma = scores / own[:, None], sigma * own
        noise = np.where(np.isfinite(self.scale), self.scale, 1)[column]
        sigma = sigma / predictor.centring.gain[rows, column]
        return Series(rows, column, scores[0], noise, sigma, scores[1:])

    @property
    def near_holes(self) -> Array:
        """Tell which columns have clipped or missing bands in or beside them, and predict worse."""
        return ndimage.maximum_filter(self.known.mean(1) < 1 - _SELDOM, 2 * max(BESIDE) + 1)

    @property
    def mean(self) -> Array:
        """The plane of each element's mean residual in the readings' units, or NaN."""
        screen = self.screen
        means = np.einsum("ijk,ik->ij", self.products, self.scale**-2)[..., None]
        means /= np.maximum((self.scale**-2).sum(1), 1e-30)[:, None, None]
        for part in _parts(len(means), self.products[0].size):
            plan = screen.first_plan(part)
            means[part] = screen.scores(means[part], plan) * plan.to_residuals[..., None]
        return robust.divide(
            screen.predictor.plane(means[..., 0], np.nan), screen.predictor.centring.gain
        )

    @property
    def mean_squares(self) -> Array:
        """Each pixel's mean squared score as its `scale` implies, or NaN if it is not judged."""
        return np.where(np.isinf(self.scale), np.nan, np.pi / 2 * (MEAN_SIZE * self.scale) ** 2)

    def of_elements(self, rows: Array, columns: Array) -> Array:
        """Return some elements' (frame, element) residuals in the readings' units, or NaN."""
        predictor, result = (
            self.screen.predictor,
            np.full((len(rows), len(self.frames)), np.nan, "f4"),
        )
        band = np.minimum(np.searchsorted(predictor.bands, rows), len(predictor.bands) - 1)
        some = (predictor.bands[band] == rows) & ~self.screen.masked[columns, band]
        residuals = self._residuals(columns[some], band[some], self.left_out[columns[some]])[0]
        result[some] = residuals / predictor.centring.gain[rows[some], columns[some], None]
        return result.T

    def of_samples(self, frame: Array, row: Array, column: Array) -> tuple[Array, Array]:
        """Return some samples' residuals in the readings' units, and the sigma of each."""
        predictor = self.screen.predictor
        band = np.searchsorted(predictor.bands, row)
        residuals, deviation = self._residuals(column, band, self.left_out[column])
        sigma = deviation * self.screen.unit[column, band] * self.scale[column, frame]
        gain = predictor.centring.gain[row, column]
        return residuals[np.arange(len(row)), frame] / gain, sigma / np.abs(gain)

    def _residuals(self, column: Array, band: Array, left_out: Array) -> tuple[Array, Array]:
        """Return (element, frame) residuals, NaN for column -1, and their standard deviations."""
        left_out[np.arange(len(band)), band] = True
        residuals = np.empty((len(band), len(self.frames)), np.float32)
        variance = np.empty(len(band))
        for some, bands in gaussian.alike(left_out):
            own = bands == band[some, None]
            weights = gaussian.solve(self.screen.predictor.precision, bands, own.astype(float))
            products = self.products[column[some, None], bands]
            residuals[some] = np.einsum("ij,ijk->ik", weights.astype(np.float32), products)
            variance[some] = weights[own]
            if (self.known[column[some]] < 1).any():
                lost = self._lost(column[some], bands, weights)
                residuals[some] = np.where(lost > _MOST_LOST, np.nan, residuals[some])
        residuals[(column < 0)[:, None] | np.isinf(self.scale)[column]] = np.nan
        if (self.known < 1).any():
            residuals[np.isnan(self.frames[:, self.screen.predictor.bands[band], column].T)] = (
                np.nan
            )
        return residuals, np.sqrt(variance)

    def _lost(self, column: Array, bands: Array, weights: Array) -> Array:
        """Return the (element, frame) fraction of a prediction's squared weights that is on NaN.

        `weights` give the residuals from the products of `bands`.
        """
        predictor = self.screen.predictor
        squares = np.einsum("ij,ijk->ik", weights, predictor.precision[bands]) ** 2
        np.put_along_axis(squares, bands, 0, 1)
        squares = robust.divide(squares, squares.sum(1, keepdims=True), 0).astype(np.float32)
        lost = np.empty((len(column), len(self.frames)), np.float32)
        for each in np.unique(column):
            holes = np.isnan(self.frames[:, predictor.bands, each]).astype(np.float32)
            lost[column == each] = matmul(squares[column == each], holes.T)
        return lost


def _fourth_powers(frames: int, limits: Thresholds) -> tuple[float, float]:
    """Return the sum of the fourth powers of normal noise, and the excess that makes a candidate.

    Such a power has the mean 3 and the variance 96.
    """
    return 3.0 * frames, limits.candidate**4 + 3 * (96 * frames) ** 0.5


def _parts(count: int, size: int) -> list[slice]:
    """Split `count` items of `size` samples into parts that fit the cache."""
    step = max(_CACHED // size, 1)
    return [slice(first, first + step) for first in range(0, count, step)]
