"""The faults of a resampled cube, whose columns are no elements.

An element's fault keeps its band, and leaves a thin trace along the track, which may run in any
direction and may wind.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..codes import Array
from ..on_demand import ndimage
from ..predict.outliers import Outliers
from ..stats.cells import SIDES, Cells, among, near, ridge, square, standing
from ..thresholds import Thresholds
from .blinks import LASTING
from .cell_size import are_fine
from .dashes import is_across, line_labels
from .grain import Grain
from .ground_lines import MARGIN, follows_a_line, is_explained, is_graded
from .resampled_spikes import is_spike
from .track import find_track

_APART = 3.0  # times the scatter around it, for an outlier to be no part of a patch
_FEWEST = LASTING // 2  # cells of a line, which must then stand out as a spike does
_LIKE = 0.25  # of a group's typical height; interpolation halves a trace at most
# The correlation of diagonal cells under a blur of 0.4 cells, and the share of the grain it gains.
_ROUND = (0.05, 1 / 3)
_TRACE_SHOULDER = 2 / 3  # of the grain: bilinear resampling gives 1/6 of a trace, and 1/4 of noise


def faulty_samples(found: Outliers, limits: Thresholds) -> tuple[Array, Array]:
    """Tell which of a window's (column, band, frame) outliers are spikes, or parts of traces, and
    give each band's longest line that is sharp enough for a trace and yet may be real.
    """
    outlying, inside = found.outlying & found.settled[:, None], ~found.left_out.all(1)
    faulty, grain, apart, traces = np.zeros_like(outlying), Grain.of(found), [], []
    for band in np.flatnonzero(outlying.any((0, 2))).tolist():
        residuals = found.residuals[:, band]
        # Beside a clipped sample, nothing tells a fault from the edge of that ground.
        holes = np.isnan(residuals) & inside
        if holes.any():
            beside = ndimage.maximum_filter(holes, 5 if grain.is_interpolated else 3)
            blur = grain.reach(residuals, np.nonzero(beside & outlying[:, band]))
            outlying[:, band] &= ~(beside | blur)
        at = np.nonzero(outlying[:, band])
        size = standing(residuals, found.sigma[band] * found.scale, at)
        at, size = among(at, size > _APART), size[size > _APART]
        apart.append((band, at, size))
        for line, core in _lines(residuals, at, size > limits.spike, grain):
            if _is_trace(found, band, among(at, line), among(at, core), grain, limits):
                traces.append((band, among(at, core)))
    proven, along, courses = find_track(traces, inside, found.left_out)
    if are_fine(found, grain, courses):
        for band, at, size in apart:
            faulty[:, band][at] = is_spike(found, band, at, size, grain, limits)
        # Interpolation can make a real line as sharp as a trace, while copying cannot.
        proven = proven | along | grain.is_copied
    doubtful = np.zeros(len(found.sigma), int)
    for (band, at), is_proven in zip(traces, proven):
        if is_proven:
            faulty[:, band][at] = True
        else:
            doubtful[band] = max(doubtful[band], len(at[0]))
    return outlying & grain.spread(found.residuals, faulty), doubtful


def _is_trace(
    found: Outliers, band: int, line: Cells, core: Cells, grain: Grain, limits: Thresholds
) -> bool:
    """Tell whether a line is too thin for the optics, and absent from the other bands.

    The cells beside it must leave out the same bands, or those would predict its blur away.
    """
    box = [
        slice(max(axis.min() - MARGIN, 0), axis.max() + MARGIN + 1)
        for axis in np.hstack([line, core])
    ]
    line, core = (tuple(axis - side.start for axis, side in zip(at, box)) for at in (line, core))
    found = found.within(*box)
    label = ndimage.label(found.left_out[core[0], :, core[1]].mean(0) > _LIKE)[0]
    first, last = np.flatnonzero(label == label[band])[[0, -1]]
    image, sigma = found.without(slice(first, last + 1), band)
    adjacent = np.unique(np.clip([first - 1, band, last + 1], 0, len(label) - 1))
    adjacent = found.mended[:, adjacent].swapaxes(1, 2)
    is_long = any(len(np.unique(axis)) >= LASTING for axis in core)
    # The spectrum of a saturated fire is no linear mixture, which the other bands could explain.
    if first < last and (not is_long or follows_a_line(image, adjacent, core)):
        return False
    # Coarse cells do not hide the spectrometer's blur.
    run, heights = slice(max(first - 2, 0), last + 3), ridge(image, line)
    if first < last and not grain.is_copied and is_graded(found, run, line, heights):
        return False
    return bool(
        standing(image, sigma, core).mean() > (limits.candidate if is_long else limits.spike)
        and _shoulder(image, line, limits) < limits.leak + _TRACE_SHOULDER * grain.correlation
        and not _are_points(image, line, grain)
        and not is_explained(found, band, adjacent, line, heights, limits)
    )


def _lines(image: Array, at: Cells, strong: Array, grain: Grain) -> Iterator[tuple[Array, Array]]:
    """Yield the numbers of the cells in each line, and of those in its core, which weigh most.

    The others come again, or a faint or crossing road could pass for part of a fault.
    """
    heights, numbers = np.abs(image[at]), np.arange(len(strong))
    while len(numbers) >= _FEWEST:
        label = line_labels(among(at, numbers), heights[numbers], strong[numbers], image.shape)
        cores, rest = np.zeros((2, len(strong)), bool)
        for each in np.flatnonzero(np.bincount(label) >= _FEWEST):
            own = heights[group := numbers[label == each]]
            core, across = own > _LIKE * np.average(own, weights=own), np.zeros(len(own), bool)
            across[core] = is_across(among(at, group[core]), own[core], image.shape)
            core &= ~across
            cores[group], rest[group] = core, ~core & core.any()
            if np.count_nonzero(core) >= _FEWEST:  # and a few spikes must not speak for it
                yield group[~across & (own * _LIKE**2 < np.median(own[core]))], group[core]
        if np.count_nonzero(rest) >= _FEWEST:
            rest &= ~grain.reach(image, among(at, cores))[at]
        numbers = np.flatnonzero(rest)


def _shoulder(image: Array, at: Cells, limits: Thresholds) -> float:
    """Return the share of a line that shows in the two lowest cells beside each on its edge.

    If the second is either in the line or out of it, as with two adjacent elements, it is left out.
    """
    shares, weights = near(image, at, SIDES) / image[at][:, None], image[at] ** 2
    lowest = np.nan_to_num(np.fmin.reduce(shares, 1, keepdims=True), nan=1)
    first, second = np.sort(np.where(np.isnan(shares), lowest, shares)).T[:2]
    if not (edge := first < 1 - _LIKE).any():
        return 1.0
    first, second, weights = first[edge], second[edge], weights[edge]
    is_pair = np.average((second > limits.leak) & (second < 1 - _LIKE), weights=weights) < _LIKE
    return float(np.average(first if is_pair else (first + second) / 2, weights=weights))


def _are_points(image: Array, at: Cells, grain: Grain) -> bool:
    """Tell whether cells fall off as blurred points do, which also leave two sides of a cell low.

    A line keeps its height along one direction, or has none left across it but its own copies.
    """
    shares = np.nan_to_num(near(image, at, square(1))) / image[at][:, None]
    means = np.average(shares, 0, image[at] ** 2)
    directions = (means[:4] + means[:4:-1]) / 2
    least = _ROUND[0] + _ROUND[1] * (grain.correlation + grain.copies) + grain.copies**2
    return bool(directions.min() > least and directions.max() < 1 - _LIKE)
