"""The water vapour and the shift of the wavelengths under which a scene's emissivities are smooth.

Gauss-Newton on the WTTES residual of mean spectra, with each spectrum's temperature eliminated.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..stats import robust
from ..thresholds import Thresholds
from .atmosphere import Atmosphere, Blend, band_spacing
from .planck import inverse_planck
from .separation import LEAST_BANDS, Separator, Settings, clear_bands, poor_fit
from .smoothness import blur

_GROUP = 16  # pixels at least, so that a mean has a quarter of their noise
_HALVINGS = 6  # of the pixels into groups
# The parameters: the share of the other table, the continuum's further share, the shift in bands.
_PRIOR = np.array([1.0, 0.2, 0.5])  # standard deviations about 0
_LIMITS = np.array([[-0.5, -0.6, -1.5], [1.5, 0.6, 1.5]])
_SCALING_LIMITS = (-1.0, 0.6)  # of the share of empty air: 2 to 0.4 times the optical depth
_TRIAL_SHIFTS = (0.0, -0.5, 0.5, -1.0, 1.0)
_DELTA, _LONGEST_STEP, _ITERATIONS = 0.01, 0.3, 10
_CORRELATED_BANDS = 7.5  # that count as one residual: a table's errors span the fitted functions
_LEAST_RESIDUAL = 1e-3  # W m-2 sr-1 um-1; no calibration is better
_TOP = (0.975, 0.01)  # the median of natural surfaces' highest emissivity, and its scatter
_TOP_WIDTH = 0.15  # um, over which the emissivity is smoothed for that
_OTHER_HUMIDITY = 1.05  # ratio of optical depths; nearer tables differ in something else


class Fit(NamedTuple):
    """A fitted table, and the same one standard error away in the direction that warms the ground.

    `water` is the mean optical depth over the first table's. `shift` is in micrometres, and is
    what the bands' true centres exceed the stated ones by. Both are a value and a standard error.
    """

    table: Atmosphere
    nearby: Atmosphere
    water: tuple[float, float]
    shift: tuple[float, float]
    share: float
    residual: float  # of the mean spectra that fit best
    typical: float  # residual of a pixel under the first table
    significance: float  # of the gain over the first table, in standard errors
    moved: float  # kelvin, RMS, from the temperatures under the first table


class _Step(NamedTuple):
    change: Array
    covariance: Array
    warming: Array  # kelvin for each unit of the parameters
    residual: Array
    temperature: Array


class Scene:
    """(pixel, band) spectra, by which tables are judged. Only the `good` bands count."""

    def __init__(self, centres: Array, widths: Array | None, good: Array, spectra: Array) -> None:
        self._centres, self._widths, self._good, self._spectra = centres, widths, good, spectra
        spacing = band_spacing(centres)
        self._spacing = 0.0 if spacing is None else float(np.median(spacing))

    def on_bands(self, table: Atmosphere, shift: float = 0.0) -> Atmosphere:
        """Resample a table. The bands that are not good become opaque."""
        air = table.on_bands(self._centres + shift, self._widths)
        return air._replace(wavelength=self._centres, transmittance=air.transmittance * self._good)

    def residuals(self, table: Atmosphere, shift: float = 0.0) -> Array:
        """Return each pixel's residual under a table, or NaN."""
        separator = self._separator(table, shift)
        if separator is None or not len(self._spectra):
            return np.full(max(len(self._spectra), 1), np.nan)
        return separator.separate(self._spectra).residual

    def partners(self, tables: Sequence[Atmosphere], residuals: Array) -> list[int]:
        """Return the places of the best drier and the best wetter table than the best of all."""
        best = int(np.nanargmin(residuals))
        depths = np.array([self._depth(table, tables[best]) for table in tables])
        sides = depths * _OTHER_HUMIDITY < depths[best], depths > depths[best] * _OTHER_HUMIDITY
        ranked = (np.where(side, residuals, np.nan) for side in sides)
        return [int(np.nanargmin(side)) for side in ranked if not np.isnan(side).all()]

    def fit(
        self,
        table: Atmosphere,
        other: Atmosphere | None = None,
        *,
        search: bool = False,
        tick: Callable[[], None] = lambda: None,
    ) -> Fit | None:
        """Fit a blend with an `other` table, or else a scaling. None if nothing can be judged.

        With `search`, shifts of up to a band are tried first. `tick` is called at each step.
        """
        residuals = self.residuals(table)
        typical = float(robust.median(residuals))
        kept = residuals <= poor_fit(typical)
        if kept.sum() < 2 * _GROUP or not table.downwelling.any():
            return None
        means, blend = mean_spectra(self._centres, self._spectra[kept]), Blend(table, other)
        limits = _LIMITS.copy()
        if other is None:
            limits[:, 0] = _SCALING_LIMITS
        at = np.zeros(3)
        first = step = self._step(blend, at, means)
        if first is None or step is None:
            return None
        for shift in _TRIAL_SHIFTS[1:] if search else ():
            trial = self._step(blend, np.array([0, 0, shift]), means)
            if trial is not None and _log_mean(trial.residual / step.residual) < 0:
                at[2], step = shift, trial
        for _ in range(_ITERATIONS):
            tick()
            change = step.change / max(np.abs(step.change).max() / _LONGEST_STEP, 1)
            change = np.clip(at + change, *limits) - at
            if change @ np.linalg.solve(step.covariance, change) < 0.1:
                break
            if (trial := self._step(blend, at + change, means)) is None:
                break
            at, step = at + change, trial
        return self._result(blend, at, first, step, typical)

    def _result(self, blend: Blend, at: Array, first: _Step, last: _Step, typical: float) -> Fit:
        def table(at: Array) -> Atmosphere:
            return blend.at(*at[:2]).shifted(-at[2] * self._spacing)

        def water(at: Array) -> float:
            depth = self._depth(blend.at(*at[:2]), blend.first)
            return float(robust.divide(depth, self._depth(blend.first, blend.first), 1.0))

        slope = np.array([water(at + step) - water(at) for step in _DELTA * np.eye(3)]) / _DELTA
        warmer = last.covariance @ last.warming
        warmer = robust.divide(warmer, np.sqrt(warmer @ last.warming), 0.0)
        fitted = table(at)
        independent = self._separator_bands(blend.first) / _CORRELATED_BANDS
        gain = 2 * independent * _log_mean(first.residual / last.residual)
        return Fit(
            fitted,
            table(at + warmer).on_bands(fitted.wavelength),
            (water(at), float(np.sqrt(slope @ last.covariance @ slope))),
            (float(at[2] * self._spacing), float(np.sqrt(last.covariance[2, 2]) * self._spacing)),
            float(at[0]),
            float(np.nanpercentile(last.residual, 25)),
            typical,
            float(np.sqrt(max(gain, 0))),
            float(np.sqrt(robust.median((last.temperature - first.temperature) ** 2))),
        )

    def _step(self, blend: Blend, at: Array, means: Array) -> _Step | None:
        def air(at: Array) -> Atmosphere:
            return self.on_bands(blend.at(*at[:2]), at[2] * self._spacing)

        separator = self._separator(blend.at(*at[:2]), at[2] * self._spacing)
        if separator is None:
            return None
        found = separator.separate(means)
        known = ~np.isnan(found.residual + found.temperature)
        if not known.any():
            return None
        fit = separator.tangent(means[known], found.temperature[known])
        slopes = np.stack(
            [
                separator.change(fit, air(at + step)) - separator.change(fit, air(at - step))
                for step in _DELTA * np.eye(3)
            ]
        ) / (2 * _DELTA)
        # Each temperature takes up what it can, and the rest changes the emissivity.
        vectors = np.concatenate([slopes, fit.spectra.values[None]])
        taken = np.einsum("ipb,pb->ip", vectors, fit.influence)
        vectors -= taken[..., None] * fit.warming
        rough = separator.ladder.times(vectors, fit.spectra, fit.temperature)
        residual = np.maximum(found.residual, _LEAST_RESIDUAL)
        weight = 1 / (residual[known] ** 2 * _CORRELATED_BANDS * known.sum())
        products = np.einsum("ipb,jpb,p->ij", rough, vectors, weight)
        normal, right = products[:3, :3] + np.diag(_PRIOR**-2), products[:3, 3] - at / _PRIOR**2

        # Line depths alone hardly tell humidity from temperature, so the emissivity's level helps.
        kernel = blur(separator.air.wavelength, _TOP_WIDTH, separator.clear[separator.bands])
        smooth = fit.emissivity @ kernel.T
        changes = -robust.divide(vectors[:3], fit.contrast, 0.0) * kernel[smooth.argmax(1)]
        slope = np.median(changes.sum(2), 1) / _TOP[1]
        miss = (_TOP[0] - np.median(smooth.max(1))) / _TOP[1]
        trust = 5 / (4 + miss**2)  # Student's t with 4 degrees: a scene may be of other stuff
        covariance = np.linalg.inv(normal + trust * np.outer(slope, slope))
        change = covariance @ (right + trust * miss * slope)
        return _Step(change, covariance, -np.median(taken[:3], 1), residual, found.temperature)

    def _separator(self, table: Atmosphere, shift: float) -> Separator | None:
        air = self.on_bands(table, shift)
        enough = clear_bands(air, Settings()).sum() >= LEAST_BANDS
        return Separator(air, Settings()) if enough else None

    def _separator_bands(self, table: Atmosphere) -> int:
        return int(clear_bands(self.on_bands(table), Settings()).sum())

    def _depth(self, table: Atmosphere, like: Atmosphere) -> float:
        """Return the mean optical depth in the bands that are clear in `like`."""
        clear = clear_bands(self.on_bands(like), Settings())
        return float(self.on_bands(table).optical_depth()[clear].mean())


def misfits(fit: Fit, limits: Thresholds) -> bool:
    """Tell whether a fitted table still leaves much of a typical pixel's residual in the means.

    Noise averages out there, and a rough emissivity spoils only some. A table's error spoils all.
    """
    return fit.residual > max(limits.shared_residual * fit.typical, poor_fit(0))


def mean_spectra(centres: Array, spectra: Array) -> Array:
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
    means = [robust.mean(ratio[each] / level[each], 0) * level[each].mean() for each in groups]
    return np.stack(means) * typical


def _log_mean(ratios: Array) -> float:
    return float(np.nan_to_num(robust.mean(np.log(ratios))))
