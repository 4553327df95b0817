"""The faults of a resampled cube, whose columns are no elements.

An element's fault keeps its band, and leaves a thin trace along the track, which may run in any
direction and may wind. No test here depends on that direction.

Interpolation spreads a trace as it spreads the noise, so the noise's `Grain` tells how wide a trace
can be. What is wider has passed through the optics.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..on_demand import ndimage
from ..predict.outliers import Outliers
from ..stats import robust
from ..thresholds import Thresholds
from .blinks import LASTING

Cells = tuple[Array, ...]

_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])
_CORNERS = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)])
_RING = np.array([(x, y) for x in (-3, -1, 1, 3) for y in (-3, -1, 1, 3) if 3 in (abs(x), abs(y))])
_APART = 3.0  # times the scatter around it, for an outlier to be no part of a patch
_GAP = 8  # cells between the dashes of a blinker
_LIKE = 0.25  # of a group's typical height; interpolation halves a trace at most
_RINGING = 6  # cells, over which a cubic spline's lobes fall to a thousandth
_TRACE_SHOULDER = 2 / 3  # of the grain: bilinear resampling gives 1/6 of a trace, and 1/4 of noise
_FEW_COPIES = 1e-3  # of the cells; a turn by 4 degrees copies as many
_WHITE = 0.075  # the correlation of noise that was not interpolated; a cubic spline gives 0.1
_BILINEAR = 1 / 3  # the most that it has after bilinear resampling to cells of its own size
_FEW_BANDS = 16  # which show the ground's detail
_SHOWN = 0.75  # of a line's variance; with more in the other bands, it is on the ground


class Grain(NamedTuple):
    """The fraction of the cells that are `copies` of the next, and the `correlation` of the others'
    noise with it, in the bands whose residuals hold least of the ground.
    """

    copies: float
    correlation: float

    @classmethod
    def of(cls, found: Outliers) -> Grain:
        """Measure it from column to column, which needs no consecutive lines."""
        images = _some_bands(found.residuals)
        steps = np.fmax.reduce(np.abs(np.diff(images, axis=0)), 2)
        if not (differ := steps > 0).any():
            return cls(1.0, 0.0)
        own = robust.correlation(images[1:][differ].T, images[:-1][differ].T)
        copies = np.count_nonzero(steps == 0) / np.count_nonzero(steps >= 0)
        most = _BILINEAR if len(found.sigma) < _FEW_BANDS else 1  # few predict little of the ground
        return cls(copies, float(np.clip(robust.quantile(own, 0.25), 0, most)))

    @property
    def is_interpolated(self) -> bool:
        """Whether a cell mixes several pixels."""
        return self.correlation > _WHITE and self.copies <= _FEW_COPIES

    @property
    def is_resampled(self) -> bool:
        """Whether the cells were copied or interpolated."""
        return self.is_interpolated or self.copies > _FEW_COPIES

    def spread(self, image: Array, at: Cells) -> Array:
        """Return the most that interpolation can have spread of some cells into each other one."""
        heights = np.zeros_like(image)
        heights[at] = np.abs(image[at])
        for _ in range(_RINGING * self.is_interpolated):
            heights = np.maximum(heights, ndimage.maximum_filter(heights, 3) / 2)
        return heights


def faulty_samples(found: Outliers, limits: Thresholds) -> Array:
    """Tell which of a window's (column, band, frame) outliers are spikes, or parts of traces."""
    faulty, ground, grain = np.zeros_like(found.lone), _some_bands(found.mended), Grain.of(found)
    widest = limits.leak + _TRACE_SHOULDER * grain.correlation
    for band in np.flatnonzero(found.lone.any((0, 2))):
        residuals, lone = found.residuals[:, band], found.lone[:, band]
        scores, at = residuals / (found.sigma[band] * found.scale), np.nonzero(lone)
        size = np.abs(scores[at]) / np.fmax(robust.sigma(_near(scores, at, _RING), centre=0), 1)
        at, size = _among(at, size > _APART), size[size > _APART]
        spikes = _among(at, size > limits.spike)
        faulty[:, band][spikes] = _is_spike(residuals, found.mended[:, band], spikes, grain, limits)
        adjacent = found.mended[:, max(band - 1, 0) : band + 2].swapaxes(1, 2)
        for group, high in _lines(residuals, at, grain):
            cells = _among(at, group)
            if (
                size[high].mean() > limits.candidate
                and _shoulder(residuals, cells, limits) < widest
                and _shown(residuals, ground, adjacent, cells, limits) < _SHOWN
            ):
                reach = grain.spread(residuals, _among(at, high))
                faulty[:, band] |= lone & (np.abs(residuals) <= reach)
    return faulty


