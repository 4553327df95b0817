"""Where one thumbnail lies in another: phase correlation, then an affine refinement.

A place is the complex number column + i row, in cells from the thumbnail's centre.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..on_demand import fft, ndimage
from ..thresholds import Thresholds

_WHITENING = 0.7  # the power of its amplitude that the cross spectrum loses, which tames crop rows
_STILL = 1.5  # cells; a shorter shift is where the camera's own pattern matches itself
_ANGLES = 180  # in half a turn
_RINGS = np.linspace(0.06, 0.3, 24)  # cycles a cell, in which two spectra are compared
_TURNS_TRIED = 2
_TURN_STEP = 5  # degrees, to which a turn is rounded to tell how much two frames overlap
_REFINEMENTS = 4
_SETTLED = 0.1  # cells; after so small a step, the next is lost in the noise


class Match(NamedTuple):
    """The ground at the place z of the first frame is at a z + b conj(z) + c in the second."""

    a: complex
    b: complex
    c: complex

    def __call__(self, places: Array) -> Array:
        """Return where `places` of the first frame are in the second."""
        return self.a * places + self.b * places.conj() + self.c

    @property
    def turn(self) -> complex:
        """The rotation and scale from the second frame to the first."""
        return 1 / self.a

    @property
    def shift(self) -> complex:
        """The place of the second frame's centre in the first."""
        a, b, c = self
        return (b * c.conjugate() - a.conjugate() * c) / (abs(a) ** 2 - abs(b) ** 2)

    def after(self, first: Match) -> Match:
        """Return the map that applies `first`, and then this one."""
        (a, b, c), (d, e, f) = self, first
        return Match(
            a * d + b * e.conjugate(), a * e + b * d.conjugate(), a * f + b * f.conjugate() + c
        )


def places_of(shape: tuple[int, ...]) -> Array:
    """Return the place of each cell."""
    rows, columns = (np.arange(side) - (side - 1) / 2 for side in shape)
    return np.asarray(columns + 1j * rows[:, None])


def values_at(image: Array, places: Array, outside: float = np.nan) -> Array:
    """Interpolate an image."""
    rows, columns = image.shape
    at = [places.imag + (rows - 1) / 2, places.real + (columns - 1) / 2]
    return np.asarray(ndimage.map_coordinates(image, at, order=1, cval=outside))


def find_match(first: Array, second: Array, turn: complex, limits: Thresholds) -> Match | None:
    """Match the details of two thumbnails, or return None if they show no common ground.

    `turn` is the likely rotation. If it fails, those that the two spectra suggest are tried.
    """
    square = _in_square(first)
    side, places = len(square), _square_places(first.shape)
    size = (fft.next_fast_len(round(side * (2 - limits.least_overlap)), True),) * 2
    spectrum = fft.rfft2(square, size)
    # What two frames share without any motion is the camera's, as over water.
    needed = max(limits.match_correlation, _correlation(first, second))
    for each in _turns(first, second, turn):
        degrees = _TURN_STEP * round(np.angle(each, deg=True) / _TURN_STEP)
        weights = _shift_weights(first.shape, size, degrees, limits.least_overlap)
        cross = spectrum * fft.rfft2(values_at(second, places / each, 0), size).conj()
        shift, height = _peak(cross, weights, still=abs(each - 1) * side < 2 * _STILL)
        if height >= limits.match_peak:
            match, correlation = _refined(first, second, Match(1 / each, 0j, -shift / each))
            some = places[::8, ::8]
            if correlation > needed and np.abs(match(some) - some).mean() > _STILL:
                return match
    return None


