"""In an image of few bands, only the neighbouring columns can predict a sample."""

from __future__ import annotations

import numpy as np

from ..codes import Array, Flag
from ..predict.series import BESIDE, Series
from ..stats import robust
from ..thresholds import Thresholds
from .blinks import Blinks, find_blinks

_FEWEST_RUNS = 4


def column_blinks(frames: Array, gain: Array, limits: Thresholds) -> Blinks:
    """Find the columns of (frame, row, column) values that switch by one step again and again.

    The residuals are the scene's own detail, which is far from normal, so nothing less counts.
    The values are readings times the plane `gain`.
    """
    columns, reach = frames.shape[2], max(BESIDE)
    padded = np.pad(frames, ((0, 0), (0, 0), (reach, reach)), constant_values=np.nan)
    around = np.stack([padded[..., reach + side :][..., :columns] for side in BESIDE], -1)
    # Clipping takes the bright side of a slope, so a neighbour counts only with its opposite.
    gaps = np.isnan(around)
    around[(gaps & ~gaps.all(0))[..., ::-1]] = np.nan
    detail = frames - robust.median(around)
    detail -= robust.median(detail, 0)
    # On an edge in the ground, or beside clipping, the next columns predict nothing.
    edges = np.fmax.reduce(around, -1) - np.fmin.reduce(around, -1)
    edges[(gaps & ~gaps.all(0)).any(-1)] = np.inf
    sigma = robust.sigma(detail.swapaxes(0, 1).reshape(frames.shape[1], -1), centre=0)
    scores = robust.divide(detail, sigma[:, None]).astype(np.float32)
    far = np.abs(scores) > limits.outlier
    row, column = np.nonzero(_runs(np.moveaxis(far, 0, -1)) >= _FEWEST_RUNS)
    padded = np.pad(scores, ((0, 0), (0, 0), (reach, reach)))
    around = np.stack([padded[:, row, column + reach + side].T for side in BESIDE])
    # What the pixel's other bands or the next columns show too, with either sign, is the scene.
    others = np.abs(scores[:, :, column]).transpose(2, 0, 1).copy()
    others[np.arange(len(row)), :, row] = np.nan
    noise = np.fmax(np.fmax(robust.median(others) / 2, np.fmax(*np.abs(around[1:3])) / 3), 1)
    series = Series(
        row, column, scores[:, row, column].T.copy(), noise, sigma[row] / gain[row, column], around
    )
    _, amounts, flags, slow = find_blinks(series, np.zeros(len(row), bool), limits)
    blink = (flags == Flag.BLINK_REMOVED) & (np.abs(amounts) > limits.outlier * noise)
    blink &= np.abs(amounts) * sigma[row, None] > edges[:, row, column].T
    steps = np.where(blink, series.residuals, np.nan)
    regular = robust.variance(steps) < limits.plain**2
    regular &= blink.sum(1) >= 0.8 * far[:, row, column].sum(0)
    blink &= (regular & (_runs(blink) >= _FEWEST_RUNS))[:, None]
    return Blinks(series, amounts, flags * blink, 0 * slow)


def _runs(series: Array) -> Array:
    return np.count_nonzero(series[..., 1:] & ~series[..., :-1], axis=-1) + series[..., 0]
