"""Dropouts: samples that fall to one stuck value, often in many columns side by side.

In an image of few bands, a column that sticks or turns noisy for a while is replaced with them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..detect.fill_values import Clipping, blank_pixels, without_blanks
from ..detect.onsets import Onsets
from ..detect.resampling import from_ends, has_slanted_border
from ..on_demand import ndimage
from ..predict.bands import LEAST_BANDS
from ..stats import robust
from ..thresholds import DEFAULTS, Thresholds
from .interpolation import between, closeness, places

_FEWEST = 3  # samples that share a stuck value other than 0
_MEASURED = 1000  # samples of each row, about
_AREA = 17  # pixels; a square of stuck values as wide is a border or a gap in the recording
_BRIDGED = 9  # fewer columns than this, dead or replaced, do not divide such an area
_ZONE = (33, 5)  # lines and columns around a dropout, in which others may have fallen part way
_SCALES = ((61,), (15, 61), (15, 61), (5, 15, 61))  # pixels, over which it is averaged in turn
_SPECKLE = 4.0  # times the good samples' change from line to line
_LEAST_SPECKLES = 16  # pairs of samples, to measure that


class Dropouts(NamedTuple):
    """What a sample of the scene tells about each row.

    Only readings below `dark` can be dropouts, and all below `floor` are. `detail` is the robust
    sigma from column to column. The (row, column) elements that are `exempt` are constant or
    ignored. A `bordered` image has fill values at the ends of its lines.
    """

    dark: Array
    floor: Array
    detail: Array
    exempt: Array
    clipping: Clipping
    bordered: bool
    onsets: Onsets | None
    limits: Thresholds

    @classmethod
    def of(cls, frames: Array, ignored: Array, limits: Thresholds = DEFAULTS) -> Dropouts:
        """Measure (frame, row, column) readings."""
        exempt = ignored | ~(np.fmax.reduce(frames) > np.fmin.reduce(frames))
        filled, frames = frames, without_blanks(frames, exempt)
        some = np.where(exempt, np.nan, frames[:: len(frames) // 16 + 1]).swapaxes(0, 1)
        values, steps = (
            each.reshape(len(some), -1)[:, :: some[0].size // _MEASURED * 2 + 1]
            for each in (some, np.diff(some, append=np.float32(np.nan)))
        )
        median, detail = (
            robust.median(values),
            np.fmax(robust.sigma(steps, centre=0), robust.quantum(frames)),
        )
        # Calibration turns a stuck count into negative values that differ by element.
        floor = np.minimum(median - limits.spike * robust.sigma(values), -limits.dead * median)
        floor, dark = np.where(median > 0, floor, -np.inf), median - limits.outlier * detail
        bordered = has_slanted_border(filled[:: len(frames) // 64 + 1, :: len(exempt) // 6 + 1])
        found = cls(
            dark, floor, detail, exempt, Clipping.of(frames, exempt), bordered, None, limits
        )
        if len(exempt) >= LEAST_BANDS or min(frames.shape[::2]) < 3:
            return found
        frames = np.where(exempt, np.nan, frames)
        frames[found.find(frames)[0]] = np.nan
        return found._replace(onsets=Onsets.of(frames, limits))

    def measured(self, frames: Array) -> Array:
        """Return readings with NaN for a cube's undeclared fill, and where it is clipped."""
        return self.clipping.hidden(without_blanks(frames, self.exempt))

    def find(self, frames: Array, replaced: Array | None = None) -> tuple[tuple[Array, ...], Array]:
        """Return the dropouts' (frame, row, column) index, and values from their surroundings.

        The (row, column) elements that were `replaced` are not searched.
        """
        skipped = self.exempt if replaced is None else self.exempt | replaced
        lowest = np.fmin(np.where(skipped, np.inf, np.fmin.reduce(frames)), np.inf)
        rows, low = np.arange(len(lowest)), lowest.min(1)
        repeats = (frames[:, rows, lowest.argmin(1)] == low).sum(0) + (low == lowest.T).sum(0) - 1
        candidates = (low < self.dark) & ((repeats >= _FEWEST) | (low <= 0))
        found = [(np.zeros(0, np.intp),) * 3 + (np.zeros(0),)]
        blank = blank_pixels(frames, self.exempt) if candidates.any() else np.zeros(0, bool)
        for row in np.flatnonzero(candidates | bool(self.onsets)).tolist():
            image = np.where(skipped[row], np.nan, frames[:, row])
            faulty = (
                self._dropped(image, row, low[row], blank)
                if candidates[row]
                else np.zeros(image.shape, bool)
            )
            if self.onsets:
                faulty |= self.onsets.find(np.where(faulty, np.nan, image), row, self.limits)
            index = places(faulty)
            values = _from_surroundings(image, index, faulty | np.isnan(image))
            frame, column, values = (each[~np.isnan(values)] for each in (*index, values))
            found.append((frame, np.full_like(frame, row), column, values))
        *where, values = (np.concatenate(each) for each in zip(*found))
        return tuple(where), values

    def _dropped(self, image: Array, row: int, lowest: float, blank: Array) -> Array:
        """Tell which samples dropped out. Those at the stuck value, fill too, are set to NaN.

        A cube's `blank` pixels were lost whole, and took nothing around them part of the way.
        """
        fallen, missing = self._fallen(image, row, lowest), np.isnan(image)
        fill = _areas(fallen, missing) | (self.bordered & from_ends(fallen | missing, 1))
        # A line that is empty in all bands was lost, and stays as a line of 0 does.
        empty = blank if len(self.exempt) >= LEAST_BANDS else fallen
        fill |= (empty | missing).all(1, keepdims=True)
        image[fallen] = np.nan
        fallen &= ~fill
        depth = self.limits.noisy * self.detail[row]
        return fallen | _partly_fallen(image, fallen & ~blank, depth)

    def _fallen(self, image: Array, row: int, lowest: float) -> Array:
        """A dropout falls abruptly. Around clipped dark ground the readings are nearly as low."""
        fallen = image < self.floor[row]
        for value in {lowest, 0.0}:
            equal = image == value
            if value < self.dark[row] and np.count_nonzero(equal) >= (_FEWEST if value else 1):
                around = image[ndimage.binary_dilation(equal) & ~equal]
                near = around < value + self.limits.outlier / 2 * self.detail[row]
                fallen |= equal & (np.count_nonzero(near) < 0.4 * len(near))
        return fallen