def _in_square(image: Array) -> Array:
    """Pad an image with 0 to a square, in which another fits however it is turned."""
    spare = max(image.shape) - np.array(image.shape)
    return np.pad(image, np.c_[spare // 2, spare - spare // 2])


def _square_places(shape: tuple[int, ...]) -> Array:
    """Return the place of each cell of that square."""
    down, across = (np.arange(max(shape)) - (max(shape) - n) // 2 - (n - 1) / 2 for n in shape)
    return np.asarray(across + 1j * down[:, None])


@lru_cache(maxsize=32)
def _shift_weights(
    shape: tuple[int, ...], size: tuple[int, ...], degrees: int, least: float
) -> Array:
    """Return 1 over the root of the cells that overlap at each shift, and 0 if they are too few."""
    whole, turn = np.ones(shape, np.float32), np.exp(1j * np.radians(degrees))
    footprints = _in_square(whole), values_at(whole, _square_places(shape) / turn, 0)
    first, second = fft.rfft2(footprints, size)
    cells = fft.irfft2(first * second.conj(), size)
    return np.asarray((cells >= least * whole.size) / np.sqrt(np.maximum(cells, 1)))


def _peak(cross: Array, weights: Array, *, still: bool) -> tuple[complex, float]:
    """Return the best shift, and its height in standard deviations of all that overlap enough."""
    whitened = cross * (np.abs(cross) + np.float32(1e-9)) ** np.float32(-_WHITENING)
    score = fft.irfft2(whitened, weights.shape) * weights
    lags = fft.fftfreq(len(score), 1 / len(score))
    if still:
        near = np.abs(lags) < _STILL
        score[np.ix_(near, near)] = 0
    row, column = divmod(score.argmax(), len(score))
    sigma = np.sqrt(np.vdot(score, score) / np.count_nonzero(weights))
    return complex(lags[column], lags[row]), float(score[row, column] / (sigma or 1))


def _turns(first: Array, second: Array, likely: complex) -> Iterator[complex]:
    """Yield rotations to try. A spectrum's amplitude turns with its image, whatever the shift."""
    yield likely
    rings = [fft.rfft(_rings(image)) for image in (first, second)]
    score = fft.irfft((rings[0] * rings[1].conj()).sum(0), _ANGLES)
    peaks = np.flatnonzero((score > np.roll(score, 1)) & (score >= np.roll(score, -1)))
    for peak in peaks[np.argsort(-score[peaks])][:_TURNS_TRIED]:
        turn = complex(np.exp(1j * np.pi * peak / _ANGLES))
        yield from sorted((turn, -turn), key=lambda each: abs(each - likely))


def _rings(image: Array) -> Array:
    """Return the root of the spectrum's amplitude, as (frequency, direction)."""
    size = 2 * max(image.shape)
    window = np.outer(*(np.hanning(side) ** 0.5 for side in image.shape)).astype(np.float32)
    amplitude = np.abs(fft.fft2(image * window, (size, size)))
    at = size * _RINGS[:, None] * np.exp(1j * np.pi * np.arange(_ANGLES) / _ANGLES)
    rings = np.sqrt(ndimage.map_coordinates(amplitude, [at.imag, at.real % size], order=1))
    return np.asarray(rings - rings.mean(1, keepdims=True))


def _refined(first: Array, second: Array, match: Match) -> tuple[Match, float]:
    """Take Gauss-Newton steps on every other cell. Return the match and its correlation."""
    some = np.s_[::2, ::2]
    grid = places_of(first.shape)[some]
    places, wanted = grid.ravel(), first[some].ravel()
    down, across = (slope[some].ravel() for slope in np.gradient(first))
    slopes = (across + 1j * down).conj()
    terms = np.array([slopes * places, slopes * places.conj(), slopes])
    design = np.concatenate([terms.real, -terms.imag])
    for _ in range(_REFINEMENTS):
        seen = values_at(second, match(places))
        inside = ~np.isnan(seen)
        if not seen[inside].any():
            return match, 0.0
        gain = np.linalg.norm(wanted[inside]) / np.linalg.norm(seen[inside])
        part, residuals = design.compress(inside, 1), wanted[inside] - gain * seen[inside]
        step = np.linalg.lstsq(part @ part.T, part @ residuals, rcond=None)[0]
        a, b, c = step[:3] + 1j * step[3:]
        match = match.after(Match(1 + a, b, c))
        if (abs(a) + abs(b)) * abs(places[0]) + abs(c) < _SETTLED:
            break
    return match, _correlation(first[some], values_at(second, match(grid)))


def _correlation(first: Array, second: Array) -> float:
    """Leave out what whole rows or columns share: stripes match wherever they are slid along."""
    inside = ~np.isnan(second)
    pair = np.where(inside, [first, second], 0)
    for axis in (0, 1):
        counts = np.maximum(inside.sum(axis, keepdims=True), 1)
        pair -= inside * pair.sum(axis + 1, keepdims=True) / counts
    first, second = pair.reshape(2, -1)
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) or 1))
