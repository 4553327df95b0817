"""The ground that each pixel of a swath saw. Places are x + iy, and NaN if unknown."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..stats import robust

# A footprint reaches this far towards the next pixel. The spare part closes the wedges between
# lines that fan out, and grows where the coordinates scatter.
_LEAST_REACH, _MOST_REACH = 0.55, 0.8  # steps
_FARTHEST = 32  # typical pixels that a footprint may reach from its centre
_CONTEXT = 3  # lines on either side that the median of five steps needs
_SHORTEST_STEP = 0.25  # of a pixel's width; lines that are closer see the same ground again
# A step is a gap if it is this many times the local median. One lost pixel makes it twice as long.
_LEAST_GAP, _CERTAIN_GAP = 1.75, 3.0
_SCATTERS = 3  # it grows between those two by this many times the scatter of the steps


class Footprints(NamedTuple):
    """A rectangle around each of the (line, sample) `places`.

    An offset from a place, divided by its `direction`, has a real part along the line and an
    imaginary part off it. `reach` is (line, sample, 4): how far the rectangle extends to the
    negative and the positive side along the line, and then off it.
    """

    places: Array
    direction: Array
    reach: Array

    @classmethod
    def of(cls, places: Array, lines: slice, pixel_side: float) -> Footprints:
        """Return those of some `lines`. They meet half way between pixels, except across a gap.

        A gap is a line without coordinates, or a step much longer than those around it, as over
        lost frames or the ground behind a ridge.
        """
        first = max(lines.start - _CONTEXT, 0)
        places = places[first : lines.stop + _CONTEXT]
        padded = np.pad(places, 1, constant_values=np.nan)
        before, after = places - padded[1:-1, :-2], padded[1:-1, 2:] - places
        direction = _direction(after)
        turn = direction.conj()
        sideways = _sides((before * turn).real.T, (after * turn).real.T)
        before, after = places - padded[:-2, 1:-1], padded[2:, 1:-1] - places
        onwards = _sides((before * turn).imag, (after * turn).imag)
        reach = np.stack([*(side.T for side in sideways), *onwards], -1, dtype=np.float32)
        found = cls(places, direction, np.minimum(reach, _FARTHEST * pixel_side))
        return found.part(slice(lines.start - first, lines.stop - first))

    def part(self, lines: slice) -> Footprints:
        """Return those of some lines."""
        return Footprints(*(each[lines] for each in self))


def pixel_sizes(places: Array) -> tuple[float, float]:
    """Return the side of a square with a typical pixel's area, and the shortest side, or NaN.

    The area, unlike the step between lines, does not grow with the aircraft's roll. The shortest
    side is that of the finest column, since a scanner's pixels grow away from nadir.
    """
    down, across = (np.diff(places, axis=axis) for axis in (0, 1))
    width = np.abs(across[1:])
    width[width == 0] = np.nan
    length = np.abs((down[:, 1:] * across[1:].conj()).imag) / width
    if not np.isnan(length).all():
        length = np.maximum(length, _SHORTEST_STEP * width)
        sides = np.r_[robust.median(width, 0), robust.median(length, 0)]
        return float(np.sqrt(np.nanmedian(width * length))), float(np.nanmin(sides))
    steps = np.abs(np.r_[down.ravel(), across.ravel()])
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else np.nan
    return step, step


def median_of_five(values: Array) -> Array:
    """Return the running median along the first axis. A NaN counts as the value beside it."""
    padded = np.pad(values, ((2, 2), (0, 0)), constant_values=np.nan)
    least, greatest = np.fmin(padded[:-1], padded[1:]), np.fmax(padded[:-1], padded[1:])
    # Neither the least nor the greatest of the four neighbours can be the median.
    one, other = np.fmax(least[:-3], least[3:]), np.fmin(greatest[:-3], greatest[3:])
    return np.fmax(np.fmin(one, other), np.fmin(np.fmax(one, other), values))


def _direction(steps: Array) -> Array:
    """Return the mean direction of the two steps on either side of each pixel in its line."""
    length = np.abs(steps)
    units = np.divide(steps, length, out=np.zeros_like(steps), where=length > 0)
    units = np.pad(units, ((0, 0), (2, 1)))
    total = units[:, :-3] + units[:, 1:-2] + units[:, 2:-1] + units[:, 3:]
    total[total == 0] = 1
    return np.asarray(total / np.abs(total))


def _sides(before: Array, after: Array) -> tuple[Array, Array]:
    """Return the reach to each pixel's negative and positive side, along the first axis.

    `before` and `after` are the signed steps to it and from it. Where lines fold back, both
    neighbours lie on one side. A side is never shorter than half the local median step.
    """
    medians = [median_of_five(np.abs(steps)) for steps in (before, after)]
    known = medians[1] > 0
    ratios = np.abs(after[known]) / medians[1][known]
    # By how much a quarter and a tenth of the steps exceed their median.
    common, scatter = robust.quantiles(np.r_[ratios - 1, 0], [0.75, 0.9])
    reach = np.clip(_LEAST_REACH + common, _LEAST_REACH, _MOST_REACH)
    gap = np.clip(_LEAST_GAP + _SCATTERS * scatter, _LEAST_GAP, _CERTAIN_GAP)
    before, after = (
        np.where(np.abs(steps) <= gap * median, reach * steps, 0)
        for steps, median in zip((before, after), medians)
    )
    own = np.fmin(*medians) / 2
    return np.fmax(own, np.fmax(before, -after)), np.fmax(own, np.fmax(after, -before))
