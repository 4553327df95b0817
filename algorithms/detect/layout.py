"""A recording's layout from where its faults lie in a (band, line, sample) excerpt.

A push-broom array's faults run along the track, and a camera's keep their pixel.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..on_demand import ndimage
from ..stats import robust
from ..stats.regression import fit_gain
from ..thresholds import Thresholds
from ..validity.samples import Status, image_status
from .look import LEAST_SIZE, Marks, look

COLUMNS, LINES, FRAMES = "pushbroom", "pushbroom-rotated", "staring"

_OUTWEIGHS = 3.0  # times the squared error
_SCANNER = 0.5  # the autocorrelation of a pattern that repeats
_LONGEST_SCAN = 64  # lines
_IN_A_ROW = 0.03  # of a column's or a line's samples
_GAPS = 0.05  # of the pixels
_AREA = np.ones((5, 5), bool)  # of one value, whose edge is no fault


class Finding(NamedTuple):
    """The `layouts` that the data speak for: none, one, or two that nothing decides between.

    Only one that is `sure` may contradict the user.
    """

    layouts: tuple[str, ...]
    reason: str
    sure: bool = True


BY_WAVELENGTHS = Finding((COLUMNS, LINES), "its bands have wavelengths")
NOTHING = Finding((), "")
ALONG_COLUMNS = Finding((COLUMNS,), "its faults run along the columns")
_ALONG_LINES = Finding((LINES,), "its faults run along the lines")


def in_bands(pairs: Array, limits: Thresholds) -> Finding:
    """Tell which way the faults of a cube run. The adjacent band takes out the ground, and the
    banding that all bands of a line share.
    """
    columns = lines = 0.0
    for first, second in zip(pairs[::2], pairs[1::2]):
        gain = fit_gain(second.ravel(), first.ravel(), reweightings=1).gain
        own = look(second - gain * first, limits)
        columns += own.columns.error
        if own.lines.number and own.lines.error > look(second, limits).lines.error / _OUTWEIGHS:
            lines += own.lines.error * (not _is_scanned(second - gain * first, own.lines))
    if not columns + lines:
        return NOTHING
    if columns > _OUTWEIGHS * lines:
        return ALONG_COLUMNS
    if lines > _OUTWEIGHS * columns:
        return _ALONG_LINES
    return Finding((COLUMNS, LINES), "it has faults both along its columns and along its lines")


def in_image(image: Array, limits: Thresholds) -> Finding:
    """Tell from where the faults of a single band lie."""
    if min(image.shape) < LEAST_SIZE:
        return NOTHING
    status = image_status(image[:, None], limits)[:, 0]
    lost = status != Status.MEASURED
    seen = look(np.where(ndimage.binary_opening(lost, _AREA), np.nan, image), limits)
    squares = np.square(seen.spikes, dtype=float) * ~lost
    runs = (status == Status.DROPOUT) & (seen.spikes == 0)
    dropouts = np.square(image[runs] - robust.median(image.ravel()), dtype=float).sum()
    # A blinking or noisy element makes many spikes along the track.
    in_column, in_line = (
        (squares > 0).mean(axis, keepdims=True) > max(_IN_A_ROW, 4 / image.shape[axis])
        for axis in (0, 1)
    )
    grid = in_column.any() and in_line.any()
    # A camera gives every pixel a reading, so an image with wide gaps is a product.
    spots = squares[grid | ~(in_column | in_line)].sum() * (np.isnan(image).mean() < _GAPS)
    # A camera has dense patterns too, so only lone stripes speak against single pixels.
    columns, lines = (
        marks.error * (not marks.dense) + (squares * own).sum() * (not grid)
        for marks, own in ((seen.columns, in_column), (seen.lines, in_line))
    )
    if spots > max(dropouts, columns, lines):
        return Finding((FRAMES,), "its faults are single pixels")
    if dropouts < max(columns, lines) < _OUTWEIGHS * min(columns, lines):
        return Finding((FRAMES,), "it has faulty columns and lines, as a camera's readout has")
    columns, lines = max(columns, seen.columns.error), max(lines, seen.lines.error)
    if lines > max(columns, dropouts) and not _is_scanned(image, seen.lines):
        return _ALONG_LINES
    return ALONG_COLUMNS if columns else NOTHING


def _is_scanned(image: Array, lines: Marks) -> bool:
    """Tell whether a dense pattern of lines repeats, as a scanner's detectors do down the track."""
    steps = np.nan_to_num(np.diff(robust.median(np.diff(image, axis=0))))
    lags = range(2, min(_LONGEST_SCAN, len(steps) // 4) + 1)
    repeats = (steps[lag:] @ steps[:-lag] > _SCANNER * (steps @ steps) for lag in lags)
    return lines.dense and any(repeats)
