"""The default separation, and the standard errors of all methods.

A spectrum tells its temperature twice. The sky's lines vanish from the emissivity at one
temperature (WTTES, or a grey body's fit), and the emissivity peaks near `TOP` at another. Each
counts by its variance, so the second takes over as the bands get fewer, the noise larger or the
atmosphere less sure.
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
from .grey import fit_grey, grey_influence, greyness
from .planck import inverse_planck, planck, planck_slope
from .search import Spectra
from .separation import LARGEST_ERROR, LEAST_BANDS, Doubt, Retrieval, Separator, Settings, bridge
from .smoothness import blur

# These describe the laboratory spectra of the ECOSTRESS library.
TOP = 0.975  # the median of their highest emissivities
_TOP_SCATTER = (0.045, -0.4, 0.1)  # a N^b + c s, for N windows and an emissivity of deviation s
_CORRELATION = 0.3  # of the two temperatures' errors, since both suffer from deep features
_UNUSUAL = 0.03  # the odds of a surface whose highest emissivity is far from that; 1 more if grey
_UNUSUAL_SPREAD = 7.0  # kelvin, by which such surfaces are warmer than they look
_METAL = 0.7  # a mean emissivity that no other material falls below

TOP_WIDTH = 0.1  # um, over which the emissivity is averaged before its peak is taken
_WINDOW = 0.3  # um, within which emissivities are much alike
_LEAST_WEIGHT = 0.05  # of the best mean's, for one that may be the peak
_LEAST_FREEDOM = 3  # residuals; with no more, the variance of Student's t has no bound
_LEAST_FEATURES = 2.0  # kelvin from the mean to the peak; less may be noise
_METAL_ERROR = 40.0  # kelvin, by which a clear sky is colder than the ground
_NO_SKY = 2.0  # kelvin, for an atmosphere from the scene, whose temperatures are too low


class Belief(NamedTuple):
    """An atmosphere on the bands, and how wrong it may be.

    Each of `errors` is an independent (3, band) change of one standard error. What none of them
    explains acts on all pixels as noise of `misfit` would, and makes the lines' temperatures wrong
    by a further `offset` in kelvin.
    """

    air: Atmosphere
    errors: Sequence[Array] = ()
    misfit: float = 0.0
    offset: float = 0.0


class _Estimate(NamedTuple):
    temperature: Array
    own: Array  # the variance that the pixel's own spectrum causes
    misfit: Array  # the variance that the atmosphere's misfit causes
    moves: Array  # (pixel, error) kelvin for each of the atmosphere's errors

    def variance(self) -> Array:
        return self.own + self.misfit + np.sum(self.moves**2, 1)

    def covariance(self, other: _Estimate) -> Array:
        return _CORRELATION * np.sqrt(self.own * other.own) + np.sum(self.moves * other.moves, 1)

    def joined(self, other: _Estimate) -> _Estimate:
        """Return the mean of least variance, or the one estimate whose `own` is positive."""
        first, second, both = self.variance(), other.variance(), self.covariance(other)
        share = np.clip((second - both) / (first + second - 2 * both), 0, 1)
        share = np.where(self.own > 0, np.nan_to_num(share, nan=1), 0)

        def weighted(estimate: _Estimate, weight: Array) -> _Estimate:
            factors = weight, weight**2, weight**2, weight[:, None]
            return _Estimate(*(np.where(f > 0, f * x, 0) for f, x in zip(factors, estimate)))

        a, b = weighted(self, share), weighted(other, 1 - share)
        total = _Estimate(*(x + y for x, y in zip(a, b)))
        return total._replace(own=total.own + 2 * _CORRELATION * np.sqrt(a.own * b.own))


class Combined(Separator):
    """Separates as `auto` does."""

    def __init__(self, belief: Belief, settings: Settings, noise: Array | None = None) -> None:
        super().__init__(belief.air, replace(settings, method="auto"), noise)
        self._belief, clear = belief, self.clear[self.bands]
        self._errors = np.reshape(belief.errors, (-1, 3, len(self.clear)))[..., self.bands]
        self._unknowns = len(self.bands) - self.ladder.trace(300.0)
        self._floor = _NO_SKY if self.air.path_radiance.any() and not self._sky.any() else 0.0
        above = self._wavelength[clear] - self._wavelength[0]
        self._scatter = _TOP_SCATTER[0] * len(np.unique(above // _WINDOW)) ** _TOP_SCATTER[1]
        # The peak is sought among means about these bands, in which the central one has weight 1.
        self._centres = np.flatnonzero(clear)[np.unique(above // TOP_WIDTH, return_index=True)[1]]
        kernels = blur(self._wavelength, TOP_WIDTH, clear)[self._centres]
        self._kernels = kernels / kernels.max(1, keepdims=True)

    def emissivity_error(self, radiance: Array, found: Retrieval, sigma: Array | None) -> Array:
        """Return the (pixel, band) standard error of `emissivity`."""
        result, known = np.full(radiance.shape, np.nan, "f4"), ~np.isnan(found.temperature)
        if not known.any():
            return result
        sigma = None if sigma is None else sigma[known]
        with np.errstate(all="ignore"):
            fit = self.tangent(radiance[known], found.temperature[known], sigma)
            noise = self._noise(found.residual[known], fit.used.sum(1))[:, None]
            if sigma is not None:
                noise = np.fmax(noise, (sigma[:, self.bands] * self.weight) ** 2)
            variance = noise + (found.uncertainty[known, None] * fit.warming) ** 2
            for error in self._errors:
                variance += np.einsum("kpb,kb->pb", fit.slopes, error) ** 2
            error = np.sqrt(variance) / np.abs(fit.contrast)
            bridge(error, fit.used)
        result[np.ix_(known, self.bands)] = error
        result[:, ~self.clear] = np.nan
        return result

    def _solve(self, signal: Array, used: Array, mean: Array, sigma: Array | None) -> Retrieval:
        spectra, count = self._spectra(signal, used, mean, sigma), used.sum(1)
        by_lines, residual, error = self._smoothest(spectra, mean)
        noise, gain = self._noise(residual, count), (error / residual) ** 2

        # An error of the atmosphere moves a pixel much as it does a grey body of its temperature.
        kelvin, nearest = np.unique(np.rint(mean), return_inverse=True)
        body = self.tangent(self._belief.air.at_sensor(np.array(TOP), kelvin), kelvin)
        changes = np.einsum("kpb,ekb->pbe", body.slopes, self._errors)

        def from_lines(temperature: Array, gain: Array, own: Array, influence: Array) -> _Estimate:
            moves = np.einsum("pb,pbe->pe", influence, changes)[nearest]
            moves *= np.sqrt(gain / np.sum(influence**2, 1)[nearest])[:, None]
            misfit = self._belief.misfit**2 * gain + self._belief.offset**2
            return _Estimate(temperature, np.where(self._sky.any(), own, np.nan), misfit, moves)

        # The residual holds the emissivity's roughness too, which acts much as noise does.
        own = gain * noise / (1 - _LEAST_FREEDOM / (count - self._unknowns))
        smooth = from_lines(by_lines, gain, own, body.influence)
        weight = used.astype(signal.dtype)
        if spectra.stiffness is not None:
            weight *= np.where(spectra.loose, spectra.stiffness / (1 + spectra.stiffness), 1)
        air = self.air._replace(transmittance=self._transmittance)
        grey = fit_grey(signal, weight, air, mean, noise)
        influence = grey_influence(body.contrast, body.warming)
        # In few bands some minerals pass for a grey body, so that only widens the error.
        few, is_grey = count < LEAST_BANDS, greyness(grey.features)
        own = np.where(few, np.nan, grey.variance)
        flat = from_lines(grey.temperature, grey.gain, own, influence)
        # Both suffer from the same misfit, which their mean does not lessen.
        lines = smooth.joined(flat)._replace(misfit=np.fmax(smooth.misfit, flat.misfit))
        top = self._top(spectra, weight, noise, sigma, changes, nearest)
        temperature, variance = _combine(lines, top, _UNUSUAL + is_grey)
        possible = few & (grey.variance > 0) & self._sky.any()
        variance += np.where(possible, is_grey / 2 * (grey.temperature - temperature) ** 2, 0)
        variance += self._floor**2 + _METAL_ERROR**2 * self._is_metal(top.temperature, mean)

        doubt = np.where(self._too_bright(temperature, mean), Doubt.UNPHYSICAL, 0)
        doubt[variance > LARGEST_ERROR**2] |= Doubt.UNDETERMINED
        doubt[np.isnan(temperature)] = Doubt.NO_RESULT
        return Retrieval(temperature, residual, np.sqrt(variance), doubt)

    def _top(
        self,
        spectra: Spectra,
        weight: Array,
        noise: Array,
        sigma: Array | None,
        changes: Array,
        nearest: Array,
    ) -> _Estimate:
        """Estimate the temperature at which the emissivity peaks at `TOP`.

        `changes[nearest]` is the (pixel, band, error) radiance of the atmosphere's errors.
        """
        emitted = spectra.values * (self._gain / TOP) + self._sky
        kelvin = np.fmax(inverse_planck(self._wavelength, emitted), 0)
        # Where the sky is the brighter, a lower emissivity makes the ground look warmer.
        brighter = spectra.values > 0
        weight = weight * (brighter | ~brighter.any(1, keepdims=True)) * self._transmittance**2
        total = matmul(weight, self._kernels.T)
        means = matmul(weight * kelvin, self._kernels.T) / total
        enough = total > _LEAST_WEIGHT * total.max(1, keepdims=True)
        pixels, peak = np.arange(len(means)), np.where(enough, means, 0).argmax(1)
        temperature, band = means[pixels, peak], self._centres[peak]

        slope = TOP * planck_slope(self._wavelength[band], temperature)
        contrast = np.abs(planck(self._wavelength[band], temperature) - self._sky[band])
        scatter = self._scatter * contrast / slope + _TOP_SCATTER[2] * means.std(1, where=enough)
        if sigma is not None:
            noise = np.fmax(noise, (sigma[pixels, self.bands[band]] * self.weight[band]) ** 2)
        own = scatter**2 + noise / (total[pixels, peak] * slope**2)
        influence = self._kernels * self._transmittance
        influence /= (influence @ self._transmittance)[:, None]
        misfit = (self._belief.misfit * influence.sum(1)[peak] / slope) ** 2
        moves = (influence @ changes)[nearest, peak] / slope[:, None]
        return _Estimate(temperature, own, misfit, moves)

    def _is_metal(self, by_top: Array, mean: Array) -> Array:
        """Tell which spectra are mostly the sky's, so that neither estimate can be trusted."""
        wavelength, sky = np.average([self._wavelength, self._sky], 1, self._transmittance)
        ground, black = (planck(wavelength, kelvin) - sky for kelvin in (mean, by_top))
        return (ground < _METAL * black) & (by_top > mean + _LEAST_FEATURES)

    def _noise(self, residual: Array, count: Array) -> Array:
        """Return the variance that a residual over `count` bands implies, or 0 if they are few."""
        freedom = count - self._unknowns
        return robust.divide(residual**2 * count, freedom, 0.0) * (freedom > _LEAST_FREEDOM)


def _combine(lines: _Estimate, top: _Estimate, odds: Array) -> tuple[Array, Array]:
    """Return the temperature and its variance, given the `odds` of a surface far from black."""
    apart, first, alone = lines.temperature - top.temperature, lines.variance(), top.variance()
    # Some surfaces are far from black, so lines that are sure can overrule the other estimate.
    distance = apart**2 / (first + alone - 2 * lines.covariance(top))
    odds = odds * np.exp(-(apart**2) / (2 * (first + _UNUSUAL_SPREAD**2)))
    unusual = 1 / (1 + np.sqrt(np.fmax(distance, 1)) * np.exp((1 - distance) / 2) / odds)
    blame = top.own / (top.own + lines.misfit)  # the rest is the table's
    shown = apart / (1 + first / _UNUSUAL_SPREAD**2)  # unsure lines show little of it
    result = lines.joined(top._replace(own=top.own + np.nan_to_num(unusual * blame * shown**2)))
    return result.temperature, result.variance()
