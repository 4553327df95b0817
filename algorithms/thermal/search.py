"""The temperature at which a spectrum is least rough, for many pixels at once.

All pixels share one ladder of trial temperatures, so a rung costs one matrix product. Each pixel
walks down its own sum of squares, and a quartic through five rungs places the minimum between them.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from ..codes import Array
from ..stats.blas import matmul

_RUNG = 0.004  # of the logarithm of temperature: 1.2 K at 300 K
_STENCIL = np.arange(-2, 3)
_TO_QUARTIC = np.linalg.inv(np.vander(_STENCIL, increasing=True))
_STRIDE = 3  # rungs; the lowest of the last five is then an inner one of the next
_CACHE_SAMPLES = 1 << 23  # of the rungs' matrices
_SOLVED_SAMPLES = 1 << 18  # of the missing bands' matrices, at a time
_RIDGE = 1e-11  # for gaps so wide that the other bands say nothing of them


class Minimum(NamedTuple):
    """`curvature` is the sum of squares' second derivative. NaN: no minimum within the limits."""

    temperature: Array
    squares: Array
    curvature: Array


class Ladder:
    """Minimises z' M z, where `matrix(temperature)` is M.

    Spectra are (pixel, band), and 0 where `missing`. Those samples are free unknowns: they take
    whatever values fit best, which is to give them no weight.
    """

    def __init__(self, matrix: Callable[[float], Array], bands: int) -> None:
        size = max(_CACHE_SAMPLES // bands**2, 4 * len(_STENCIL))
        self._matrix = lru_cache(size)(lambda rung: matrix(np.exp(rung * _RUNG)))

    def minimum(
        self, spectra: Array, missing: Array, start: Array, low: Array, high: Array
    ) -> Minimum:
        """Search from the temperature `start`, between `low` and `high`."""
        rung, lowest, highest = (_nearest_rung(kelvin) for kelvin in (start, low, high))
        squares = np.empty((len(_STENCIL), len(rung)))
        found, walking = np.zeros(len(rung), bool), np.arange(len(rung))
        for _ in range((highest - lowest).max() // _STRIDE + 1):
            self._evaluate(spectra, missing, rung, _STENCIL, walking, squares)
            best = _STENCIL[squares[:, walking].argmin(0)]
            found[walking] = np.abs(best) < _STENCIL[-1]
            rung[walking] += np.where(found[walking], 0, np.sign(best) * _STRIDE)
            walking = np.flatnonzero(~found & (lowest <= rung) & (rung <= highest))
            if not walking.size:
                break
        quartic = _TO_QUARTIC @ squares
        slope, bend = polynomial.polyder(quartic), polynomial.polyder(quartic, 2)
        place = best = _STENCIL[squares.argmin(0)]
        for _ in range(4):  # Newton's method
            curvature = polynomial.polyval(place, bend, tensor=False)
            step = polynomial.polyval(place, slope, tensor=False) / curvature
            place = np.clip(place - step, best - 1, best + 1)
        found &= curvature > 0
        temperature = np.where(found, np.exp((rung + place) * _RUNG), np.nan)
        least = np.where(found, polynomial.polyval(place, quartic, tensor=False), squares.min(0))
        return Minimum(temperature, np.maximum(least, 0), curvature / (temperature * _RUNG) ** 2)

    def squares(self, spectra: Array, missing: Array, temperature: Array) -> Array:
        """Return the sum of squares at the rung nearest to each `temperature`."""
        rung, squares = _nearest_rung(temperature), np.empty((1, len(spectra)))
        self._evaluate(spectra, missing, rung, np.zeros(1, int), np.arange(len(rung)), squares)
        return np.maximum(squares[0], 0)

    def _evaluate(
        self, spectra: Array, missing: Array, rung: Array, steps: Array, pixels: Array, out: Array
    ) -> None:
        pixels = pixels[np.argsort(rung[pixels], kind="stable")]
        for group in np.split(pixels, np.flatnonzero(np.diff(rung[pixels])) + 1):
            matrices = np.stack([self._matrix(int(each)) for each in rung[group[0]] + steps])
            values = spectra[group]
            products = matmul(values, matrices)
            squares = np.einsum("spb,pb->sp", products, values)
            out[:, group] = squares - _explained(matrices, products, missing[group])


def _nearest_rung(temperature: Array) -> Array:
    return np.rint(np.log(temperature) / _RUNG).astype(int)


def _explained(matrices: Array, products: Array, missing: Array) -> Array:
    """Return how far the best values of the `missing` samples lower each sum of squares."""
    explained = np.zeros(products.shape[:2])
    if not missing.any():
        return explained
    counts = np.count_nonzero(missing, axis=1)
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        step, diagonal = max(_SOLVED_SAMPLES // count**2, 1), np.arange(count)
        for start in range(0, len(alike), step):
            pixels = alike[start : start + step]
            bands = np.nonzero(missing[pixels])[1].reshape(-1, count)
            system = matrices[:, bands[:, :, None], bands[:, None, :]]
            system[..., diagonal, diagonal] += _RIDGE * (1 + system[..., diagonal, diagonal])
            right = products[:, pixels[:, None], bands]
            solved = np.linalg.solve(system, right[..., None])[..., 0]
            explained[:, pixels] = np.einsum("spm,spm->sp", right, solved)
    return explained
