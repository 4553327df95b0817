"""Faults for a real recording, scaled to its own signal and noise."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..stats import robust
from .faults import Faults, FaultyRecording


def scaled_faults(frames: Array, faults: Faults, rng: np.random.Generator) -> FaultyRecording:
    """Return what applies `faults` to the recording of which `frames` are a sample."""
    level = np.nan_to_num(robust.median(frames, 0))
    highest = np.nan_to_num(np.fmax.reduce(frames, (0, 2)))[:, None]
    detail = frames
    for axis in np.flatnonzero(np.array(frames.shape) > 2):  # the scene cancels in differences
        detail = np.diff(detail, axis=axis, append=detail.take([-2], axis)) / np.sqrt(2)
    noise = robust.sigma(detail.swapaxes(0, 1).reshape(len(level), -1), keepdims=True)
    noise = np.fmax(noise, robust.quantum(frames) / 2) + np.zeros(level.shape)
    bright = highest + 0.5 * np.abs(highest) + 50 * noise
    return FaultyRecording(faults, rng, noise=noise, dark=0 * level, level=level, bright=bright)
