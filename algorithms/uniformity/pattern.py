"""From the differences between columns to the detector's pattern.

What the two halves of the track do not share is the scene's. What they share may be either's: a
canal keeps its columns too. The pattern is the sum of a period, lone stripes, steps and a random
part, and each enters only where it is significant. Only a random part that differs from band to
band is proven to be the detector's. Arrays are (pair or column, band).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..codes import Array
from ..detect.shoulders import blurred_lines
from ..on_demand import ndimage
from ..stats import robust
from ..stats.blas import matmul
from ..stats.regression import without_shared_spectra
from ..thresholds import Thresholds
from .differences import GroundStatistics, Halves
from .wiener import WINSOR, integrate, pair_sigma, pattern_variance, smooth_course

LONGEST_PERIOD = 64
_LEAST_REPEATS = 4
_LONE_WINDOW = 7  # columns, of which up to three side by side can be lone stripes
_LONE_ROUNDS = 4
_UNMIXINGS = 20
_FEW_BANDS = 0.05
_PROVEN_BANDS = 0.25  # a drift of the calibration is in most; the ground may show in a few
_FAINT = 6.0  # times the least variance, which a pattern in so few bands must pass
# The variance of unseen materials as a fraction of the scene's, and the width of their features as
# a fraction of the spectrum.
_UNSEEN = ((0.01, 0.1), (0.01, 0.025))


class Pattern(NamedTuple):
    """Each element's part and its standard error, which of them are `lone`, and the `period`.

    `likely` is each band's RMS of what was seen, but is not proven.
    """

    values: Array
    error: Array
    lone: Array
    period: int
    likely: Array


class Search(NamedTuple):
    """What to look for. `period` is sought if it is None; `periodic` leaves out all else.

    A `long` track is one that no street or field's edge is likely to follow from end to end. With
    `proven`, a cube keeps what the ground could have made.
    """

    limits: Thresholds
    period: int | None = None
    periodic: bool = False
    long: bool = False
    proven: bool = False


def find_offsets(measured: Halves, scene: GroundStatistics, search: Search) -> Pattern:
    """Return the pattern whose differences were `measured`, with the ground's, in the scene."""
    repeating = _periodic(measured, scene.noise, search)
    if search.periodic:
        return repeating
    halves = measured.values - np.diff(repeating.values, axis=0) * (measured.weight > 0)
    rest = _random(Halves(halves, measured.weight), scene, search._replace(proven=False))
    whole = rest._replace(
        values=rest.values + repeating.values,
        error=np.hypot(rest.error, repeating.error),
        period=repeating.period,
    )
    if len(scene.noise) == 1:
        return whole
    proven = _random(measured, scene, search._replace(proven=True))
    likely = np.sqrt(np.mean(np.square(whole.values - proven.values), 0))
    return (proven if search.proven else whole)._replace(likely=likely)


def _random(measured: Halves, scene: GroundStatistics, search: Search) -> Pattern:
    """Return the part that does not repeat: lone stripes, steps and a white pattern."""
    limits, steps = search.limits, search.long and not search.proven
    if len(scene.noise) == 1:
        measured = _without_roads(measured, scene.noise, limits)
    lone, weight = _lone(measured, scene, search), measured.weight
    halves = measured.values - np.diff(lone, axis=0) * (weight > 0)
    least = ((limits.least_proven if search.proven else limits.least_stripe) * scene.noise) ** 2
    if len(least) == 1:
        prior, unseen = pattern_variance(halves, weight, least, limits)
        values, variance = integrate(halves, weight, prior, limits, steps=steps)
    else:
        residuals = matmul(halves.mean(0), scene.unpredicted.T)
        mixing = matmul(
            without_shared_spectra(residuals * np.sqrt(np.minimum(weight, 1))), scene.unpredicted
        )
        own, unseen = pattern_variance(matmul(halves, mixing.T), weight, least, limits)
        if np.mean(own > 0) < _FEW_BANDS:  # a faint pattern in so few bands is more likely a plume
            own *= own > _FAINT * least
        own *= np.mean(own > 0) >= _PROVEN_BANDS * search.proven
        prior = own.copy()
        for _ in range(_UNMIXINGS):  # a band's residual holds some of the other bands' patterns
            prior *= robust.divide(own, mixing**2 @ prior, 0)
        # In units of each band's own pattern, the scene's eigenvectors make the bands independent.
        scale = np.sqrt(np.maximum(prior, least / 100))
        vectors = np.linalg.eigh(_with_unseen_materials(scene.covariance) / np.outer(scale, scale))[
            1
        ]
        into, back = vectors.T / scale, vectors * scale[:, None]
        parts = matmul(halves, into.T)
        # What all bands of a column share, such as dust on the slit, looks like the ground.
        shared = pattern_variance(parts, weight, into**2 @ least + 2, limits)[0] * steps
        values, variance = integrate(
            parts, weight, np.maximum(shared, 1), limits, steps=steps, spectral=True
        )
        values, variance = matmul(values, back.T), matmul(variance, back.T**2)
        # A smile may show in a single band, at a line of the atmosphere, and is then left whole.
        left = matmul(halves.mean(0) - np.diff(values, axis=0), mixing.T)
        smiles = smooth_course(left, np.maximum(prior, least), limits).any(0)
        course = smooth_course(np.diff(values, axis=0), 0 * prior, limits) * smiles
        course = np.pad(np.cumsum(course, 0), ((1, 0), (0, 0)))
        values -= course - course.mean(0)
        # A band without a pattern of its own keeps only a shared one, or a clear step.
        slight = (values**2).mean(0) < least * (1 if shared.any() else _FAINT)
        values[:, (prior == 0) & (slight | search.proven)] = 0
        lone *= (prior > 0) | (not search.proven)
        if search.proven:  # where the ground leaves far more than the noise in doubt, it may be all
            values[
                :,
                np.median(variance, 0)
                > np.maximum((limits.poor_fit * scene.noise) ** 2, prior / 4),
            ] = 0
    variance = np.where(prior > 0, variance, np.maximum(variance, unseen))
    return Pattern(values + lone, np.sqrt(variance), lone != 0, 0, 0 * least)