def _is_spike(image: Array, predicted: Array, at: Cells, grain: Grain, limits: Thresholds) -> Array:
    """The optics spread a point into the cells around it, while nearest neighbour only copies it.

    The readings must show it too, or it is a detail that a coarser band lacks.
    """
    shares = np.stack([_near(image, at, each) for each in (_SIDES, _CORNERS)]) / image[at][:, None]
    if not grain.is_interpolated:
        shares[np.abs(shares - 1) < limits.neighbour] = np.nan
    is_read = robust.divide(_ridge(predicted, at), _ridge(image, at)) > -1 / 2
    return np.asarray((np.fmax(*robust.mean(shares)) < limits.leak) & is_read)


def _lines(image: Array, at: Cells, grain: Grain) -> Iterator[tuple[Array, Array]]:
    """Yield the numbers of the cells in each long group, and of those that weigh most in it.

    Those beyond their spread come again, or a faint road could pass for part of a fault nearby.
    """
    heights = np.abs(image[at])
    groups = _long_groups(at, np.arange(len(heights)), image.shape)
    while groups:
        own = heights[group := groups.pop()]
        high = group[own > _LIKE * np.average(own, weights=own)]
        if _is_long(_among(at, high)):  # and a few spikes must not speak for it
            yield group[own * _LIKE < np.median(heights[high])], high
        if len(group) - len(high) >= LASTING:
            beyond = own > grain.spread(image, _among(at, high))[_among(at, group)]
            groups += _long_groups(at, group[beyond], image.shape)


def _long_groups(at: Cells, numbers: Array, shape: tuple[int, ...]) -> list[Array]:
    """Group some cells by their distance, and keep the long groups."""
    if len(numbers) < LASTING:
        return []
    cells, image = _among(at, numbers), np.zeros(shape, bool)
    image[cells] = True
    label = ndimage.label(ndimage.maximum_filter(image, _GAP + 1))[0][cells]
    groups = (numbers[label == each] for each in np.flatnonzero(np.bincount(label) >= LASTING))
    return [group for group in groups if _is_long(_among(at, group))]


def _is_long(at: Cells) -> bool:
    return any(len(np.unique(axis)) >= LASTING for axis in at)


def _shoulder(image: Array, at: Cells, limits: Thresholds) -> float:
    """Return the share of a line that shows in the two lowest cells beside each of its own.

    If the second is either in the line or out of it, as with two adjacent elements, it is left out.
    """
    shares, weights = _near(image, at, _SIDES) / image[at][:, None], image[at] ** 2
    lowest = np.nan_to_num(np.fmin.reduce(shares, 1, keepdims=True), nan=1)
    first, second = np.sort(np.where(np.isnan(shares), lowest, shares)).T[:2]
    is_pair = np.average((second > limits.leak) & (second < 1 - _LIKE), weights=weights) < _LIKE
    return float(np.average(first if is_pair else (first + second) / 2, weights=weights))


def _shown(image: Array, ground: Array, adjacent: Array, at: Cells, limits: Thresholds) -> float:
    """Return the share of a line's ridge that the `ground`'s bands predict, as they do a road's.

    A narrow feature may show in the `adjacent` bands alone.
    """
    others = np.c_[_ridge(ground, at) / np.sqrt(ground.shape[2]), _ridge(adjacent, at)]
    own, others = (np.nan_to_num(each).astype(float) for each in (_ridge(image, at), others))
    # The penalty discounts what is far fainter than the line, such as the other elements' stripes.
    normal = others.T @ others + limits.neighbour**2 * (own @ own) * np.eye(others.shape[1])
    misfit = own - others @ np.linalg.solve(normal, others.T @ own)
    return float(1 - misfit @ misfit / (own @ own))


def _some_bands(spectra: Array) -> Array:
    """Return a few bands of (column, band, frame) values as (column, frame, band)."""
    return spectra[:, :: -(-spectra.shape[1] // _FEW_BANDS)].swapaxes(1, 2)


def _ridge(image: Array, at: Cells) -> Array:
    return np.asarray(image[at] - robust.mean(_near(image, at, _SIDES), 1))


def _among(at: Cells, chosen: Array) -> Cells:
    return tuple(axis[chosen] for axis in at)


def _near(image: Array, at: Cells, offsets: Array) -> Array:
    """Return the (cell, offset, ...) values around some cells, with NaN beyond the image."""
    x, y = (axis[:, None] + steps for axis, steps in zip(at, offsets.T))
    inside = x.clip(0, len(image) - 1), y.clip(0, image.shape[1] - 1)
    values = image[inside]
    values[(x != inside[0]) | (y != inside[1])] = np.nan
    return values
