"""The temperature at which a spectrum is least rough, for many pixels at once.

All pixels share one ladder of trial temperatures, so a rung costs one matrix product. Each pixel
walks down its own sum of squares, and a quartic through five rungs places the minimum between them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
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


class Spectra(NamedTuple):
    """(pixel, band) values, of which the `loose` ones may move to fit.

    Moving one by u costs `stiffness` times u squared. At 0 it is a free unknown, which is to give
    it no weight. At 1 / (k^2 - 1) it counts as if its error were k times the others'.
    """

    values: Array
    loose: Array
    stiffness: Array | None = None  # None for 0

    def of(self, pixels: Array) -> Spectra:
        """Return some of the pixels."""
        stiffness = None if self.stiffness is None else self.stiffness[pixels]
        return Spectra(self.values[pixels], self.loose[pixels], stiffness)


class Ladder:
    """Minimises z' M z, where `matrix(temperature)` is M."""

    def __init__(self, matrix: Callable[[float], Array], bands: int) -> None:
        size = max(_CACHE_SAMPLES // bands**2, 4 * len(_STENCIL))
        self._matrix = lru_cache(size)(lambda rung: matrix(np.exp(rung * _RUNG)))

    def minimum(self, spectra: Spectra, start: Array, low: Array, high: Array) -> Minimum:
        """Search from the temperature `start`, between `low` and `high`."""
        rung, lowest, highest = (_nearest_rung(kelvin) for kelvin in (start, low, high))
        squares = np.empty((len(_STENCIL), len(rung)))
        found, walking = np.zeros(len(rung), bool), np.arange(len(rung))
        for _ in range((highest - lowest).max() // _STRIDE + 1):
            self._evaluate(spectra, rung, _STENCIL, walking, squares)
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

    def squares(self, spectra: Spectra, temperature: Array) -> Array:
        """Return the sum of squares at the rung nearest to each `temperature`."""
        rung, squares = _nearest_rung(temperature), np.empty((1, len(temperature)))
        self._evaluate(spectra, rung, np.zeros(1, int), np.arange(len(rung)), squares)
        return np.maximum(squares[0], 0)

    def times(self, vectors: Array, spectra: Spectra, temperature: Array) -> Array:
        """Return M v for (vector, pixel, band) vectors, weighted as the `spectra` are."""
        rung, result = _nearest_rung(temperature), np.empty(vectors.shape)
        for group in _groups(rung, np.arange(len(rung))):
            matrix, moved = self._matrix(int(rung[group[0]]))[None], vectors[:, group]
            for pixels, bands, _, move in _moves(matrix, matmul(moved, matrix), spectra.of(group)):
                moved[:, pixels[:, None], bands] -= move
            result[:, group] = matmul(moved, matrix)
        return result

    def trace(self, temperature: float) -> float:
        """Return M's trace: the degrees of freedom of a whole spectrum's residual."""
        return float(np.trace(self._matrix(int(_nearest_rung(np.array(temperature))))))

    def _evaluate(
        self, spectra: Spectra, rung: Array, steps: Array, pixels: Array, out: Array
    ) -> None:
        for group in _groups(rung, pixels):
            matrices = np.stack([self._matrix(int(each)) for each in rung[group[0]] + steps])
            some = spectra.of(group)
            products = matmul(some.values, matrices)
            squares = np.einsum("spb,pb->sp", products, some.values)
            for members, _, pull, move in _moves(matrices, products, some):
                squares[:, members] -= np.einsum("spm,spm->sp", pull, move)
            out[:, group] = squares


def _nearest_rung(temperature: Array) -> Array:
    return np.rint(np.log(temperature) / _RUNG).astype(int)


def _groups(rung: Array, pixels: Array) -> list[Array]:
    pixels = pixels[np.argsort(rung[pixels], kind="stable")]
    return np.split(pixels, np.flatnonzero(np.diff(rung[pixels])) + 1)


def _moves(matrices: Array, products: Array, spectra: Spectra) -> Iterator[tuple[Array, ...]]:
    """Yield pixels, their loose bands, the `products` M z there, and the moves that fit best."""
    if not spectra.loose.any():
        return
    counts = np.count_nonzero(spectra.loose, axis=1)
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        step, diagonal = max(_SOLVED_SAMPLES // count**2, 1), np.arange(count)
        for start in range(0, len(alike), step):
            pixels = alike[start : start + step]
            bands = np.nonzero(spectra.loose[pixels])[1].reshape(-1, count)
            system = matrices[:, bands[:, :, None], bands[:, None, :]]
            system[..., diagonal, diagonal] += _RIDGE * (1 + system[..., diagonal, diagonal])
            if spectra.stiffness is not None:
                system[..., diagonal, diagonal] += spectra.stiffness[pixels[:, None], bands]
            pull = products[:, pixels[:, None], bands]
            yield pixels, bands, pull, np.linalg.solve(system, pull[..., None])[..., 0]
