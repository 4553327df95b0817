"""The two methods with which Jia et al. (2022) compare theirs, as far as that paper tells them.

Each takes (frame, row, column) readings and returns the elements that it finds blind. The paper
gives none of their thresholds. Here both use that of `jia2022`, and the same number of votes.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..algorithms.codes import Array
from ..algorithms.geometry.candidates import THRESHOLD, median_3x3
from ..algorithms.predict.window import spatial_noise
from ..algorithms.stats import robust

VOTES = 10  # as many blinks as jia2022 needs
_TILE = 15  # pixels, over which the threshold adapts


def after_cao(frames: Array) -> Array:
    """An adaptive median threshold, with votes only on key frames, whose background has changed."""
    votes, key = np.zeros(frames.shape[1:], int), None
    for frame in frames.astype(np.float32):
        background, noise = median_3x3(frame), spatial_noise(frame)
        if key is None or robust.sigma((background - key).ravel(), centre=0) > noise:
            key, residuals = background, np.abs(frame - background)
            local = ndimage.uniform_filter(np.minimum(residuals, THRESHOLD * noise), _TILE)
            votes += residuals > THRESHOLD * np.maximum(local * np.sqrt(np.pi / 2), noise)
    return votes >= VOTES


def after_korchev(frames: Array) -> Array:
    """Register each frame with an earlier one, and mark the pixels whose difference stays large.

    A fault differs at its own place, and where the shift carries it. So a pixel gets a vote if it
    differs both from the frame before and from the frame after, each taken once the view has moved
    by a pixel. A view that stands still gives no votes.
    """
    frames, votes = frames.astype(np.float32), np.zeros(frames.shape[1:], int)
    last, differed = frames[0], np.zeros(votes.shape, bool)
    for frame in frames[1:]:
        shift = view_shift(last, frame)
        if shift.any():
            votes += differed & _differs(last, frame, -shift)
            last, differed = frame, _differs(frame, last, shift)
    return votes >= VOTES


def view_shift(first: Array, second: Array) -> Array:
    """Return the whole pixels by which the scene moved, from the correlation of its gradients."""
    taper = np.outer(*map(np.hanning, first.shape))
    one, two = (
        np.fft.rfft2(np.gradient(ndimage.gaussian_filter(median_3x3(frame), 1)) * taper)
        for frame in (first, second)
    )
    match = np.fft.irfft2((two * one.conj()).sum(0), first.shape)
    size = np.array(first.shape)
    return (np.unravel_index(match.argmax(), first.shape) + size // 2) % size - size // 2


def _differs(frame: Array, other: Array, shift: Array) -> Array:
    difference = frame - ndimage.shift(other, shift, order=0, cval=np.nan)
    return np.abs(difference) > THRESHOLD * robust.sigma(difference.ravel())