def _without_roads(measured: Halves, noise: Array, limits: Thresholds) -> Halves:
    """Make unknown the pairs around each line that the optics have spread to both sides."""
    steps = measured.values.mean(0)
    step_sigma = max(
        pair_sigma(steps, np.minimum(measured.weight, 1))[0], limits.least_stripe * noise[0]
    )
    road = ndimage.binary_dilation(blurred_lines(steps[:, 0], step_sigma, limits))
    known = (measured.weight > 0) & ~(road[1:] | road[:-1])[:, None]
    return Halves(measured.values * known, measured.weight * known)


def _with_unseen_materials(covariance: Array) -> Array:
    """Allow for materials that keep their columns, and so do not vary along the track.

    Their spectra are those of the scene times a smooth curve, with broad or narrow features.
    """
    apart = np.subtract.outer(*[np.linspace(0, 1, len(covariance))] * 2)
    kernels = (size * np.exp(-0.5 * (apart / width) ** 2) for size, width in _UNSEEN)
    return np.asarray(covariance * (1 + sum(kernels)))


def find_term(measured: Halves, noise: Array, search: Search) -> Pattern:
    """Return the pattern of gains or curvatures, whose differences are free of the ground's."""
    limits, weight = search.limits, measured.weight
    repeating = _periodic(measured, noise, search)
    if search.periodic:
        return repeating
    halves = measured.values - np.diff(repeating.values, axis=0)
    least = limits.least_stripe * noise
    if search.proven and len(noise) > 1:
        halves = matmul(
            halves, without_shared_spectra(halves.mean(0) * np.sqrt(np.minimum(weight, 1))).T
        )
        least = limits.least_proven * noise
    prior, unseen = pattern_variance(halves, weight, least**2, limits)
    prior *= np.mean(prior > 0) >= _PROVEN_BANDS * search.proven
    values, variance = repeating.values.copy(), repeating.error**2 + unseen * (prior == 0)
    if (bands := prior > 0).any():
        found = integrate(
            halves[..., bands], weight[:, bands], prior[bands], limits, spectral=len(noise) > 1
        )
        values[:, bands] += found[0]
        variance[:, bands] += found[1]
    return repeating._replace(values=values, error=np.sqrt(variance))


