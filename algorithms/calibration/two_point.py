"""Two-point calibration: the straight line through each element's readings of two references."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array, Defect, has
from ..detect.steady_view import surroundings
from ..stats import robust
from .gain_offset import GainOffset

# A noisy, drifting or blinking element still has a gain and an offset of its own.
_NO_RESPONSE = Defect.NEVER_TRUST & ~(Defect.NOISY | Defect.DRIFTING)


class Response(NamedTuple):
    """(row, column) planes: the cold reading, and warm minus cold, which is NaN where unlit."""

    cold: Array
    span: Array

    def mended(self, mask: Array, *, staring: bool) -> Response:
        """Give the elements that have no response of their own that of their surroundings."""
        lost = has(mask, _NO_RESPONSE)
        planes = []
        for plane in self:
            kept = np.where(lost, np.nan, plane)
            typical = surroundings(kept, staring=staring)
            if plane is self.cold:
                typical = np.where(np.isnan(typical), robust.median(kept, keepdims=True), typical)
            planes.append(np.where(lost, typical, plane))
        return Response(*planes)

    def to_values(self, low: Array | float, high: Array | float) -> GainOffset:
        """Return the scaling that takes cold to `low` and warm to `high`. It is NaN where unlit."""
        gain = robust.divide(high - low, self.span)
        return GainOffset.of(gain, low - self.cold * gain)

    def to_flat(self, *, staring: bool) -> GainOffset:
        """Return the scaling to the typical counts of each band, or of a whole staring frame.

        Unlit elements keep their gain, and unread ones their offset too.
        """
        cold, span = (
            robust.median(plane.ravel() if staring else plane, keepdims=True) for plane in self
        )
        gain = robust.divide(span, self.span, 1)
        return GainOffset.of(gain, np.nan_to_num(cold - self.cold * gain))
