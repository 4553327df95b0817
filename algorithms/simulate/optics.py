"""A spectrometer's optics: blur, smile and keystone."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..on_demand import ndimage
from .ground import Ground, View

BLUR = (0.5, 0.6, 0.5)  # standard deviations in lines, bands and samples
_SMILE = 0.3  # bands, at the ends of the slit
_KEYSTONE = 0.3  # samples, in the corners of the array
_MARGIN = 2  # lines that the blur reaches


def through_optics(ground: Ground, start: int, stop: int) -> View:
    """Return the ground's view, with the radiance as it falls on the detector."""
    first = max(start - _MARGIN, 0)
    view = ground.view(first, min(stop + _MARGIN, ground.lines))
    inner = slice(start - first, stop - first)
    radiance = ndimage.gaussian_filter(view.radiance, BLUR, mode="nearest")[inner]
    band, sample = (np.linspace(-1, 1, size) for size in radiance.shape[1:])
    radiance = _shifted(radiance, _SMILE * sample**2, 1)
    radiance = _shifted(radiance, _KEYSTONE * np.outer(band, sample), 2)
    return View(radiance, *(part[inner] for part in view[1:]))


def _shifted(values: Array, shift: Array, axis: int) -> Array:
    """Interpolate a fraction of an element away, on the parabola through three neighbours."""
    slope = ndimage.correlate1d(values, [-0.5, 0, 0.5], axis, mode="nearest")
    bend = ndimage.correlate1d(values, [0.5, -1, 0.5], axis, mode="nearest")
    return values + shift * (slope + shift * bend)
