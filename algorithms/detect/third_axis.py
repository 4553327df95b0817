"""Whether the bands of a (band, line, sample) excerpt are a spectrum or a camera's frames."""

from __future__ import annotations

from collections.abc import Callable
from math import comb

import numpy as np

from ..codes import Array
from ..on_demand import fft, ndimage
from ..stats import robust
from ..thresholds import Thresholds
from .layout import ALONG_COLUMNS, COLUMNS, FRAMES, LINES, NOTHING, Finding
from .look import LEAST_SIZE, look

_REPEATED = 0.5  # the correlation of fine detail that an axis carries along
_FAINT = 0.15  # the same, where noise hides most of the detail
_SAME_CONTRAST = 1.25  # between the bands' upper and lower tenths
_OTHER_CONTRAST = 2.5  # which no change of a view gives
_STRUCTURED = 3.0  # times what noise leaves in the smoothed difference of two bands
_MOVED = 0.25  # by which two bands correlate better once shifted
_CLIP = 4.0  # robust sigma, for which a detail counts at most
_WHITE = 0.2  # by which the power of a detector's own pattern may differ between two fine scales
_STEADY = 0.06  # the relative scatter of a camera's fixed pattern's size over time
_CHANGING = 0.3  # the same of a view's contrast, which the ground's own texture would follow
_SAME_HEIGHT = 0.02  # the relative scatter of a hot pixel's height over time, beyond its noise
_READOUT = 4.0  # times the variance that white noise gives the mean of a line or a column
_STRIPED = 0.5  # of the variance of the changes from band to band; a readout gives its columns less
_WILD = 0.001  # of the samples at either end, which may be spikes
_NEAR = 33  # columns, within which a moving object shows in the next frame
_GLITCHES = 1  # columns that a camera may get wrong in one frame
_LEAST_SHIFT = 2  # pixels, which is more than any keystone
_LEVEL_STEP = 2.0  # sigma; a video's level changes by less from one frame to the next
_SIDE = 192  # pixels, which are enough to tell the third axis
_ONE_VIEW = Finding((FRAMES,), "all its bands show one view at one contrast")
_READ_OUT = Finding((FRAMES,), "its lines and columns flicker as a camera's do")
_SPOTS = Finding((FRAMES,), "its faults keep their pixels from band to band")


