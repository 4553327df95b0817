"""The samples of a block that the flicker methods may go by."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from .windows import box_count

_MOST_SATURATED = 3  # in a 3x3 window; more make a saturated object and not a faulty element


class Readings(NamedTuple):
    """Float32 frames, NaN where unusable. Do not write to them.

    A saturated sample that stands alone may be a flicker to full scale. It is in `own`, by which
    its element is judged, but not in `sound`, by which others are. Without any the two are one.
    """

    own: Array
    sound: Array

    @classmethod
    def of(cls, floats: Array, stored: Array) -> Readings:
        """Take frames that are +inf where saturated, and the values that they have on file."""
        if floats.max() < np.inf or not (saturated := np.isinf(floats)).any():
            return cls(floats, floats)
        sound = np.where(saturated, np.float32(np.nan), floats)
        alone = saturated & (np.stack([box_count(one) for one in saturated]) <= _MOST_SATURATED)
        own = sound.copy()
        own[alone] = stored[alone]
        return cls(own, sound)

    def frames(self) -> list[Readings]:
        """Split the block into its frames."""
        if self.own is self.sound:
            return [Readings(frame, frame) for frame in self.own]
        return [Readings(*pair) for pair in zip(*self)]
