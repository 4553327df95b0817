"""Other programs' rasters of faulty elements: APL's mask bits and EMIT's map."""

from __future__ import annotations

import re

import numpy as np

from ...algorithms.codes import Array, Flag, has
from ..raster.recording import Recording


class Apl:
    """The bits in use of the per-sample mask of NERC-ARF's Airborne Processing Library."""

    OVERFLOW = 2
    BAD_PIXEL = 4
    DROPPED_SCAN = 16
    FAILED_QC = 64


def is_apl_mask(raster: Recording) -> bool:
    """Tell by a name that ends in _mask.bil, or a header that names APL or lists its bits."""
    words = " ".join((*raster.info.comments, raster.info.key("description") or ""))
    is_described = re.search(r"\bapl(cal|mask)?\b|dropped scan", words, re.I)
    return bool(is_described) or raster.name.lower().endswith("_mask.bil")


def apl_bits(flags: Array, bad: Array) -> Array:
    """Translate a block of flags. Elements in the plane `bad` are bad pixels in every line."""
    bits = np.zeros(flags.shape, np.uint8)
    bits[has(flags, Flag.REPAIRED | Flag.UNREPAIRED) | bad] = Apl.BAD_PIXEL
    invalid = has(flags, Flag.INVALID)
    # Telemetry and repaired samples in a dropped line need not carry the flag.
    dropped = (invalid | (bits != 0))[:, min(1, flags.shape[1] - 1) :].all((1, 2))
    dropped &= invalid.any((1, 2))
    bits[dropped] |= Apl.DROPPED_SCAN
    bits[invalid & ~dropped[:, None, None]] |= Apl.OVERFLOW
    return bits


def apl_votes(bits: Array) -> tuple[Array, int]:
    """Count the lines of a block that mark each element as bad, and those not dropped."""
    kept = bits[~has(bits, Apl.DROPPED_SCAN).all((1, 2))]
    return has(kept, Apl.BAD_PIXEL | Apl.FAILED_QC).sum(0), len(kept)


def emit_map(bad: Array) -> Array:
    """Return EMIT's Int16 map: 0, or minus an element's place in its run of bad rows."""
    rows = np.arange(1, len(bad) + 1)[:, None]
    last_good = np.maximum.accumulate(np.where(bad, 0, rows), 0)
    return np.maximum(last_good - rows, np.iinfo(np.int16).min).astype(np.int16)
