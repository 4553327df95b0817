"""The humidity, the wavelengths and the resolution under which a scene's emissivities are smooth.

Gauss-Newton on the WTTES residual of mean spectra, with each spectrum's temperature eliminated.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..stats import robust
from .atmosphere import Atmosphere, Blend, band_spacing
from .combined import TOP_WIDTH, Belief
from .grey import greyness
from .planck import inverse_planck
from .separation import LEAST_BANDS, Separator, Settings, clear_bands, poor_fit
from .smoothness import blur

# The parameters are `Blend`'s two shares, the shift in bands, and the variances of two blurs. The
# first blur widens the bands' response, and the second mixes neighbouring bands.
_PRIOR = np.array([1.0, 1.0, 0.5, 1.0, 0.3])  # standard deviations about 0
_LIMITS = np.array([[-0.5, -3.0, -1.5, -2.0, -0.7], [1.5, 3.0, 1.5, 12.0, 3.0]])
_LONGEST_STEP = np.array([0.3, 0.6, 0.3, 1.5, 0.3])
_SCALING_PRIOR = 0.2  # of the share of empty air, for a table that is fitted alone
_SCALING_LIMITS = (-1.0, 0.6)  # 2 to 0.4 times the optical depth
_TRIAL_SHIFTS = (0.5, -0.5, 1.0, -1.0)
_DELTA, _ITERATIONS = 0.002, 10
_SETTLED = 0.02  # the square of a last step, in standard errors

_GROUP = 16  # pixels at least, so that a mean has a quarter of their noise
_HALVINGS = 6  # of the pixels into groups
_CORRELATED_BANDS = 7.5  # that count as one residual: a table's errors span the fitted functions
_LEAST_SHARED = 0.05  # of a mean's squared residual, however much of it noise explains
_LEAST_RESIDUAL = 1e-3  # W m-2 sr-1 um-1; no calibration is better
_COMMON_VALUES = 4  # independent ones in a residual that all the means have in common
_TOP = (0.98, 0.015)  # the median of a scene's highest emissivities, from desert to forest
_OTHER_HUMIDITY = 1.05  # ratio of optical depths; nearer tables differ in something else
_UNCHECKED = 0.05  # error of the optical depth where no lines show it: that of a radiosonde


class Fit(NamedTuple):
    """A table that was fitted to the `given` one. Both are on the bands.

    `nearby` is one standard error away, in the direction that brightens the ground. `water` is the
    mean optical depth over the given one's. `shift` is in micrometres, and is what the bands' true
    centres exceed the stated ones by. Both are a value and a standard error.
    """

    given: Atmosphere
    fitted: Belief
    nearby: Atmosphere
    parameters: Array
    water: tuple[float, float]
    shift: tuple[float, float]
    residual: float  # of the mean spectra that fit best
    typical: float  # residual of a pixel
    significance: float  # of the gain in residual or of the change in temperature, in sigma
    moved: float  # kelvin, RMS, from the temperatures under the given table

    def belief(self, even_odds: float) -> Belief:
        """Weigh the given and the fitted table. At a significance of `even_odds` they are equal."""
        wrong = 1 / (1 + np.exp((even_odds**2 - self.significance**2) / 2))
        change = self.fitted.air.minus(self.given)
        # A table that passes may still be as wrong as the fit says, and as it is unsure.
        errors = [*self.fitted.errors, np.sqrt(1 - wrong) * change]
        return self.fitted._replace(air=self.given.plus(wrong * change), errors=errors)


class _Means(NamedTuple):
    spectra: Array
    noise: Array


class _Step(NamedTuple):
    """The fit at some parameters, and the `change` of them that it calls for."""

    at: Array
    separator: Separator
    change: Array
    covariance: Array
    warming: Array  # kelvin for each unit of the parameters
    brightening: Array  # of the ground's radiance, for each unit
    residual: Array
    left: tuple[float, float]  # `Belief`'s misfit and offset
    temperature: Array


class Scene:
    """(pixel, band) spectra, by which tables are judged. Only the `good` bands count."""

    def __init__(self, centres: Array, widths: Array | None, good: Array, spectra: Array) -> None:
        self._centres, self._good, self._spectra = centres, good, spectra
        self._rising, first = np.unique(centres, return_index=True)
        self._widths = None if widths is None else widths[first]
        spacing = band_spacing(centres)
        self._spacing = 0.0 if spacing is None else float(np.median(spacing))

    def on_bands(self, table: Atmosphere, parameters: Array | None = None) -> Atmosphere:
        """Resample a table, with a fit's shift and blurs. Bands that are not good become opaque."""
        shift, widening, mixing = np.zeros(3) if parameters is None else parameters[2:]
        table = table.for_shifted_bands(shift * self._spacing).blurred(widening, self._spacing / 2)
        air = table.on_bands(self._rising, self._widths).blurred(mixing, self._spacing)
        air = air.on_bands(self._centres)
        return air._replace(transmittance=air.transmittance * self._good)

    def residual(self, air: Atmosphere) -> float:
        """Return the pixels' median residual under an atmosphere on the bands, or NaN."""
        return _median_residual(self._separator(air), self._spectra)

    def partners(self, tables: Sequence[Atmosphere], residuals: Array) -> list[int]:
        """Return the places of the best drier and the best wetter table than the best of all."""
        best = int(np.nanargmin(residuals))
        depths = np.array([self._depth(table, tables[best]) for table in tables])
        sides = depths * _OTHER_HUMIDITY < depths[best], depths > depths[best] * _OTHER_HUMIDITY
        ranked = (np.where(side, residuals, np.nan) for side in sides)
        return [int(np.nanargmin(side)) for side in ranked if not np.isnan(side).all()]

    def unchecked(self, table: Atmosphere) -> Belief:
        """Return what is believed of a table that cannot be fitted."""
        air = self.on_bands(table)
        return Belief(air, [self.on_bands(Blend(table, None).at(-_UNCHECKED)).minus(air)])

    def fit(
        self,
        table: Atmosphere,
        other: Atmosphere | None = None,
        *,
        tick: Callable[[], None] = lambda: None,
    ) -> Fit | None:
        """Fit a blend with an `other` table, or else a scaling. None if nothing can be judged.

        `tick` is called at each step.
        """
        separator = self._separator(self.on_bands(table))
        if separator is None or not len(self._spectra) or not table.downwelling.any():
            return None
        residuals = separator.separate(self._spectra).residual
        kept = residuals <= poor_fit(float(robust.median(residuals)))
        if not kept.any():
            return None
        means, blend = _mean_spectra(self._centres, self._spectra[kept]), Blend(table, other)
        prior, limits = _PRIOR.copy(), _LIMITS.copy()
        if other is None:
            prior[0], limits[:, 0] = _SCALING_PRIOR, _SCALING_LIMITS
        first = step = self._step(blend, prior, means, 0 * prior, separator)
        if first is None or step is None:
            return None
        for shift in _TRIAL_SHIFTS if _best(first.residual) > poor_fit(0) else ():
            trial = self._step(blend, prior, means, np.array([0, 0, shift, 0, 0]))
            if trial is not None and _log_mean(trial.residual / step.residual) < 0:
                step = trial
        for _ in range(_ITERATIONS):
            tick()
            change = step.change / max(np.abs(step.change / _LONGEST_STEP).max(), 1)
            change = np.clip(step.at + change, *limits) - step.at
            if change @ np.linalg.solve(step.covariance, change) < _SETTLED:
                break
            if (trial := self._step(blend, prior, means, step.at + change)) is None:
                break
            step = trial
        return self._result(blend, first, step)

    def _air(self, blend: Blend, at: Array) -> Atmosphere:
        return self.on_bands(blend.at(*at[:2]), at)

    def _slopes(self, blend: Blend, at: Array) -> Array:
        """Return the atmosphere's (parameter, 3, band) change for each unit of the parameters."""
        air, steps = self._air(blend, at), _DELTA * np.eye(len(at))
        return np.stack([self._air(blend, at + step).minus(air) for step in steps]) / _DELTA

    def _result(self, blend: Blend, first: _Step, last: _Step) -> Fit:
        def water(at: Array) -> float:
            depth = self._depth(blend.at(*at[:2]), blend.first)
            return float(robust.divide(depth, self._depth(blend.first, blend.first), 1.0))

        at, covariance, air = last.at, last.covariance, self._air(blend, last.at)
        errors = np.einsum("ij,ikb->jkb", np.linalg.cholesky(covariance), self._slopes(blend, at))
        wetter = np.array([water(at + step) - water(at) for step in _DELTA * np.eye(5)]) / _DELTA
        kelvin = np.sqrt(last.warming @ covariance @ last.warming)
        warmer = covariance @ last.brightening
        moved = np.sqrt(robust.median((last.temperature - first.temperature) ** 2))
        independent = last.separator.clear.sum() / _CORRELATED_BANDS
        gain = 2 * independent * _log_mean(first.residual / last.residual)
        return Fit(
            self.on_bands(blend.first),
            Belief(air, list(errors), *last.left),
            self._air(blend, at + robust.divide(warmer, np.sqrt(warmer @ last.brightening), 0.0)),
            at,
            (water(at), float(np.sqrt(wetter @ covariance @ wetter))),
            (float(at[2] * self._spacing), float(np.sqrt(covariance[2, 2]) * self._spacing)),
            _best(last.residual),
            _median_residual(last.separator, self._spectra),
            float(max(np.sqrt(max(gain, 0)), robust.divide(moved, kelvin, 0.0).item())),
            float(moved),
        )

    def _step(
        self,
        blend: Blend,
        prior: Array,
        means: _Means,
        at: Array,
        separator: Separator | None = None,
    ) -> _Step | None:
        separator = separator or self._separator(self._air(blend, at))
        if separator is None:
            return None
        found = separator.separate(means.spectra)
        known = ~np.isnan(found.residual + found.temperature)
        if not known.any():
            return None
        fit = separator.tangent(means.spectra[known], found.temperature[known])
        slopes = self._slopes(blend, at)[..., separator.bands]
        # Each temperature takes up what it can, and the rest changes the emissivity.
        vectors = np.stack([*np.einsum("kpb,ikb->ipb", fit.slopes, slopes), fit.spectra.values])
        brightening = -np.median(vectors[:-1].mean(2), 1)
        taken = np.einsum("ipb,pb->ip", vectors, fit.influence)
        vectors -= taken[..., None] * fit.warming
        rough = separator.ladder.times(vectors, fit.spectra, fit.temperature)
        residual = np.maximum(found.residual, _LEAST_RESIDUAL)
        # Beyond their noise the means share their errors, so all together count as one spectrum.
        shared = np.fmax(residual**2 - means.noise**2, _LEAST_SHARED * residual**2)[known]
        common = max(_best(residual**2 - means.noise**2), 0) * len(separator.bands) / _COMMON_VALUES
        variance = shared * _CORRELATED_BANDS + common
        products = np.einsum("ipb,jpb,p->ij", rough, vectors, 1 / (variance * known.sum()))
        precision = prior**-2 / _student_variance((at / prior) ** 2)
        normal = products[:-1, :-1] + np.diag(precision)
        right = products[:-1, -1] - at * precision

        # Line depths alone hardly tell humidity from temperature, so the emissivity's level helps.
        kernel = blur(separator.air.wavelength, TOP_WIDTH, separator.clear[separator.bands])
        smooth = fit.emissivity @ kernel.T
        peak = robust.divide(kernel[smooth.argmax(1)], fit.contrast, 0.0)
        slope = -np.median(np.sum(vectors[:-1] * peak, 2), 1) / _TOP[1]
        miss = (_TOP[0] - np.median(smooth.max(1))) / _TOP[1]
        # A scene may be of other stuff, so a table that fits can overrule this.
        trust = 1 / _student_variance(miss**2) if _best(residual) < poor_fit(0) else 1.0
        # No wrong table leaves a spectrum flat, and a grey target may have any level.
        trust *= 1 - greyness(np.median(smooth.std(1))) * (abs(miss) > 2)
        covariance = np.linalg.inv(normal + trust * np.outer(slope, slope))
        change = covariance @ (right + trust * miss * slope)

        # What is still missed is the table's fault or the ground's, as their variances suggest.
        by_ground = (_TOP[1] / np.median(np.sum(fit.warming * peak, 1))) ** 2
        by_table = common * np.median(np.sum(fit.influence**2, 1))
        offset = abs(miss) * np.sqrt(by_ground * by_table / (by_ground + by_table))
        warming, left = -np.median(taken[:-1], 1), (float(np.sqrt(common)), float(offset))
        return _Step(
            at,
            separator,
            change,
            covariance,
            warming,
            brightening,
            residual,
            left,
            found.temperature,
        )

    def _separator(self, air: Atmosphere) -> Separator | None:
        enough = clear_bands(air, Settings()).sum() >= LEAST_BANDS
        return Separator(air, Settings()) if enough else None

    def _depth(self, table: Atmosphere, like: Atmosphere) -> float:
        """Return the mean optical depth in the bands that are clear in `like`."""
        clear = clear_bands(self.on_bands(like), Settings())
        return float(self.on_bands(table).optical_depth()[clear].mean())