def _periodic(measured: Halves, noise: Array, search: Search) -> Pattern:
    """Return the part that repeats, as that of odd and even columns or of a scanner's detectors."""
    pairs, bands = measured.values.shape[1:]
    none = np.zeros((pairs + 1, bands))
    best, most = Pattern(none, none, none != 0, 0, none[0]), 0.0
    sought = range(2, min(LONGEST_PERIOD, pairs // _LEAST_REPEATS) + 1)
    lengths = sought if search.period is None else [search.period] * (search.period > 1)
    if not lengths:
        return best
    weight, mean = measured.weight + none[1:], measured.values.mean(0)
    weight /= np.maximum(robust.divide(np.abs(mean), WINSOR * pair_sigma(mean, weight), 0), 1)
    known = np.maximum(np.count_nonzero(weight, axis=0), 1)
    mean = mean - robust.divide((weight * mean).sum(0), weight.sum(0), 0)
    apart = measured.values[0] - measured.values[1]
    squares = (weight * mean**2).sum(0)
    series = np.stack([weight, weight * mean, weight * apart / 2], 1)
    series = np.pad(series, ((0, max(lengths)), (0, 0), (0, 0)))
    nats = search.limits.new_level + np.log(bands)
    for length in lengths:
        folded = series[: -(-pairs // length) * length].reshape(-1, length, 3, bands).sum(0)
        total = np.maximum(folded[:, 0], 1e-12)
        steps = folded[:, 1] / total
        explained = (total * steps**2).sum(0)
        shared = np.maximum(explained - (folded[:, 2] ** 2 / total).sum(0), 0)
        # The differences of a random pattern have twice their mean power at the shortest period.
        chance = np.maximum(
            2 * (squares - explained) / np.maximum(known - length, 1), 1e-6 * noise**2
        )
        score, freedom = known / 2 * np.log1p(2 * shared / (known * chance)), length - 1
        excess = np.maximum(score - freedom - 2 * np.sqrt(freedom * nats) - 2 * nats, 0)
        excess *= known >= min(_LEAST_REPEATS * length, pairs * 3 // 4)  # a band may be clipped
        if excess.sum() > most:
            cycle = np.cumsum(steps - steps.mean(0), 0)
            cycle = np.roll(cycle - cycle.mean(0), 1, 0)
            found = (excess > 0) & (cycle.std(0) > search.limits.least_stripe * noise)
            if search.period is None:  # the optics spread each step of the ground into the next
                steps = steps - steps.mean(0)
                shoulder = (steps * np.roll(steps, 1, 0)).sum(0)
                found &= shoulder <= search.limits.neighbour * (steps**2).sum(0)
            cycle *= found * (1 - freedom / np.maximum(2 * shared / chance, freedom))
            error = none + found * np.sqrt(chance * length / 24 / total.mean(0))
            values, most = cycle[np.arange(pairs + 1) % length], excess.sum()
            best = Pattern(values, error, none != 0, length * bool(found.any()), none[0])
    return best


def _lone(measured: Halves, scene: GroundStatistics, search: Search) -> Array:
    """Return the stripes that stand far out of their band, in both halves alike.

    A column that stands out in most bands sees rare ground.
    """
    halves, limits, mixing = measured.values, search.limits, scene.unpredicted
    lone, rare = np.zeros((halves.shape[1] + 1, len(mixing))), np.zeros(halves.shape[1] + 1, bool)
    spectral = len(mixing) > 1
    if not (spectral or search.long):
        return lone
    weight = np.minimum(measured.weight, 1)
    sure = np.pad(weight, ((1, 1), (0, 0)), "edge")
    sure = np.sqrt(np.minimum(sure[1:], sure[:-1]))

    def standing_out(steps: Array) -> tuple[Array, Array, Array]:
        """Return the height over the local median, the halves' disagreement, and the usual step."""
        profiles = np.pad(np.cumsum(steps, 1), ((0, 0), (1, 0), (0, 0)))
        padded = np.pad(profiles, ((0, 0), (_LONE_WINDOW // 2,) * 2, (0, 0)), "reflect")
        order = np.argsort(sliding_window_view(padded.mean(0), _LONE_WINDOW, 0), -1)
        middle = order[..., _LONE_WINDOW // 2] + np.arange(len(lone))[:, None]
        first, second = profiles - np.take_along_axis(padded, middle[None], 1)
        step_sigma = np.maximum(
            pair_sigma(steps.mean(0), weight), limits.least_stripe * scene.noise
        )
        return (first + second) / 2, np.abs(first - second) / 2, step_sigma

    size, disagreement, step_sigma = standing_out(halves)
    if spectral:
        rare = np.median(np.abs(size) / step_sigma, 1) > limits.rare_ground
        size, disagreement, step_sigma = standing_out(matmul(halves, mixing.T))
    for _ in range(_LONE_ROUNDS if spectral else 1):
        score = np.abs(size) * sure / step_sigma * (disagreement < limits.steady * np.abs(size))
        # One stripe shows in all of its column's residuals, and most in its own.
        found = (score > limits.outlier) & (score == score.max(1, keepdims=True)) & ~rare[:, None]
        if not found.any():
            break
        stripes = found * size / np.maximum(np.diag(mixing), 0.2)
        size -= matmul(stripes, mixing.T)
        lone += stripes
    return lone
