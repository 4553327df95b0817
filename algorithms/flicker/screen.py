"""The adaptive method's first look: which elements are worth a close one."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..predict.psf import is_blurred
from ..stats import robust
from .readings import Readings
from .windows import box_count, cut, fine_noise, least_noise, strips, thinned, window_indices

_JUMP = 4.2  # sigma of a frame difference; noise passes it a few times in 100,000 samples
_SURE_JUMP = 7.0  # one of these makes a suspect, as do three of the others
_STANDING = 6.0  # sigma of the mean image, and no less than this many of one frame
_UNEVENNESS = 0.25  # of an impulse's surroundings, relative to its height
_RESTLESS = 5.0  # times the energy of the jumps that a quarter of all elements make
_LEAST_FRAMES = 12  # in fewer, an element that stands out may be anything


class Screen:
    """Takes frames in order, and notes the elements that jump alone or stand out throughout.

    Differences of frames are free of the fixed pattern and of all that stands still.
    """

    def __init__(self, plane: tuple[int, int], *, whole: bool) -> None:
        self.frames = 0
        self.least_noise = 0.0
        self._roundings: list[float] = []
        self._whole = whole
        self._total = np.zeros(plane)
        self._missing = np.zeros(plane, np.uint16)
        self._unsound = np.zeros(plane, np.uint16)
        self._changes = np.zeros(plane, np.uint16)
        self.jumps = np.zeros(plane, np.uint16)
        self._sure = np.zeros(plane, bool)
        self.energy = np.zeros(plane)  # the sum of the squares of an element's jumps
        self._noises: list[float] = []
        self._last: Array | None = None

    def add(self, readings: Readings) -> None:
        """Take the next frame."""
        frame = readings.own
        if self.frames % 16 == 0:
            self._roundings.append(least_noise(frame, self._whole))
            self.least_noise = float(np.median(self._roundings))
        self.frames += 1
        if np.isnan(readings.sound.min()):
            holes = np.isnan(readings.sound)
            self._missing += np.isnan(frame)
            self._unsound += holes
            self._total += np.where(holes, 0, frame)
        else:
            self._total += frame
        if self._last is not None:
            change = frame - self._last
            self._changes += change != 0
            elements, heights, noise = _impulses(change, _JUMP, self.least_noise * np.sqrt(2))
            self.jumps.ravel()[elements] += 1
            self._sure.ravel()[elements[heights > _SURE_JUMP]] = True
            self.energy.ravel()[elements] += (heights.astype(np.float64) * noise) ** 2
            self._noises.append(noise / np.sqrt(2))
        self._last = frame

    @property
    def noise(self) -> float:
        """A typical element's noise from frame to frame."""
        return float(np.median(self._noises)) if self._noises else self.least_noise

    def absent(self) -> Array:
        """Tell which elements have no reading in most frames."""
        return self._missing > self.frames / 2

    def mean(self) -> Array:
        """Return the mean image, NaN where an element lacks too many frames for it to compare."""
        count = self.frames - self._unsound.astype(np.float64)
        return np.where(count > 0.9 * self.frames, self._total / np.maximum(count, 1), np.nan)

    def jumping(self, times: int = 1) -> Array:
        """Tell which elements have jumped so many `times` while their neighbours did not."""
        # Behind a camera's temporal filter all elements jump now and then.
        restless = self.energy > _RESTLESS * np.quantile(thinned(self.energy), 0.75)
        return (self.jumps >= np.where(self._sure, times, max(times, 3))) & restless

    def stuck(self) -> Array:
        """Tell which elements never changed, among neighbours that nearly always did."""
        lively = box_count((self._changes > 0.6 * self.frames) & ~self.absent()) >= 5
        return (self._changes == 0) & lively & (self.frames >= _LEAST_FRAMES)

    def standing(self) -> tuple[Array, Array, float]:
        """Tell which elements stand out of the mean image, and return its roughness.

        The first do so plainly, alone or in pairs. The second do so faintly: a sharp scene
        that moves can hide an element's jumps, but it leaves a smooth mean.
        """
        mean = self.mean()
        elements, heights, roughness = _impulses(mean, _STANDING, self.least_noise)
        found, faint = np.zeros((2, *mean.shape), bool)
        plain = heights * roughness > _STANDING * self.noise
        found.ravel()[elements[plain]] = faint.ravel()[elements[~plain]] = True
        # A longer run may be a wire or an edge in a scene that stands still.
        crowded = found & (box_count(found & ~self.jumping()) > 2)
        found &= (box_count(crowded) == 0) & (self.frames >= _LEAST_FRAMES)
        at = np.flatnonzero(found)
        indices, inside = window_indices(mean.shape, at)
        windows = np.where(inside, mean.take(indices), np.nan)
        found.ravel()[at[is_blurred(windows, found.take(indices), roughness)]] = False
        return found, faint, roughness


def _middle_two(four: list[Array]) -> tuple[Array, Array]:
    """Return the lower and the upper median of four arrays, leaving out NaN."""
    low, high = robust.middle_two(four)
    holes = np.flatnonzero(np.isnan(low))
    if holes.size:
        ordered = np.sort(np.stack([one[holes] for one in four], 1))
        known = np.count_nonzero(~np.isnan(ordered), axis=1)[:, None]
        low[holes], high[holes] = (
            np.take_along_axis(ordered, at // 2, 1)[:, 0] for at in (known - 1, known)
        )
    return low, high


def _impulses(image: Array, threshold: float, least: float) -> tuple[Array, Array, float]:
    """Return the elements that stand alone in `image`, their heights in sigma, and that sigma."""
    padded = np.pad(image, 1, "reflect")
    noise = max(fine_noise(image), least)
    bent = np.empty(image.shape, bool)
    for rows, strip in strips(padded):
        # On flat arrays numpy needs no loop over rows. The margin's results are dropped.
        line, width = strip.ravel(), strip.shape[1]
        twice = 2 * line[width:-width]
        across = np.abs(line[width - 1 : -width - 1] + line[width + 1 : -width + 1] - twice)
        down = np.abs(line[: -2 * width] + line[2 * width :] - twice)
        limit = 2 * threshold * noise
        bent[rows] = ((across > limit) | (down > limit)).reshape(-1, width)[:, 1:-1]
    elements = np.flatnonzero(bent)
    windows = cut(padded, elements, 1).reshape(-1, 9)
    # The means of opposite neighbours ignore a slope, and their middle two a faulty partner.
    low, high = _middle_two([(windows[:, at] + windows[:, 8 - at]) / 2 for at in range(4)])
    heights = np.abs(windows[:, 4] - (low + high) / 2)
    alone = (heights > threshold * noise) & (high - low < _UNEVENNESS * heights)
    return elements[alone], heights[alone] / noise, noise
