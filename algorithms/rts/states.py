"""Which of its levels a blinking series is at in each frame: a hidden Markov chain."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..stats import robust
from .levels import Levels

_ABRUPT = 0.6  # a blink covers at least this share of its step from one frame to the next
_FLAT = 1.1  # times the jitter, for the width of a level
_PLAIN = 9.0  # sigma between levels, from which each sample tells its own state
_JUMP = 5.0  # times the usual change from frame to frame


def is_abrupt(series: Array, fit: Levels) -> Array:
    """Tell which (series, frame) jump between their levels. A slow drift is no blink."""
    steps = np.diff(np.take_along_axis(fit.values, fit.nearest(series), 1), axis=1)
    changes = np.diff(series, axis=1)
    covered = robust.divide(changes, steps)
    usual = robust.sigma(changes)
    # One clear jump is enough: the other crossings may pass a level too rare to be fitted.
    jumps = ((covered > _ABRUPT) & (np.abs(changes) > _JUMP * usual[:, None])).any(1)
    # Noise can blur a few small jumps. A drift would also widen the levels beyond the jitter.
    level = (fit.number > 1) & (fit.width < _FLAT * usual / np.sqrt(2))
    return (robust.median(covered) > _ABRUPT) | jumps | level


def decode(series: Array, noise: Array, fit: Levels) -> Array:
    """Return the likeliest level of each of (series, frame), given the whole series.

    `noise` multiplies the fit's width, sample by sample. In each frame the chain keeps its state
    or draws a new one by the levels' fractions; how often is measured on the series itself.
    """
    state = fit.nearest(series)
    values = np.sort(np.where(fit.fractions > 0, fit.values, np.nan), 1)
    gap = np.fmin.reduce(np.diff(values, axis=1), 1)
    doubtful = gap < _PLAIN * fit.width * noise.max(1, initial=1)
    for number in np.unique(fit.number[doubtful]):
        some = np.flatnonzero(doubtful & (fit.number == number))
        levels = Levels(fit.values[some, :number], fit.fractions[some, :number], fit.width[some])
        state[some] = _smoothed(series[some], noise[some], levels)
    return state


def _smoothed(series: Array, noise: Array, fit: Levels) -> Array:
    """The forward-backward algorithm, on (frame, level, series) arrays."""
    fractions = fit.fractions.T.astype(np.float32, order="C")
    frames = series.T.astype(np.float32, order="C")[:, None]
    apart = frames - fit.values.T.astype(np.float32, order="C")
    apart /= (noise * fit.width[:, None]).T.astype(np.float32, order="C")[:, None]
    cost = 0.5 * np.square(np.clip(np.nan_to_num(apart), -1e6, 1e6))
    evidence = np.exp(-np.minimum(cost - cost.min(1, keepdims=True), 30))

    nearest = (evidence * fractions).argmax(1)
    changes = np.count_nonzero(np.diff(nearest, axis=0), axis=0) + 0.5
    by_chance = (1 - (fractions**2).sum(0)) * len(nearest)
    redraw = np.clip(robust.divide(changes, by_chance, 1), 0, 1).astype(np.float32)
    keep, drawn = 1 - redraw, redraw * fractions

    # The chain is reversible, so the same filter serves both ways, side by side.
    both = np.stack([evidence, evidence[::-1]], 1)
    priors = np.empty_like(both)
    prior = np.stack([fractions, fractions])
    for frame, seen in enumerate(both):
        priors[frame] = prior
        prior *= seen
        prior *= keep / prior.sum(1, keepdims=True)
        prior += drawn
    belief = priors[:, 0] * priors[::-1, 1] * evidence * robust.divide(1, fractions, 0)
    return belief.argmax(1).T