def _median_residual(separator: Separator | None, spectra: Array) -> float:
    if separator is None or not len(spectra):
        return np.nan
    return float(robust.median(separator.separate(spectra).residual))


def _mean_spectra(centres: Array, spectra: Array) -> _Means:
    """Average (pixel, band) spectra in groups that are alike, by halving along principal axes."""
    kelvin = inverse_planck(centres, spectra)
    kelvin -= robust.median(kelvin, 0)
    level = np.nan_to_num(robust.mean(kelvin, 1, keepdims=True))
    features = np.hstack([np.nan_to_num(kelvin - level), 2 * level])
    groups = [np.arange(len(spectra))]
    for _ in range(min(int(np.log2(len(spectra) / _GROUP)), _HALVINGS)):
        halves = []
        for group in groups:
            centred = features[group] - features[group].mean(0)
            axis = centred[np.abs(centred).sum(1).argmax()]
            for _ in range(8):  # power iteration
                axis = centred @ axis @ centred
                axis /= np.linalg.norm(axis) or 1
            halves += np.array_split(group[np.argsort(centred @ axis, kind="stable")], 2)
        groups = halves
    # A pixel that lacks a band must not change the mean's brightness in that band alone.
    typical = robust.median(spectra, 0)
    ratio = robust.divide(spectra, typical)
    level = robust.mean(ratio, 1, keepdims=True)
    means, noise = [], []
    for group in groups:
        shapes = ratio[group] / level[group] * level[group].mean() * typical
        means.append(robust.mean(shapes, 0))
        noise.append(robust.median(robust.noise(shapes - means[-1], order=2)) / np.sqrt(len(group)))
    return _Means(np.stack(means), np.array(noise))


def _student_variance(squared_sigmas: Array) -> Array:
    """Return the factor on a prior's variance that makes it Student's t, at this distance."""
    return (4 + squared_sigmas) / 5


def _best(residuals: Array) -> float:
    return float(np.nanpercentile(residuals, 25))


def _log_mean(ratios: Array) -> float:
    return float(np.nan_to_num(robust.mean(np.log(ratios))))
