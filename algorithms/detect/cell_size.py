"""Whether a map's cells are as fine as the pixels were. Coarser ones hide the optics' blur, so that
a small real feature is as sharp in them as a fault.
"""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..on_demand import ndimage
from ..predict.outliers import Outliers
from ..stats import robust
from .grain import Grain, copied, some_bands

_SIZES = (0.7, 1.05)  # of a cell, in pixels; in finer ones a spike is too wide to be told
_ASIDE = 0.05  # cycles a cell, for a swath that is skewed by 3 degrees
_SLOWEST = 0.1  # cycles a cell; the ground itself has slower patterns
_AROUND = 9  # frequencies, which give the power of chance
_PEAK = 40.0  # times its geometric mean, which chance passes at 2e-10 of the frequencies


def are_fine(found: Outliers, grain: Grain, track: Array) -> bool:
    """Tell it from the courses of the `track`, and from what a turn by them leaves.

    Nearest neighbour copies a share of the pixels that grows with the turn, along both axes.
    """
    course = np.sum(track**2)  # which a swath's ends share with its sides
    turn, is_known = float(np.angle(course)) / 4, abs(course) > len(track) / 4
    if grain.is_interpolated:
        return is_known and _has_moire(found, turn)
    turn = turn if is_known else np.pi / 4  # which copies most
    due = (1 - np.cos(turn)) * (1 - abs(np.sin(turn)))
    copies = grain.copies, copied(some_bands(found.mended).swapaxes(0, 1))[0]
    return bool(min(copies) > 0 and max(copies) > due / 2)


def _has_moire(found: Outliers, turn: float) -> bool:
    """A cell between pixels has less noise than one on a pixel, so the noise's size repeats with
    the pixels along both axes of the swath.
    """
    scores = np.where(found.left_out, np.nan, np.abs(found.residuals) / found.sigma[:, None])
    sizes = robust.mean(scores, 1)
    usual = robust.median(sizes.ravel())
    sizes = robust.divide(sizes - usual, sizes + usual, 0)  # so that no odd ground outweighs them
    power = np.log(np.abs(np.fft.fft2(sizes)) ** 2 + np.finfo(float).tiny)
    peaks = power - ndimage.uniform_filter(power, _AROUND, mode="wrap") > np.log(_PEAK)
    x, y = (np.fft.fftfreq(length)[at] for length, at in zip(sizes.shape, np.nonzero(peaks)))
    seen = (x + 1j * y)[np.hypot(x, y) > _SLOWEST, None]
    axes, middle = np.exp(1j * turn) * np.array([1, 1j]), np.mean(_SIZES)
    off = (seen - middle * axes - np.round(seen - middle * axes)) / axes  # of the nearest alias
    on_axis = (np.abs(off.real) < middle - _SIZES[0]) & (np.abs(off.imag) < _ASIDE)
    return bool(on_axis.any(0).all())
