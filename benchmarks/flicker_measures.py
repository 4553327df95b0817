"""Jia's measures of flicker suppression, and flicker to add to real clips."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..algorithms.codes import Array


class Measures(NamedTuple):
    """Counts of flicker events and of the missed ones, and the fractions of eq. 12 to 14."""

    events: int
    false_elements: float
    missed: float
    false: float
    targets_altered: float
    target_samples: int

    @classmethod
    def of(
        cls, changed: Array, mask: Array, events: Array, blind: Array, targets: Array
    ) -> Measures:
        """Compare what `changed` with the true `events`, all (frame, row, column).

        Elements that are `blind` throughout are right to be in `mask`, and make no events.
        """
        false, found = changed & ~events & ~blind, mask != 0
        count, good_targets = int(events.sum()), int((targets & ~events & ~blind).sum())
        return cls(
            count,
            (found & ~events.any(0) & ~blind).sum() / max(found.sum(), 1),
            (events & ~changed).sum() / count,
            false.sum() / count,
            (false & targets).sum() / max(good_targets, 1),
            good_targets,
        )


def with_flicker(frames: Array, elements: Array, noise: float, seed: int) -> tuple[Array, Array]:
    """Add steps of 15 to 100 sigma in 20 to 90 % of frames. Return the frames and the events."""
    rng = np.random.default_rng(seed)
    events = elements & (rng.random(frames.shape) < rng.uniform(0.2, 0.9, elements.shape))
    steps = noise * rng.uniform(15, 100, elements.shape) * rng.choice([-1, 1], elements.shape)
    return (frames + events * np.rint(steps)).astype(frames.dtype), events


def animal(frames: Array) -> Array:
    """Tell which samples of the Lepton clip hold the animal: 25 DN above their median."""
    found = frames - np.median(frames, 0) > 25
    found[10:], found[:, :70] = False, False
    return found


def temporal_noise(frames: Array) -> float:
    """Return the typical standard deviation of an element about the mean of its four neighbours."""
    values = frames.astype(np.float64)
    around = values[:, :-2, 1:-1] + values[:, 2:, 1:-1] + values[:, 1:-1, :-2] + values[:, 1:-1, 2:]
    return float(np.median((values[:, 1:-1, 1:-1] - around / 4).std(0)) / np.sqrt(1.25))
