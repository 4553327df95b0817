"""The grey body that fits a spectrum best. It tells a flat one's temperature in coarse bands."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from .atmosphere import Atmosphere
from .planck import planck, planck_slope
from .separation import LARGEST_EMISSIVITY

# These describe the laboratory spectra of the ECOSTRESS library.
_FLAT = 0.005  # the emissivity's standard deviation, up to which a fifth of them are grey
_MIMICRY = 0.17  # an error's variance, over that of features which all pulled one way

_UNKNOWNS = 2  # the emissivity and the temperature
_LONGEST_STEP = 30.0  # kelvin
_LEAST_SCATTER = 1e-10  # squared radiance; less is rounding


class Grey(NamedTuple):
    """One value a pixel. The `variance` is NaN where the fit says nothing."""

    temperature: Array
    gain: Array  # the variance for noise of unit variance
    variance: Array
    features: Array  # the emissivity's standard deviation


def fit_grey(signal: Array, weight: Array, air: Atmosphere, start: Array, noise: Array) -> Grey:
    """Fit (pixel, band) t (G - D), from the temperature `start`.

    What the residual holds beyond the variance `noise` is the surface's, and does not average out.
    """
    temperature, count = start, weight.sum(1)
    for _ in range(2):
        kelvin, nearest = np.unique(np.rint(temperature), return_inverse=True)
        black = air.transmittance * (planck(air.wavelength, kelvin[:, None]) - air.downwelling)
        slope = air.transmittance * planck_slope(air.wavelength, kelvin[:, None])
        b, s, y = black[nearest], slope[nearest], signal
        bb, bs, ss, by, sy = (
            np.einsum("pb,pb,pb->p", weight, *pair)
            for pair in ((b, b), (b, s), (s, s), (b, y), (s, y))
        )
        determinant = bb * ss - bs**2
        emissivity, warming = (ss * by - bs * sy) / determinant, (bb * sy - bs * by) / determinant
        step = np.nan_to_num(warming / emissivity).clip(-_LONGEST_STEP, _LONGEST_STEP)
        temperature = kelvin[nearest] + step
    gain, freedom = bb / determinant / emissivity**2, count - _UNKNOWNS
    yy = np.einsum("pb,pb,pb->p", weight, signal, signal)
    scatter = np.fmax((yy - emissivity * by - warming * sy) / freedom, _LEAST_SCATTER)
    surface = np.fmax(scatter - noise, 0) + noise / np.sqrt(freedom)  # the last hides in the noise
    # The hotter the ground, the less its sky shows, and the more a tilt looks like warmth.
    warm, tilt = (grey_influence(black, each) for each in (slope, black * air.wavelength))
    alike = np.sum(warm * tilt, 1) ** 2 / (np.sum(warm**2, 1) * np.sum(tilt**2, 1))
    surface *= _MIMICRY * count / (1 - alike[nearest])
    variance = gain * (scatter + surface) * freedom / (freedom - 2)  # as Student's t has
    known = (freedom > 2) & (emissivity > 0) & (emissivity < LARGEST_EMISSIVITY)
    features = np.sqrt(scatter * count / bb)
    return Grey(temperature, gain, np.where(known, variance, np.nan), features)


def grey_influence(contrast: Array, warming: Array) -> Array:
    """Return the (pixel, band) change of that temperature for each unit of radiance."""
    along = np.sum(warming * contrast, 1) / np.sum(contrast**2, 1)
    seen = warming - along[:, None] * contrast
    return np.asarray(seen / np.sum(seen**2, 1, keepdims=True))


def greyness(features: Array) -> Array:
    """Return 1 for an emissivity whose standard deviation is small, and 0 for any other."""
    return np.asarray(np.nan_to_num(1 / (1 + (features / _FLAT) ** 4)))