def _partly_fallen(image: Array, dropouts: Array, depth: float) -> Array:
    """Tell which samples near `dropouts` lie `depth` below the good ones around them.

    They may outnumber those, so the good samples are gathered from outside the zone inwards.
    """
    if not dropouts.any():
        return dropouts
    known = ~np.isnan(image)
    zone = ndimage.maximum_filter(dropouts, _ZONE) & known
    good = known & ~zone
    for sizes in _SCALES:
        total, count = (
            sum(ndimage.uniform_filter(each, size, np.float32)[zone] / size**2 for size in sizes)
            for each in (np.where(good, image, 0), good)
        )
        local = robust.divide(total, np.where(count > 1e-7, count, 0))
        good[zone] = ~(image[zone] < local - depth)
    # Dropouts are speckle. Dark ground changes from line to line about as other ground does.
    changes, pairs = np.abs(np.diff(image, axis=0)), zone[1:] & zone[:-1]
    even = good[1:] & good[:-1]
    dark, other = changes[pairs & ~even], changes[pairs & even]
    speckled = len(dark) >= _LEAST_SPECKLES and robust.mean(dark) > _SPECKLE * robust.mean(other)
    return np.asarray(known & ~good & speckled)


def _areas(fallen: Array, missing: Array) -> Array:
    """Tell which samples belong to an area too large to interpolate."""
    if not fallen.any():
        return fallen
    closed = fallen | missing
    area = ndimage.maximum_filter(ndimage.minimum_filter(closed, _AREA, mode="nearest"), _AREA)
    bridged = closed & ndimage.maximum_filter(fallen, (1, _BRIDGED))
    return np.asarray(ndimage.binary_propagation(area & fallen, mask=bridged))


def _from_surroundings(image: Array, index: tuple[Array, ...], unusable: Array) -> Array:
    """Interpolate along and across the track."""
    total = weights = np.zeros(len(index[0]))
    for axis in (0, 1):
        before, after, share = between(unusable, index, axis)
        first, second = (
            image[(end, index[1]) if axis == 0 else (index[0], end)] for end in (before, after)
        )
        weight = closeness(before, after, index[axis])
        total = total + weight * np.nan_to_num(first + (second - first) * share)
        weights = weights + weight
    return robust.divide(total, weights)
