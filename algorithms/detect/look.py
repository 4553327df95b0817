"""A look at one image that assumes no layout and no model: its spikes, stripes and steps.

It finds what is plain to the eye and sharper than optics can draw. It tells which layout a
recording has, and what a cleaning has left.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..on_demand import ndimage
from ..stats import robust
from ..thresholds import Thresholds
from ..validity.resampling import from_ends
from .column_steps import scene_range

LEAST_SIZE = 16  # lines and samples
_STRETCHES = 4  # of a stripe's length
_CLIP = 3.0  # robust sigma, for which a difference counts at most in a mean
_SMOOTH = 9  # columns; a wider course is the ground's
_SEAM = 2.5  # times the scatter of the steps beside it; a step of gain by a third gives less
_RING = [(down, across) for down in range(-2, 3) for across in range(-2, 3)]


class Marks(NamedTuple):
    """The `number` of some stripes or steps, and the sum of their samples' squared `error`.

    They are `dense` if they make a pattern all over the image.
    """

    number: int
    error: float
    dense: bool = False


class Look(NamedTuple):
    """The plane of the `spikes`' heights, and the stripes or steps along `columns` and `lines`."""

    spikes: Array
    columns: Marks
    lines: Marks


def look(image: Array, limits: Thresholds) -> Look:
    """Look at a (line, sample) image with NaN in its gaps."""
    return Look(_spikes(image, limits), _stripes(image, limits), _stripes(image.T, limits))


def _stripes(image: Array, limits: Thresholds) -> Marks:
    """Measure the stripes and steps that run down the columns: lone ones, or a dense pattern."""
    if min(image.shape) < LEAST_SIZE:
        return Marks(0, 0.0)
    half = len(image) // _STRETCHES * _STRETCHES // 2  # from each end, as a mirror image would be
    parts = np.split(np.diff(np.vstack([image[:half], image[-half:]])), _STRETCHES)
    inside = ~from_ends(np.isnan(np.vstack(parts)), 0)
    for part, own in zip(parts, np.split(inside, _STRETCHES)):  # a map's corner makes no stripe
        part[:, own.sum(0) < min(LEAST_SIZE, len(part)) / 2] = np.nan
    middles = [robust.median(part, 0) for part in parts]
    rests = [part - middle for part, middle in zip(parts, middles)]
    detail = np.fmax(robust.sigma(np.vstack(rests).ravel(), centre=0), robust.quantum(image) / 2)
    reach = _CLIP * detail
    steps = np.array([robust.mean(rest.clip(-reach, reach), 0) for rest in rests]) + middles

    # A lone edge shows in two successive stretches, and the next columns do not continue it.
    lasting = np.median([steps[:-1], steps[1:], 0 * steps[1:]], 0)
    padded = np.pad(np.nan_to_num(steps[:-1] + steps[1:]) / 2, ((0, 0), (1, 1)))
    shoulder = np.maximum(*(np.sign(lasting) * side for side in (padded[:, 2:], padded[:, :-2])))
    least = np.fmax(limits.sharp * robust.sigma(steps.ravel()), detail)
    lone = (np.abs(lasting) > least) & (shoulder < limits.blur * np.abs(lasting))
    # Across a mosaic's seam the ground does not continue, and no second edge brings it back.
    scatter = np.nan_to_num(robust.sigma(np.vstack(rests), 0, centre=0))
    beside = ndimage.maximum_filter(scatter, footprint=np.arange(_SMOOTH) != _SMOOTH // 2)
    lone &= ~(scatter > _SEAM * np.fmax(beside, detail))
    error = np.square(np.where(lone, lasting, 0)).mean(0).sum() * len(image) / 2

    # The second differences of a white pattern have six times its variance.
    first, second = (np.diff(robust.mean(half, 0)) for half in np.split(steps, 2))
    shared, chance = (robust.sigma(first + sign * second) ** 2 / 24 for sign in (1, -1))
    variance = float(shared - chance)
    if variance > max(limits.persistence * chance, (limits.visible * detail) ** 2 / 2):
        return Marks(image.shape[1], float(error + variance * image.size), dense=True)
    return Marks((int(lone.any(0).sum()) + 1) // 2, float(error))


def _spikes(image: Array, limits: Thresholds) -> Array:
    """Return the heights of the samples that stand far out of all around them, and else 0."""
    heights = np.zeros(image.shape, np.float32)
    if min(image.shape) < LEAST_SIZE:
        return heights
    for _ in range(2):  # stripes either way would hide a spike, or pass for many
        profile = np.r_[0, np.cumsum(np.nan_to_num(robust.median(np.diff(image), 0)))]
        image = (image - (profile - ndimage.median_filter(profile, _SMOOTH))).T
    padded = np.pad(image, 2, "reflect")
    sides = [padded[1:-3, 2:-2], padded[3:-1, 2:-2], padded[2:-2, 1:-3], padded[2:-2, 3:-1]]
    # A sample on an edge has two neighbours like itself.
    excess = image - np.clip(image, *robust.middle_two(sides))
    residuals = (image - np.mean(sides, 0))[:: len(image) // 128 + 1]
    detail = np.fmax(robust.sigma(residuals.ravel(), centre=0), robust.quantum(image))
    least = max(limits.sharp * detail, limits.plain_spot * scene_range(image)[2])
    line, sample = np.nonzero(np.abs(excess) > least)
    around = np.stack([padded[line + 2 + down, sample + 2 + across] for down, across in _RING], 1)
    distance = np.abs(_RING).sum(1)
    beside, beyond = (robust.median(around[:, distance == each]) for each in (1, 2))
    height = image[line, sample] - beyond
    rough = robust.sigma(around[:, distance > 0])
    sharp = robust.divide(beside - beyond, height, 1) < limits.spot_shoulder
    heights[line, sample] = height * (sharp & (np.abs(height) > limits.sharp * rough))
    return heights
