"""The class of every element in a steady view, and all that was learnt on the way."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..codes import Array, Defect, classify, has
from ..stats import robust
from .behaviour import Behaviour
from .steadying import Jump

FRAMES_FOR_NOISE = 3
FRAMES_FOR_BLINKS = 16

_DRIFT = 6.0  # noises over the recording, which alone would double the standard deviation
_WANDERING = 1.5  # standard deviation over jitter


@dataclass(frozen=True)
class Blinkers:
    """One item for each blinking element, in the order of rows and then columns, both from 0.

    `level` and `blink_level` are in the recording's units, as is `noise`, the scatter about them.
    `blinks` counts runs of blinking frames, `frames` their sum and `longest` the longest.
    """

    row: Array
    column: Array
    level: Array
    blink_level: Array
    noise: Array
    blinks: Array
    frames: Array
    longest: Array


@dataclass(frozen=True)
class Survey:
    """What `blinkers` found. `mask`, `mean`, `deviation` and `drift` are (row, column) planes.

    They leave out the array's jumps and common movement. `drift` is in units a frame.
    `lengths` gives the number of blinks of each length in frames, over all blinkers.
    """

    layout: str
    frames: int
    mask: Array
    mean: Array
    deviation: Array
    drift: Array
    blinkers: Blinkers
    lengths: dict[int, int]
    jumps: list[Jump]

    def counts(self, axis: int) -> dict[str, Array]:
        """Count elements of each class, and blinks, in each row (`axis` 0) or column (1)."""
        blinks = np.zeros(self.mask.shape, np.int64)
        blinks[self.blinkers.row, self.blinkers.column] = self.blinkers.blinks
        planes = {
            "bad": has(self.mask, Defect.NEVER_TRUST ^ Defect.DRIFTING),
            "drifting": has(self.mask, Defect.DRIFTING),
            "blinking": has(self.mask, Defect.BLINKING),
            "blinks": blinks,
        }
        return {name: plane.sum(1 - axis) for name, plane in planes.items()}


def classes(
    behaviour: Behaviour,
    levels: Array,
    width: Array,
    *,
    usual: Array,
    limit: Array,
    drift_limit: float | None,
) -> Array:
    """Return the mask, from planes of the number of `levels` and of their `width`.

    `limit` is for the standard deviation, and `drift_limit` for the rise over the recording.
    """
    deviation, jitter, rise = behaviour.deviation, behaviour.jitter, np.abs(behaviour.drift)
    wide = deviation > limit
    long = behaviour.readings >= FRAMES_FOR_BLINKS
    if drift_limit is None:
        # One long blink has a gradient too, so levels come first.
        drifting = (rise > _DRIFT * np.fmax(usual, jitter)) | (
            wide & (deviation > _WANDERING * jitter)
        )
        drifting &= long & (levels < 2)
    else:
        drifting = rise > drift_limit
    return classify(
        (drifting, Defect.DRIFTING),
        ((levels == 2) & (width <= limit), Defect.BLINKING),
        (wide | (levels > 2), Defect.NOISY),
    )


def looks_unsteady(behaviour: Behaviour) -> bool:
    """Tell whether most elements wander, as they do before a changing scene."""
    return bool(robust.median(robust.divide(behaviour.deviation, behaviour.jitter).ravel()) > 2)
