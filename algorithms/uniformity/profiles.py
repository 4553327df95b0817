"""From a table of steps to the stripes that made them: a Wiener filter in two dimensions.

Stripes change quickly across their direction and slowly along it, and the ground changes alike in
both. So at each frequency across, a table's power at the higher frequencies along is the ground's,
and what the lowest have beyond that is the stripes'. Frequencies along are the orders of cosines.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..on_demand import fft, ndimage, sparse_linalg
from ..stats import robust
from ..stats.blas import matmul
from ..thresholds import Thresholds
from .slant import Slant

_WIDTHS = (1, 2)  # cells, at which stripes are tested for being everywhere
_LEAST_STRIPES = 24
_CHANCE = (4, 8)  # times the orders that are tested: those which show what chance gives
_STANDARD_ERROR = 2.5  # of a ratio of robust variances of n values, times the root of n
_SEEN = 0.2  # of the typical weight; a bin with less tells nothing of the stripes' size
_WINDOWS = (512, 128, 32, 8)  # frequencies, over which power is averaged
_WEDGE = (0.25, 0.75)  # the frequencies along that show the ground, over that across
_NARROW = 8  # times the frequency along; a lower one across is no stripe's
_REPEATS = 4  # of a stripe's wavelength across the swath, or it is the ground's
_BLOCK = 16  # cells, each of which holds the edge of a stripe
_SPREAD = 2  # cells to either side, over which optics and resampling spread an edge
_PERIODIC = 0.3  # the autocorrelation of steps that repeat
_SLOWEST = 4  # orders, which are tested even if those before them show nothing
_PASSED = 0.4  # cycles a cell, up to which resampling passes most of a stripe's power
_BLUNT = (0.03, 0.12)  # cycles a cell, at which the steps of white stripes have little power
_RESAMPLED = 1.5  # times what it passes there
_SHARP = 0.25  # cycles a cell, above which optics leave little of any ground
_ITERATIONS = (30, 8)  # at most, for stripes that are fixed and for those that vary


class Table(NamedTuple):
    """The (part, bin) `sums` of weighted steps across some stripes, and those of the `weights`."""

    slant: Slant
    sums: Array
    weights: Array

    @property
    def scores(self) -> Array:
        """The mean steps times the root of their weights, which gives all the same noise."""
        return self.sums / np.sqrt(self.weights + np.float32(1e-20))

    def without(self, stripes: Array) -> Table:
        """Return the table of an image from which some (part, bin) `stripes` are taken."""
        steps = np.roll(stripes, -self.slant.division, 1) - stripes
        return self._replace(sums=self.sums - self.weights * steps)


def density(table: Table, limits: Thresholds, orders: int = 1) -> float:
    """Return how plainly most of the image has stripes: above 1 if it surely has.

    The variance of the steps' means over the whole track, or over the stretches of its first
    `orders`, is compared with what remains when shorter ones enter with changing signs. Both are
    robust, so that roads and the edges of fields do not count.
    """
    slant, sums, weights = table
    orders = max(min(orders, len(sums) // _CHANCE[1]), 1)
    waves = _cosines(len(sums), min(len(sums), _CHANCE[1] * orders + 1))
    signs = np.sign(np.vstack([waves[:orders], waves[len(waves) * _CHANCE[0] // _CHANCE[1] :]]))
    signed, total, best = matmul(signs, sums), weights.sum(0), 0.0
    for width in _WIDTHS:
        starts = np.arange(0, slant.bins, width * slant.division)
        merged, weight = np.add.reduceat(signed, starts, 1), np.add.reduceat(total, starts)
        seen = weight > _SEEN * _typical(weight)
        scores = np.diff(np.where(seen, robust.divide(merged, np.sqrt(weight)), np.nan))
        if (count := np.count_nonzero(~np.isnan(scores[:orders]))) >= _LEAST_STRIPES:
            whole, chance = (robust.sigma(each.ravel()) ** 2 for each in np.split(scores, [orders]))
            least = 1 + limits.persistence + limits.outlier * _STANDARD_ERROR / np.sqrt(count)
            best = max(best, float(robust.divide(whole, least * chance, 0)))
    return best


def fit_profiles(fine: Table, broad: Table | None, limits: Thresholds, *, wide: bool) -> Array:
    """Return the (part, bin) stripes, which have a single part unless they vary.

    What the `fine` table leaves is sought in the `broad` one, at the frequencies that it shows
    better. Fine stripes are white unless they are `wide`.
    """
    stripes, noise = np.zeros((1, fine.slant.bins), np.float32), np.array(np.inf)
    for whole in without_roads([fine, broad] if broad else [fine], limits):
        table = whole.without(stripes)
        spectrum = _Spectrum.of(table)
        spectrum = spectrum if wide else spectrum.with_fields(slice(0, 1), limits)
        ratio = _fixed_ratio(spectrum, limits) * (spectrum.noise < noise)
        if np.isinf(noise).all() and not wide:
            ratio = _white(ratio, spectrum, fine.slant.frequencies)
        fixed, noise = _posterior(table, ratio[None]), spectrum.noise
        stripes = stripes + fixed
        if ratio.any():
            stripes = stripes + fit_varying(table.without(fixed), ratio, limits, wide=wide)
    return stripes


def fit_varying(
    table: Table, colour: Array | None, limits: Thresholds, *, wide: bool = True
) -> Array:
    """Return the (part, bin) stripes that vary along their length, from the slowest order on.

    Across, their power over the ground's is in proportion to `colour`, or else they are white.
    Unless they may be `wide`, they are told from the edges of fields.
    """
    spectrum = _Spectrum.of(table)
    frequencies, telling = table.slant.frequencies, np.ones(len(spectrum.ground), bool)
    if colour is None:
        colour, telling = robust.divide(1, spectrum.ground, 0), frequencies > _SHARP
    colour = colour * (frequencies <= 0.5)  # a higher one is the alias of a lower
    ratios, first = np.zeros((len(table.sums) // 2, len(colour))), 0
    while first < len(ratios):
        orders = slice(first, min(max(2 * first, 1), len(ratios)))
        own = spectrum if wide else spectrum.with_fields(orders, limits)
        excess, inside = own.excess(orders)
        inside *= robust.divide(spectrum.ground, own.ground, 0)
        shape = colour * spectrum.stepping * inside
        size, nats = _size(excess - limits.anisotropy, shape * telling, limits)
        if nats * (orders.stop - first) * spectrum.filled > limits.stripe_power:
            # What lasts throughout and is not white is ground, such as the rows of a crop.
            found = ndimage.uniform_filter1d(excess, _WINDOWS[-1])
            ground = np.where(telling | (first > 0), 1, np.maximum(found - size * shape, 1))
            ratios[orders] = size * colour * inside * spectrum.scale / ground
        elif first >= _SLOWEST:
            break
        first = orders.stop
    return _posterior(table, ratios[: np.flatnonzero(ratios.any(1)).max(initial=0) + 1])


def _size(power: Array, shape: Array, limits: Thresholds) -> tuple[float, float]:
    """Return the multiple of a `shape` that is in a spectrum's `power`, and the evidence in nats.

    Each frequency is weighted by the variance that it is then seen to have.
    """
    size = float(robust.divide(shape @ power, shape @ shape, 0))
    for _ in range(3):
        expected = limits.anisotropy + max(size, 0) * shape
        lever = shape / expected**2
        size = float(robust.divide(lever @ power, lever @ shape, 0))
    return max(size, 0), max(size, 0) ** 2 * float(lever @ shape) / 2


def without_roads(tables: list[Table], limits: Thresholds) -> list[Table]:
    """Leave out of some tables of one image the bins around the edges that any of them shows."""
    edges = np.any([_edges(table, limits) for table in tables], 0)
    kept = ~ndimage.maximum_filter(edges, 2 * _SPREAD * tables[0].slant.division + 1)
    return [Table(slant, sums * kept, weights * kept) for slant, sums, weights in tables]


def _edges(table: Table, limits: Thresholds) -> Array:
    """Tell which bins hold a step that is far larger than those which recur all across."""
    slant, sums, weights = table
    total = ndimage.uniform_filter1d(weights.sum(0), slant.division)
    mean = robust.divide(ndimage.uniform_filter1d(sums.sum(0), slant.division), total, 0)
    scatter = np.square(table._replace(sums=sums - weights * mean).scores).sum()
    error = np.sqrt(robust.divide(scatter / max(np.count_nonzero(weights), 1), np.abs(total)))
    sure = np.fmax(np.abs(mean) - limits.road_step * error, 0) * (total > 0)
    lags = fft.irfft(np.square(np.abs(fft.rfft(sure * np.sign(mean)))), slant.bins)
    block = _BLOCK * slant.division
    later = lags[block : slant.bins // _REPEATS]
    if later.max(initial=0) > _PERIODIC * lags[0]:  # as a scanner's bands repeat
        block += int(later.argmax())
    starts = np.arange(0, slant.bins, block)
    weighty = total > _SEEN * _typical(total)
    seen = np.logical_or.reduceat(weighty, starts)
    sizes = np.fmax(sure, np.where(weighty, np.abs(mean), 0))
    typical_step = robust.median(np.where(seen, np.maximum.reduceat(sizes, starts), np.nan))
    return np.asarray((np.abs(mean) > limits.road_step * typical_step) & (sure > 0))


class _Spectrum(NamedTuple):
    """The (order, frequency) `power` of a table's scores, and the `ground`'s at each frequency.

    `equal` is the order that has the same frequency. Taking steps leaves `stepping` of a
    frequency's power. `scale` takes a ratio of powers to that at weight 1. `noise` is the
    ground's power in the units of the stripes. The image has `filled` a fraction of the bins.
    `across` are the frequencies at right angles to the stripes.
    """

    power: Array
    ground: Array
    equal: Array
    stepping: Array
    scale: float
    noise: Array
    filled: float
    across: Array

    @classmethod
    def of(cls, table: Table) -> _Spectrum:
        slant, _, weights = table
        terms = fft.rfft(matmul(_cosines(len(weights), len(weights)), table.scores))
        power = np.square(terms.real) + np.square(terms.imag)
        equal = slant.in_image * 2 * slant.length
        first = np.clip(_WEDGE[0] * equal, 1, len(power) // 2).astype(int)
        last = np.clip(_WEDGE[1] * equal, first + 1, len(power)).astype(int)
        before, within = np.take_along_axis(
            np.cumsum(power, 0, dtype=float), np.stack([first, last]) - 1, 0
        )
        ground = ndimage.uniform_filter1d((within - before) / (last - first), 2 * _WINDOWS[-1])
        signal = np.mean(np.sqrt(weights)) ** 2 + 1e-20  # what the scores have of a step's power
        scale = np.mean(weights > 0) / signal
        # Steps hardly show a whole number of cycles a cell, and must not seem to show a large one.
        stepping = np.maximum(np.square(np.abs(slant.stepping)), 2 * (slant.frequencies > 0.5))
        total = weights.sum(0)
        filled = float(robust.divide(total.mean(), _typical(total), 0))
        equal = equal * (slant.frequencies * filled * slant.bins / slant.division > _REPEATS)
        across = slant.frequencies * np.hypot(1, slant.slope)
        return cls(power, ground, equal, stepping, float(scale), ground / signal, filled, across)

    def excess(self, orders: slice) -> tuple[Array, Array]:
        """Return the power of some orders over the ground's, and where it may be the stripes'."""
        inside = self.equal >= _NARROW * orders.stop
        return robust.divide(self.power[orders].mean(0), self.ground, 0) * inside, inside * 1.0

    def with_fields(self, orders: slice, limits: Thresholds) -> _Spectrum:
        """Add to the ground's power what the edges of fields give to some orders.

        Their steps are white, while those of stripes one cell wide grow with the frequency.
        """
        power = self.power[orders].mean(0) - limits.anisotropy * self.ground
        low, high = ((self.across > a) & (self.across < b) for a, b in (_BLUNT, (_SHARP, _PASSED)))
        rise, little = power[high].mean() - power[low].mean(), self.stepping[low].mean()
        stripes = _RESAMPLED * max(rise, 0) / (self.stepping[high].mean() - little)
        values = self.power[orders, low]
        chance = _STANDARD_ERROR * values.mean() / np.sqrt(values.size * self.filled)
        fields = power[low].mean() - stripes * little
        more = 1 + robust.divide(fields * (fields > chance), self.ground, 0) * (self.across < 0.5)
        return self._replace(ground=self.ground * more, noise=self.noise * more)


def _fixed_ratio(spectrum: _Spectrum, limits: Thresholds) -> Array:
    """Return the power of the stripes that do not vary, over the ground's at weight 1.

    Each narrower window of frequencies corrects the last where it differs significantly.
    """
    excess, inside = spectrum.excess(slice(0, 1))
    ratio = np.zeros(len(excess))
    for window in _WINDOWS:
        found, of_ground, passed = (
            ndimage.uniform_filter1d(each, window, mode="constant")
            for each in (excess, inside, spectrum.stepping * inside)
        )
        expected = limits.anisotropy * of_ground + ratio * passed
        times = np.maximum(robust.divide(found, expected, 1), 1e-3)
        nats = (times - 1 - np.log(times)) * of_ground * window * spectrum.filled
        differs = nats > limits.stripe_power
        ratio[differs] = np.maximum(
            robust.divide(found - limits.anisotropy * of_ground, passed, 0), 0
        )[differs]
    return np.asarray(ratio * inside * spectrum.scale)


def _white(ratio: Array, spectrum: _Spectrum, frequencies: Array) -> Array:
    """Count as ground, such as fields, the power that lower frequencies have beyond the high."""
    power = ratio * spectrum.ground
    most = _RESAMPLED * power[(frequencies > _SHARP) & (frequencies < _PASSED)].mean()
    over = np.maximum(power - most, 0) * (frequencies < _SHARP)
    ground = spectrum.ground + robust.divide(over * spectrum.stepping, spectrum.scale, 0)
    return robust.divide(power - over, ground, 0)


def _posterior(table: Table, ratios: Array) -> Array:
    """Return the posterior mean of stripes whose (order, frequency) power over the ground's is
    `ratios`. The unknowns are white, and `sizes` colours them.
    """
    slant, sums, weights = table
    if not ratios.any():
        return np.zeros((1, slant.bins), np.float32)
    waves = _cosines(len(sums), len(ratios))
    if len(ratios) == 1:  # all parts are alike
        sums, weights, waves = sums.sum(0)[None], weights.sum(0)[None], waves[:, :1]
    typical = _typical(weights.ravel()) / (len(table.sums) // len(sums))  # of one part
    sizes = np.sqrt(ratios).astype(np.float32)
    response = sizes * slant.stepping

    def filtered(series: Array, by: Array) -> Array:
        return np.asarray(fft.irfft(fft.rfft(series.reshape(-1, slant.bins)) * by, slant.bins))

    def pull(weighted: Array) -> Array:
        return filtered(matmul(waves, weighted), response.conj()).ravel()

    def normal(white: Array) -> Array:
        return np.asarray(white + pull(weights * matmul(waves.T, filtered(white, response))))

    even = 1 / (1 + np.float32(typical) * np.square(np.abs(response)))  # if all weights were alike
    system, guess = (
        sparse_linalg.LinearOperator((len(sizes) * slant.bins,) * 2, each, dtype=np.float32)
        for each in (normal, lambda white: filtered(white, even).ravel())
    )
    most = _ITERATIONS[len(ratios) > 1]
    white = sparse_linalg.cg(system, pull(sums), M=guess, maxiter=most, atol=0)[0]
    return matmul(waves.T, filtered(white, sizes))


def _typical(weights: Array) -> float:
    return float(robust.divide(np.square(weights).sum(), weights.sum(), 0))


def _cosines(parts: int, count: int) -> Array:
    """Return the first `count` orthonormal cosines along the parts."""
    return np.asarray(fft.idct(np.eye(count, parts, dtype=np.float32), norm="ortho"))
