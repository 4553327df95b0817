"""Whether the ground reflects sunlight, which the separation has no term for."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..stats import robust
from .atmosphere import Atmosphere
from .planck import inverse_planck

REACH = 6.0  # um; in the window beyond, the sun is under 3 % as bright as the ground

# At noon the sun outshines ground of 300 K five times at 3.8 um, and not at all from 4.5 um on.
_BRIGHT, _FAINT = (3.4, 4.2), 4.5  # um
_CLEAR = 0.5  # transmittance, above which a table's error matters little
_WARMEST_BANDS, _SUNNIEST_PIXELS = 75, 95  # percentiles; fires and glints are rarer


def excess(air: Atmosphere, spectra: Array) -> float:
    """Return how many kelvin warmer the ground looks where the sun is bright than where it is not.

    `spectra` are (pixel, band) radiance. The result is NaN if either kind of band is missing.
    """
    wavelength, transmittance, path, _ = air
    kelvin = inverse_planck(wavelength, robust.divide(spectra - path, transmittance))
    clear = (transmittance > _CLEAR) & ~np.isnan(kelvin).all(0)
    bright = kelvin[:, clear & (wavelength >= _BRIGHT[0]) & (wavelength <= _BRIGHT[1])]
    faint = kelvin[:, clear & (wavelength >= _FAINT)]
    known = ~np.isnan(bright).all(1) & ~np.isnan(faint).all(1)
    if not known.any():
        return np.nan
    bright, faint = (np.nanpercentile(each[known], _WARMEST_BANDS, 1) for each in (bright, faint))
    return float(np.percentile(bright - faint, _SUNNIEST_PIXELS))