def third_axis(pairs: Array, limits: Thresholds) -> Finding:
    """Tell a spectrum from time, given pairs of adjacent bands from all over the axis.

    A spectrum leaves either push-broom layout open, unless a fixed pattern shows which it is.
    """
    top, left = (max(size - _SIDE, 0) // 2 for size in pairs.shape[1:])
    pairs = pairs[:, top : top + _SIDE, left : left + _SIDE].astype(float)
    if len(pairs) < 2 or min(pairs.shape[1:]) < 4:
        return NOTHING
    if _moves(pairs):
        return Finding((FRAMES,), "its view moves from band to band")
    across, down = np.diff(pairs, 2), np.diff(pairs, 2, 1)
    by_band = _correlation(across[::2], across[1::2])
    by_line = _correlation(across[:, 1:], across[:, :-1])
    if by_line > _REPEATED + max(by_band, 0):
        return Finding((COLUMNS,), "each band has a fixed pattern of its own along the columns")
    if _correlation(down[..., 1:], down[..., :-1]) > _REPEATED + max(
        _correlation(down[::2], down[1::2]), 0
    ):
        return Finding((LINES,), "each band has a fixed pattern of its own along the lines")
    contrasts = robust.sigma(pairs.reshape(len(pairs), -1))
    # By itself a camera's pattern looks like the texture of rough or thinned ground.
    if contrasts.min() > 0 and _has_steady_pattern(pairs):
        if _scatter(contrasts) > _CHANGING:
            return Finding((FRAMES,), "its view changes under one fixed pattern of single pixels")
        if _is_read_out(pairs[::2] - pairs[1::2]):
            return _READ_OUT
    spots = np.nonzero(look(robust.median(pairs, 0), limits).spikes)
    if (found := _as_spectrum(pairs, contrasts, spots)).layouts:
        return found
    if spots[0].size > 1:
        return _SPOTS
    return _ONE_VIEW if by_band > max(_FAINT, by_line - _REPEATED) or spots[0].size else NOTHING


def by_elements(found: Finding, lines: Callable[[], Array], limits: Thresholds) -> Finding:
    """Tell a narrow spectrum from a still video that was `found`, by `lines` of all bands."""
    if found not in (_ONE_VIEW, _SPOTS, _READ_OUT):
        return found
    elements = _faulty_elements(lines().astype(np.float32), limits)
    if found == _ONE_VIEW:
        return ALONG_COLUMNS if elements else found
    reason = f"{found.reason}, but some columns are faulty in one band"
    return Finding((COLUMNS, FRAMES), reason) if elements > _GLITCHES else found


def _faulty_elements(images: Array, limits: Thresholds) -> int:
    """Count the bands in which a column stands out from top to bottom, as it does in no other.

    What moves through a video has a blur or an end, and changes the frames before and after too.
    """
    steps = np.diff(images, axis=0)
    steps -= robust.median(steps, keepdims=True)  # the level, and the lines' offsets
    excess = np.clip(steps[:-1], np.fmin(-steps[1:], 0), np.fmax(-steps[1:], 0))
    noise = robust.sigma(np.diff(steps).reshape(len(steps), -1)) / 2
    least = limits.sharp * np.fmax(robust.median(noise), robust.quantum(images))
    low, high = robust.quantiles(excess, (0.1, 0.9), 1)
    lasting, typical = np.fmax(np.fmax(low, -high), 0), np.abs(robust.median(excess, 1))
    far = ndimage.maximum_filter(typical > least, (1, _NEAR))
    alone = np.pad(~far, ((1, 1), (0, 0)), constant_values=True)
    beside = ndimage.maximum_filter(typical, footprint=[[1, 0, 1]], mode="constant")
    once = (np.abs(robust.median(steps, 1)) > least).sum(0) == 2
    faulty = (lasting > least) & (beside < limits.neighbour * typical) & alone[2:] & alone[:-2]
    return int((faulty & once).any(1).sum())


def _as_spectrum(pairs: Array, contrasts: Array, spots: tuple[Array, ...]) -> Finding:
    """Tell whether the bands differ in contrast, structure or level, as a spectrum's do."""
    low, high = robust.quantiles(contrasts, (0.1, 0.9))
    if high > _OTHER_CONTRAST * low:
        return Finding((COLUMNS, LINES), "its bands differ in contrast")
    # Either sign alone may be a warm object that enters a still view.
    signs = high > _SAME_CONTRAST * low, _structure(np.subtract(*np.split(pairs, 2))) > _STRUCTURED
    spectrum = Finding((COLUMNS, LINES), "its bands differ as a spectrum's do", sure=all(signs))
    if any(signs):
        return spectrum
    changes = pairs[::2] - pairs[1::2]
    noise = float(robust.noise(changes.ravel()))
    step = robust.median(np.abs(robust.median(changes.reshape(len(changes), -1))))
    drifts = step > _LEVEL_STEP * noise
    keep, follow = _spot_courses(pairs, contrasts, spots, noise)
    # The level then speaks for one layout, and the spots for the other.
    if (drifts and keep) or (not drifts and follow and not keep):
        reason = "its bands show one view, whose sharp points may be faulty pixels or targets"
        return Finding((COLUMNS, FRAMES), reason, sure=False)
    return spectrum if drifts else NOTHING


def _spot_courses(
    pairs: Array, contrasts: Array, spots: tuple[Array, ...], noise: float
) -> tuple[bool, bool]:
    """Tell whether most sharp `spots` may keep their height, as hot pixels do, and whether most
    may follow the bands' contrast, as points on the ground do.
    """
    beside_fill = ndimage.maximum_filter(robust.is_constant(pairs), 3)
    line, sample = (axis[~beside_fill[spots]] for axis in spots)
    if len(pairs) < 2 * 3 or len(line) < 2:  # one may have a flat spectrum by chance
        return False, False
    heights = (pairs - ndimage.median_filter(pairs, (1, 3, 3)))[:, line, sample]
    mean, course = heights.mean(0), robust.divide(contrasts, contrasts.mean())[:, None]
    level, scaled = ((heights - mean * each).std(0) for each in (1, course))
    chance = 2 * noise + _SAME_HEIGHT * np.abs(mean)
    keep, follow = level < chance, scaled < np.maximum(chance, level / np.sqrt(2))
    return bool(keep.mean() > 0.5), bool(follow.mean() > 0.5)


def _is_read_out(changes: Array) -> bool:
    """Tell whether both the lines and the columns have offsets that are new in each band, and
    smaller than a pixel's noise, as those of a camera's readout are.
    """
    if _structure(changes) > _STRUCTURED:  # the ground's, which has straight lines too
        return False
    ends = robust.quantiles(changes.reshape(len(changes), -1), (_WILD, 1 - _WILD))
    changes = changes.clip(*(each[:, None, None] for each in ends))
    for images in changes, changes.swapaxes(1, 2):
        steps = np.diff(images)
        shared, own = robust.variance(robust.mean(steps, 1)), robust.mean(robust.variance(steps))
        if not _READOUT / images.shape[1] < robust.median(robust.divide(shared, own)) < _STRIPED:
            return False
    return True


def _has_steady_pattern(pairs: Array) -> bool:
    """Tell whether distant bands share white detail, which keeps its size."""
    if len(pairs) < 2 * 3 or min(pairs.shape[1:]) < 2 * LEAST_SIZE:
        return False
    pair = np.arange(len(pairs)) // 2
    distant, shared = pair[:, None] != pair, []
    for order in (2, 4):  # differences along both axes, which keep the variance of white noise
        detail = np.diff(np.diff(pairs, order), order, 1).reshape(len(pairs), -1)
        reach = _CLIP * robust.sigma(detail)[:, None]
        detail = np.nan_to_num(detail.clip(-reach, reach)) / comb(2 * order, order)
        shared.append(np.mean(detail @ detail.T / detail.shape[1], 1, where=distant))
    fine, finest = shared
    # A band's covariance with the others is its pattern's size, times theirs.
    sizes = robust.divide(fine, fine.sum() - fine - fine[np.arange(len(fine)) ^ 1], 0.0)
    if not (fine.min() > 0 and abs(finest.mean() / fine.mean() - 1) < _WHITE):
        return False
    return _scatter(sizes) < _STEADY


def _scatter(values: Array) -> float:
    """Return the relative scatter of a positive figure from one pair of bands to another."""
    return float(np.log(values).reshape(-1, 2).mean(1).std())


def _detail(images: Array) -> Array:
    """Return the detail of 3 to 15 pixels' size. A gap counts as its image's median."""
    middle = np.nan_to_num(robust.median(images.reshape(len(images), -1)))[:, None, None]
    filled = np.where(np.isnan(images), middle, images)
    fine, coarse = (ndimage.uniform_filter(filled, (1, size, size)) for size in (3, 15))
    return np.asarray(fine - coarse)


def _moves(images: Array) -> bool:
    """Tell whether a shift brings the detail of several successive images into line."""
    if min(images.shape[1:]) < 2 * LEAST_SIZE:  # in which chance finds a match
        return False
    detail = _detail(images)
    for axis in (1, 2):  # one band's faulty column would match another's
        detail -= np.median(detail, axis, keepdims=True)
    reach = _CLIP * robust.sigma(detail.reshape(len(detail), -1))[:, None, None]
    detail = detail.clip(-reach, reach)
    terms = fft.rfft2(robust.divide(detail, detail.std((1, 2), keepdims=True), 0))
    near = np.arange(1 - _LEAST_SHIFT, _LEAST_SHIFT)
    for lag in {1, len(images) // 2}:  # for a fast view, and for a slow one
        matches = fft.irfft2(terms[lag:] * terms[:-lag].conj(), detail.shape[1:]) / detail[0].size
        still = np.abs(matches[:, near][..., near]).max((1, 2))
        if np.mean(matches.max((1, 2)) > np.maximum(still + _MOVED, _REPEATED)) > 1 / 3:
            return True
    return False


def _structure(images: Array) -> float:
    """Return the typical detail of some pixels' size, over what white noise would give it."""
    cells, detail = (each.reshape(len(images), -1) for each in (images, _detail(images)))
    noise = np.fmax(robust.noise(cells, order=2), robust.quantum(cells.T))
    return float(robust.median(3 * robust.sigma(detail) / noise))


def _correlation(first: Array, second: Array) -> float:
    """Return the median of the robust correlations between two stacks of images."""
    x, y = (each.reshape(len(each), -1) for each in (first, second))
    return float(robust.median(robust.correlation(x, y)))
