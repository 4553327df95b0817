"""The bits of masks and flags. Stored files hold these values, so they never change."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]  # `map`, or one in threads


class Defect:
    """The class of an element, in a UInt16 mask. Plain integers keep numpy's types as they are."""

    DEAD = 1
    HOT = 2
    WEAK = 4
    NONLINEAR = 8
    INVERTED = 16
    NOISY = 32
    DRIFTING = 64
    OUTLIER = 128
    BLINKING = 256
    MISCALIBRATED = 512

    NEVER_TRUST = 255
    BAD = NEVER_TRUST | MISCALIBRATED  # wrong in every frame


DEFECT_NAMES = {
    Defect.DEAD: "dead",
    Defect.HOT: "hot",
    Defect.WEAK: "weak",
    Defect.NONLINEAR: "nonlinear",
    Defect.INVERTED: "inverted",
    Defect.NOISY: "noisy",
    Defect.DRIFTING: "drifting",
    Defect.OUTLIER: "outlier",
    Defect.BLINKING: "blinking",
    Defect.MISCALIBRATED: "miscalibrated",
}


class Flag:
    """What happened to a sample, in a UInt8 flags raster."""

    REPLACED = 1
    BLINK_REMOVED = 2
    PASSING_FAULT = 4
    INVALID = 8
    UNREPAIRED = 16
    RESCALED = 32
    UNIFORMITY = 64

    REPAIRED = REPLACED | BLINK_REMOVED | PASSING_FAULT | RESCALED  # no longer a plain measurement
    CHANGED = REPAIRED | UNIFORMITY
    UNUSABLE = INVALID | UNREPAIRED


FLAG_NAMES = {
    Flag.REPLACED: "replaced, masked element",
    Flag.BLINK_REMOVED: "blink offset removed",
    Flag.PASSING_FAULT: "replaced, passing fault",
    Flag.INVALID: "saturated or no-data in the input",
    Flag.UNREPAIRED: "known bad, could not be repaired",
    Flag.RESCALED: "rescaled",
    Flag.UNIFORMITY: "non-uniformity corrected",
}


def has(codes: Array, bits: int) -> Array:
    """Tell where a mask or flags array has any of `bits`."""
    return (codes & bits) != 0


def classify(*findings: tuple[Array, int]) -> Array:
    """Make a mask from (where, class) pairs. An element gets the first class that applies."""
    where, classes = zip(*findings)
    return np.select(list(where), list(classes), 0).astype(np.uint16)


def only_blinking(mask: Array) -> Array:
    """Tell which elements blink and can be trusted otherwise."""
    return has(mask, Defect.BLINKING) & ~has(mask, Defect.NEVER_TRUST)
