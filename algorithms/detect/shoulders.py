"""The shoulder test of columns that stand out of a (column, line) image."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..on_demand import ndimage
from ..stats import robust
from ..thresholds import Thresholds
from ..validity.optics import is_sharp
from .column_steps import flatness

_CORE = 0.5  # of the largest error in a run of columns; a smaller one may be its blur
_ONE_SIDE = 4.0  # times the chance in the mean of both sides: two standard errors of one
_MARGIN = 3  # columns that the test looks at on each side
_AROUND = 9  # columns, of which a line fills under half


def blurred_lines(steps: Array, sigma: float, limits: Thresholds, least: float = 0.0) -> Array:
    """Return which columns belong to a line that the optics have spread to both sides.

    `steps` lead from each column to the next, and scatter by `sigma`. Each shoulder must pass
    `least` sigma, and their mean must be nearer to the least blur than to none.
    """
    profile = np.r_[0, np.cumsum(np.nan_to_num(steps))]
    height = profile - ndimage.median_filter(profile, _AROUND, mode="mirror")
    size, lines = np.abs(height), np.zeros(len(profile), bool)
    core = (size > limits.outlier * sigma) & (size > _CORE * ndimage.maximum_filter(size, 3))
    for (run,) in ndimage.find_objects(ndimage.label(core)[0]):
        if run.start > 1 and run.stop < len(steps) and not np.ptp(np.sign(height[run])):
            # The step from each side's second column to its first, towards the line.
            shoulders = np.sign(height[run.start]) * steps[[run.start - 2, run.stop]] * [1, -1]
            blur = limits.blur / 2 * size[run].max()
            if shoulders.min() > least * sigma and shoulders.mean() > blur + sigma:
                lines[run.start - 1 : run.stop + 1] = True
    return lines


def sharp_runs(
    series: Array, candidate: Array, error: Array, gain: Array, noisy: Array, limits: Thresholds
) -> Array:
    """Tell which candidates are the core of a run of them, and sharper than optics can draw.

    Each has a fitted `gain` and (element, line) `error`, or is `noisy`. The shoulders on both sides
    are averaged, in which a slope of the ground cancels.
    """
    runs, count = ndimage.label(candidate)
    run, size = runs[candidate] - 1, np.nan_to_num(robust.mean(np.abs(error)))
    largest = np.zeros(count)
    np.maximum.at(largest, run, size)
    with_noise = np.bincount(run, noisy, count) > 0
    core = np.where(with_noise[run], noisy, size >= _CORE * largest[run])
    in_core = np.flatnonzero(core)
    starts = np.searchsorted(run[in_core], np.arange(count + 1))
    first, last = in_core[starts[:-1]], in_core[starts[1:] - 1]
    image = np.pad(series, ((_MARGIN, _MARGIN), (0, 0)), constant_values=np.nan)
    marked, columns = np.pad(candidate, _MARGIN), np.flatnonzero(candidate) + _MARGIN
    sides, hidden = [], np.zeros(count, bool)
    for end, step in ((first, -1), (last, 1)):
        edge, beside, beyond, further = (columns[end] + step * far for far in range(_MARGIN + 1))
        # Between two wide runs, both columns of a narrow gap may be shoulders.
        hidden |= (first != last) & (marked[beyond] | marked[further])
        own = np.array([error[end], image[edge] - image[beyond], image[beside] - image[beyond]])
        # An error that is predicted from `beside` alone would correlate with the ground's shoulder.
        own[0] -= np.nan_to_num((gain[end, None] - 1) * own[2] / 2)
        # A column that lies between its neighbours is the edge of the ground.
        hidden |= ~with_noise & (_ratio(own[1], own[0]) < _CORE)
        own[:, marked[beyond] | marked[beside]] = np.nan  # which may be faulty themselves
        sides.append(np.where(np.isnan(own[2]), np.nan, own))
    fitted, height, shoulder = robust.mean(np.array(sides), 0)
    one_sided = np.isnan(np.array(sides)[:, 2]).all(-1).any(0)
    weights = flatness(shoulder - robust.median(shoulder, keepdims=True), (1, 7))
    bias = _chance(series[~candidate], np.nan_to_num(fitted)) * np.where(one_sided, 2, 1)
    by_level = is_sharp(fitted, shoulder, limits, weights, bias)
    for own in sides:  # neither side of a wide run may have a shoulder
        raised = _ratio(own[2], own[0]) > np.maximum(limits.blur, _ONE_SIDE * bias)
        by_level &= (first == last) | ~raised
    by_changes = is_sharp(np.diff(height), np.diff(shoulder), limits)
    return np.asarray((np.where(with_noise, by_changes, by_level) & ~hidden)[run] & core)


def _ratio(series: Array, error: Array) -> Array:
    """Return the regression coefficient of each (run, line) series on its `error`."""
    known = ~np.isnan(series + error)
    return robust.divide(
        np.where(known, series * error, 0).sum(-1), np.where(known, error**2, 0).sum(-1)
    )


def _chance(good: Array, errors: Array) -> Array:
    """Return the scatter of the shoulder that `good` columns would show for each of `errors`."""
    steps = np.diff(good, axis=0)
    shoulders = (steps[:-3] - steps[3:]) / 2
    if not len(shoulders):
        return np.full(len(errors), np.inf)
    even = flatness(shoulders - robust.median(shoulders, keepdims=True), (1, 7)).T.astype(float)
    sums, powers = errors @ (even * np.nan_to_num(shoulders.T)), (errors**2) @ even
    return robust.sigma(robust.divide(sums, powers), centre=0)
