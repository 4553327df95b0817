"""A staring camera's view of the sky, and its flickering elements. The unit is the noise."""

from __future__ import annotations

import numpy as np

from ..codes import Array, Defect, Flag
from ..on_demand import ndimage
from .faults import log_uniform, switch_states

_OCTAVES = ((16.0, 120.0), (6.0, 25.0), (2.5, 4.0))  # the clouds' scales in pixels, and contrasts
_STEP = (15.0, 100.0)
_DUTY = (0.2, 0.9)
_FLICKERING, _BLIND = 0.003, 0.0005  # fractions of the elements
_CROSSED = 4  # flickering elements put on each target's path


class Clouds:
    """A periodic field that drifts by a fraction of a pixel in each frame."""

    def __init__(self, plane: tuple[int, int], rng: np.random.Generator) -> None:
        self._plane, shape = plane, (max(plane[0], 64), max(plane[1], 64))
        field = np.zeros(shape)
        for scale, contrast in _OCTAVES:
            octave = ndimage.gaussian_filter(rng.standard_normal(shape), scale, mode="wrap")
            field += octave * contrast / octave.std()
        self._spectrum, self._shape = np.fft.rfft2(field), shape
        self._wind = rng.uniform(0.15, 0.5, 2) * rng.choice([-1, 1], 2)

    def view(self, frame: int) -> Array:
        """Return the clouds at a frame."""
        shifted = ndimage.fourier_shift(self._spectrum, self._wind * frame, self._shape[1])
        return np.fft.irfft2(shifted, self._shape)[: self._plane[0], : self._plane[1]]


class Spots:
    """Blurred targets that fly along arcs, each through the middle part of the image."""

    def __init__(
        self, plane: tuple[int, int], frames: int, count: int, rng: np.random.Generator
    ) -> None:
        self._plane = plane
        self._peaks, self._widths = log_uniform(15, 150, count, rng), rng.uniform(0.6, 1.1, count)
        time = np.arange(frames)[:, None] - frames // 2
        heading = rng.uniform(0, 2 * np.pi, count) + time * rng.uniform(-0.004, 0.004, count)
        path = np.cumsum(rng.uniform(0.3, 1.2, count) * np.exp(1j * heading), 0)
        path -= path[frames // 2]
        middle = rng.uniform(0.2, 0.8, (count, 2)) * plane
        self.places = np.stack([path.real, path.imag], 2) + middle  # frame, target, axis

    def view(self, frame: int) -> Array:
        """Return the light that the targets add to a frame."""
        down, across = (
            np.exp(-0.5 * ((np.arange(size) - place[:, None]) / self._widths[:, None]) ** 2)
            for size, place in zip(self._plane, self.places[frame].T)
        )
        return (down.T * self._peaks) @ across

    def crossed(self, rng: np.random.Generator) -> Array:
        """Return a few (row, column) elements over which each target passes."""
        chosen = [np.empty((0, 2), int)]
        for path in np.rint(self.places).astype(int).transpose(1, 0, 2):
            inside = path[((path >= 0) & (path < self._plane)).all(1)]
            chosen.append(rng.permutation(inside)[:_CROSSED])
        return np.concatenate(chosen)


class Flicker:
    """Elements that flicker, alone and in pairs and at the places `crossed`, and blind ones.

    Half switch at random in every frame and half in runs. Two in three keep one step; the others
    draw a new size for each frame.
    """

    def __init__(self, plane: tuple[int, int], crossed: Array, rng: np.random.Generator) -> None:
        size = plane[0] * plane[1]
        alone = rng.integers(plane, size=(int(np.ceil(_FLICKERING * size)), 2))
        partners = alone[::4] + rng.choice([(0, 1), (1, 0), (1, 1), (1, -1)], len(alone[::4]))
        places = np.concatenate([alone, partners, crossed]).clip(0, np.subtract(plane, 1))
        self.mask = np.zeros(plane, np.uint16)
        blind = rng.integers(size, size=int(np.ceil(_BLIND * size)))
        self.mask.ravel()[blind] = rng.choice([Defect.DEAD, Defect.HOT], len(blind))
        self.mask[tuple(places.T)] = Defect.BLINKING
        self._where = np.nonzero(self.mask == Defect.BLINKING)
        count = len(self._where[0])
        self._sign, self._size = rng.choice([-1, 1], count), rng.uniform(*_STEP, count)
        self._varying, self._duty = rng.random(count) < 1 / 3, rng.uniform(*_DUTY, count)
        self._run = np.where(rng.random(count) < 0.5, 1, rng.uniform(1, 3, count)) / (
            1 - self._duty
        )
        self._state, self._rng = rng.random(count) < self._duty, rng

    def damage(self, frame: Array, noise: float, dead: float, hot: float) -> Array:
        """Damage the next float frame in place. Return the flags of the truth."""
        draws = self._rng.random((1, len(self._duty)))
        on = switch_states(self._state, self._duty, self._run, draws)[0]
        size = np.where(self._varying, self._rng.uniform(*_STEP, len(on)), self._size)
        frame[self._where] += on * self._sign * size * noise
        flags = np.zeros(frame.shape, np.uint8)
        flags[self._where] = on * np.where(self._varying, Flag.PASSING_FAULT, Flag.BLINK_REMOVED)
        for kind, value in ((Defect.DEAD, dead), (Defect.HOT, hot)):
            frame[self.mask == kind], flags[self.mask == kind] = value, Flag.REPLACED
        return flags
