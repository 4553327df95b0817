"""Staring sequences made without the product's simulator. The unit is the noise."""

import numpy as np
from scipy.special import erf


def background(frames=120, rows=40, columns=56, *, seed=0, waves=0.0):
    """White noise about 2000, under travelling waves."""
    time, y, x = np.ogrid[:frames, :rows, :columns]
    scene = waves * (np.sin((x - 0.5 * time) / 7) + np.cos((y + 0.4 * x + 0.3 * time) / 9))
    return 2000 + scene + np.random.default_rng(seed).standard_normal((frames, rows, columns))


def target(shape, start, velocity, peak=60.0, width=0.65):
    """A Gaussian spot, integrated over each pixel, that moves in a straight line."""
    profiles = []
    for size, first, speed in zip(shape[1:], start, velocity):
        edges = np.arange(size + 1) - 0.5 - first - speed * np.arange(shape[0])[:, None]
        profiles.append(np.diff(erf(edges / width / 2**0.5)) / (2 * erf(0.5 / width / 2**0.5)))
    return peak * profiles[0][:, :, None] * profiles[1][:, None, :]


def flicker(frames, elements, *, seed=1, varying=False):
    """Add {(row, column): (step, duty)} in place, and return the events."""
    rng, events = np.random.default_rng(seed), np.zeros(frames.shape, bool)
    for (row, column), (step, duty) in elements.items():
        on = events[:, row, column] = rng.random(len(frames)) < duty
        frames[on, row, column] += (
            np.sign(step) * rng.uniform(15, 100, on.sum()) if varying else step
        )
    return events
