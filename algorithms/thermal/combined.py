"""The default separation, and the standard errors of all methods.

A spectrum tells its temperature twice. The sky's lines vanish from the emissivity at one
temperature (WTTES), and the emissivity peaks near `TOP` at another. Each counts by its variance, so
the second takes over as the bands get fewer, the noise larger or the atmosphere less sure.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..stats import robust
from ..stats.blas import matmul
from .atmosphere import Atmosphere
from .planck import inverse_planck, planck, planck_slope
from .search import Spectra
from .separation import Doubt, Retrieval, Separator, Settings, Tangent, bridge
from .smoothness import blur

# These three describe the laboratory spectra of the ECOSTRESS library.
TOP = 0.975  # the median of their highest emissivities
_TOP_SCATTER = (0.045, -0.4, 0.1)  # a N^b + c s, for N windows and an emissivity of deviation s
_CORRELATION = 0.3  # of the two temperatures' errors, since both suffer from deep features

CORRELATED_BANDS = 7.5  # that count as one residual: a table's errors span the fitted functions
TOP_WIDTH = 0.1  # um, over which the emissivity is averaged before its peak is taken
_WINDOW = 0.3  # um, within which emissivities are much alike
_LEAST_WEIGHT = 0.05  # of the best window's, for one that may hold the peak
_LEAST_FREEDOM = 3  # residuals; with no more, the variance of Student's t has no bound
_NO_SKY = 2.0  # kelvin, for an atmosphere from the scene, whose temperatures are too low


class Belief(NamedTuple):
    """An atmosphere on the bands, and how wrong it may be.

    Each of `errors` is an independent (3, band) change of one standard error. `misfit` is the RMS
    radiance that all pixels share and that none of them explains.
    """

    air: Atmosphere
    errors: Sequence[Array] = ()
    misfit: float = 0.0


class _Estimate(NamedTuple):
    temperature: Array
    own: Array  # the variance that the pixel's own spectrum causes
    misfit: Array  # the variance that the atmosphere's misfit causes
    moves: Array  # (pixel, error) kelvin for each of the atmosphere's errors

    def variance(self) -> Array:
        return self.own + self.misfit + np.sum(self.moves**2, 1)

    def covariance(self, other: _Estimate) -> Array:
        return _CORRELATION * np.sqrt(self.own * other.own) + np.sum(self.moves * other.moves, 1)


class Combined(Separator):
    """Separates as `auto` does."""

    def __init__(self, belief: Belief, settings: Settings, noise: Array | None = None) -> None:
        super().__init__(belief.air, replace(settings, method="auto"), noise)
        self._errors = np.reshape(belief.errors, (-1, 3, len(self.clear)))[..., self.bands]
        self._misfit = belief.misfit
        self._smoothing = blur(self._wavelength, TOP_WIDTH, self.clear[self.bands])
        clear = self._wavelength[self.clear[self.bands]]
        windows = len(np.unique((clear - clear[0]) // _WINDOW))
        self._scatter = _TOP_SCATTER[0] * windows ** _TOP_SCATTER[1]
        self._floor = _NO_SKY if self.air.path_radiance.any() and not self._sky.any() else 0.0

    def emissivity_error(self, radiance: Array, found: Retrieval, sigma: Array | None) -> Array:
        """Return the (pixel, band) standard error of `emissivity`."""
        result, known = np.full(radiance.shape, np.nan, "f4"), ~np.isnan(found.temperature)
        if not known.any():
            return result
        sigma = None if sigma is None else sigma[known]
        with np.errstate(all="ignore"):
            fit = self.tangent(radiance[known], found.temperature[known], sigma)
            variance = self._noise(fit, found.residual[known], sigma)[0]
            variance += (found.uncertainty[known, None] * fit.warming) ** 2
            for error in self._errors:
                variance += np.einsum("kpb,kb->pb", fit.slopes, error) ** 2
            error = np.sqrt(variance) / np.abs(fit.contrast)
            bridge(error, fit.used)
        result[np.ix_(known, self.bands)] = error
        return result

    def _solve(self, signal: Array, used: Array, mean: Array, sigma: Array | None) -> Retrieval:
        spectra = self._spectra(signal, used, mean, sigma)
        by_lines, residual, _ = self._smoothest(spectra, mean)
        by_top, window = self._top(spectra, used)
        lost = np.isnan(by_lines)
        fit = self._tangent(spectra, used, np.where(lost, by_top, by_lines))
        noise, freedom = self._noise(fit, residual, sigma)

        # The residual holds the emissivity's roughness too, which acts much as noise does.
        own = np.sum(fit.influence**2 * noise, 1) * freedom / (freedom - _LEAST_FREEDOM)
        misfit = CORRELATED_BANDS * self._misfit**2 * np.sum(fit.influence**2, 1)
        lines = _Estimate(fit.temperature, own, misfit, self._moves(fit, fit.influence))
        telling = (freedom > _LEAST_FREEDOM) & (own > 0) & self._sky.any()
        top = self._top_estimate(fit, by_top, window, noise)
        temperature, variance = _combine(lines, top, telling & ~lost)

        doubt = np.where(self._too_bright(temperature, mean), Doubt.UNPHYSICAL, 0)
        # Clear lines that vanish at no temperature, as over bare metal, refute the other estimate.
        doubt[lost & telling & (lines.variance() < top.variance())] |= Doubt.UNDETERMINED
        return Retrieval(temperature, residual, np.sqrt(variance + self._floor**2), doubt)

    def _top(self, spectra: Spectra, used: Array) -> tuple[Array, Array]:
        """Return the temperature at which the emissivity peaks at `TOP`, and the bands' weights."""
        emitted = spectra.values * (self._gain / TOP) + self._sky
        kelvin = np.nan_to_num(inverse_planck(self._wavelength, emitted))
        # Where the sky is the brighter, a lower emissivity makes the ground look warmer.
        brighter = spectra.values > 0
        weight = (used & (brighter | ~brighter.any(1, keepdims=True))) * self._transmittance**2
        if spectra.stiffness is not None:
            weight *= np.where(spectra.loose, spectra.stiffness / (1 + spectra.stiffness), 1)
        total = matmul(weight, self._smoothing.T)
        means = matmul(weight * kelvin, self._smoothing.T) / total
        enough = total > _LEAST_WEIGHT * total.max(1, keepdims=True)
        weight *= self._smoothing[np.where(enough, means, 0).argmax(1)]
        weight /= weight.sum(1, keepdims=True)
        return np.einsum("pb,pb->p", weight, kelvin), weight

    def _top_estimate(self, fit: Tangent, kelvin: Array, window: Array, noise: Array) -> _Estimate:
        wavelength, sky = matmul(np.stack([self._wavelength, self._sky]), window.T)
        slope = TOP * planck_slope(wavelength, kelvin)
        influence = window * self._gain / slope[:, None]
        features = fit.emissivity.std(1)
        reach = (planck(wavelength, kelvin) - sky) / slope  # kelvin for each unit of emissivity
        own = ((self._scatter + _TOP_SCATTER[2] * features) * reach) ** 2
        own += np.sum(influence**2 * noise, 1)
        misfit = (self._misfit * influence.sum(1)) ** 2
        return _Estimate(kelvin, own, misfit, self._moves(fit, influence))

    def _moves(self, fit: Tangent, influence: Array) -> Array:
        return matmul(fit.slopes * influence, self._errors.transpose(1, 2, 0).copy()).sum(0)

    def _noise(self, fit: Tangent, residual: Array, sigma: Array | None) -> tuple[Array, Array]:
        """Return the samples' weighted variances, and the residual's degrees of freedom.

        The variances are as stated, or more if the residual says so.
        """
        variance = fit.used.astype(float)
        if sigma is not None:
            variance = np.where(fit.used, (sigma[:, self.bands] * self.weight) ** 2, 0)
        firm, shares = fit.used & ~fit.spectra.loose, self.ladder.diagonal(fit.temperature)
        freedom = fit.used.sum(1) - np.sum(1 - shares, 1)
        expected = np.sum(shares * variance * firm, 1) / firm.sum(1)
        scale = robust.divide(residual**2, expected, 0.0) * (freedom > _LEAST_FREEDOM)
        return variance * (scale if sigma is None else np.maximum(scale, 1))[:, None], freedom


def student_variance(squared_sigmas: Array) -> Array:
    """Return the factor on a prior's variance that makes it Student's t, at this distance."""
    return (4 + squared_sigmas) / 5


def _combine(lines: _Estimate, top: _Estimate, usable: Array) -> tuple[Array, Array]:
    """Return the mean of least variance, and that variance. Only `usable` lines count."""
    apart, first = lines.temperature - top.temperature, lines.variance()
    # Some surfaces are far from black, so lines that are sure can overrule the other estimate.
    distance = apart**2 / (first + top.variance() - 2 * lines.covariance(top))
    top = top._replace(own=top.own * np.where(usable, student_variance(distance), 1))
    second, both = top.variance(), lines.covariance(top)
    weight = np.where(usable, np.clip((second - both) / (first + second - 2 * both), 0, 1), 0)
    variance = weight**2 * first + (1 - weight) ** 2 * second + 2 * weight * (1 - weight) * both
    return top.temperature + weight * apart, np.where(usable, variance, second)
