"""Blinks in an image of few bands, where only the neighbouring columns can show them."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..calibration.gain_offset import GainOffset
from ..codes import Array, Flag
from ..predict.residuals import Series
from ..stats import robust
from .blinks import Blinks, find_blinks

# The scene's own detail is far from normal, so the evidence must be strong.
_LEAST_STEP = 6.0  # times the usual detail
_FEWEST_RUNS = 4
_REGULAR = 0.8  # the share of a column's outliers that its blinks must explain
_MOST_SCATTER = 1.5  # about a blink's level, in the same unit


def spatial_blinks(
    frames: Array, untrusted: Array, correction: GainOffset | None
) -> tuple[Series, Blinks]:
    """Find the columns of (frame, row, column) readings that jump by one step again and again."""
    values = np.where(untrusted, np.nan, frames if correction is None else correction.apply(frames))
    padded = np.pad(values, ((0, 0), (0, 0), (2, 2)), constant_values=np.nan)
    detail = values - robust.median(sliding_window_view(padded, 5, 2)[..., [0, 1, 3, 4]])
    detail -= robust.median(detail, 0)
    rows = detail.shape[1]
    sigma = robust.sigma(detail.transpose(1, 0, 2).reshape(rows, -1))
    scores = robust.divide(detail, sigma[:, None]).astype(np.float32)
    far = np.abs(scores) > _LEAST_STEP
    row, column = np.nonzero(_runs(far.transpose(1, 2, 0)) >= _FEWEST_RUNS)

    # What the pixel's other bands show too is the scene.
    others = np.abs(scores[:, :, column]).transpose(2, 0, 1).copy()
    others[np.arange(len(row)), :, row] = np.nan
    noise = np.fmax(robust.median(others) / 2, 1)
    gain = 1 if correction is None else correction.gain[row, column]
    padded = np.pad(scores, ((0, 0), (0, 0), (1, 1)))
    beside = padded[:, row, column].T, padded[:, row, column + 2].T
    # An edge or a road shows in the next column too, with either sign.
    noise = np.fmax(noise, np.fmax(*np.abs(beside)) / 3)
    series = Series(row, column, scores[:, row, column].T.copy(), noise, sigma[row] / gain, beside)
    amounts, flags = find_blinks(series, np.zeros(len(row), bool))
    blink = (flags == Flag.BLINK_REMOVED) & (np.abs(amounts) > _LEAST_STEP * noise)
    steps = np.where(blink, series.residuals, np.nan)
    scatter = robust.mean(np.square(steps - robust.mean(steps, keepdims=True)))
    regular = scatter < _MOST_SCATTER**2
    regular &= np.count_nonzero(blink, axis=1) >= _REGULAR * np.count_nonzero(
        far[:, row, column], axis=0
    )
    blink &= (regular & (_runs(blink) >= _FEWEST_RUNS))[:, None]
    return series, Blinks(amounts, flags * blink)


def _runs(series: Array) -> Array:
    return np.count_nonzero(series[..., 1:] & ~series[..., :-1], axis=-1) + series[..., 0]
