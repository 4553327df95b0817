"""Elements that never change, or that never give a reading."""

from __future__ import annotations

import numpy as np

from ..block import Block
from ..codes import Array, Defect, Flag, has
from ..evidence import STUCK, UNREAD, Evidence, Outcome, judge
from ..kind import Kind
from ..on_demand import ndimage
from ..stats import robust
from ..thresholds import Thresholds
from ..validity.runs import WIDEST_RUN

_NEARBY = 31  # elements of a band
_FEWEST_PAIRS = 3  # of consecutive readings, in which an element can be seen to stick
_SPARSE = 0.25  # of the readings of a band's median column
_AREA = 6  # pixels; a square without readings as wide is a border or a gap, and no cluster


def stuck_elements(block: Block, excluded: Array, kind: Kind, limits: Thresholds) -> Evidence:
    """Find the elements that give no reading, and in a push-broom array those that never change.

    It needs no spectrum, so it finds a wholly dead column too. A margin is left alone, and so are
    the elements `excluded`.
    """
    if kind is Kind.FRAMES:
        unread = _outside_areas(has(block.flags, Flag.UNUSABLE).all(0) & ~excluded)
        return hot_if_saturated(judge((Outcome(UNREAD, 0, 1, unread), Defect.DEAD)), block)
    frames = block.floats()
    low, high = np.fmin.reduce(frames), np.fmax.reduce(frames)
    still, unread = ~(high > low), np.isnan(low)
    if not (still & ~excluded).any():
        return Evidence(still.shape)
    read = ~np.isnan(frames)
    pairs = np.count_nonzero(read[1:] & read[:-1], axis=0)
    changes = np.count_nonzero(np.abs(np.diff(frames, axis=0)) > 0, axis=0)
    lively = changes > 0.5 * pairs
    inside = np.maximum.accumulate(lively, 1) & np.maximum.accumulate(lively[:, ::-1], 1)[:, ::-1]

    def nearby(plane: Array) -> Array:
        """Return the local median of the others, in the rows that have a still element."""
        rows, found = still.any(1), np.full(plane.shape, np.nan)
        found[rows] = robust.local_median(np.where(still, np.nan, plane)[rows], 1, _NEARBY)
        return found

    # At an edge, only a few bands of a column are faults: all of them are a margin.
    stuck = still & (inside | ((still & ~excluded).mean(0) < 0.25)) & (nearby(lively) > 0.5)
    # Rounded readings can hold still by chance for some frames, but then they are like the others.
    chance = nearby((pairs - changes + 2) / (pairs + 4)) ** pairs  # few pairs tell a rate poorly
    least, most = nearby(low), nearby(high)
    outlying = (pairs >= _FEWEST_PAIRS) & ((low < 2 * least - most) | (low > 2 * most - least))
    stuck &= unread | outlying | (chance < np.exp(-limits.stillness))
    if not read.all():
        # Amid saturation it is normal to give no reading, and a fault to give one value throughout.
        counts = read.sum(0)
        readable = robust.divide(counts, read.any(1).sum(0))
        alone = still & (readable > 0.9) & (pairs >= _FEWEST_PAIRS)
        stuck = np.where(robust.local_median(readable, 1, _NEARBY) <= 0.5, alone, stuck)
        # Among nearly empty columns, as over land in a sea product, an empty one is no fault.
        stuck &= ~(unread & (nearby(counts) < _SPARSE * robust.median(counts * 1.0, keepdims=True)))
    stuck &= ~ndimage.binary_opening(unread.all(0), np.ones(WIDEST_RUN + 1))  # a gap in the swath
    bright = low > robust.median(robust.mean(frames, 0), keepdims=True)
    evidence = judge(
        (Outcome(UNREAD, 0, 1, stuck & unread), Defect.DEAD),
        (Outcome(STUCK, 0, 1, stuck & ~unread), np.where(bright, Defect.HOT, Defect.DEAD)),
    )
    return hot_if_saturated(evidence & ~excluded, block)


def _outside_areas(unread: Array) -> Array:
    margin = _AREA // 2
    areas = ndimage.binary_opening(np.pad(unread, margin, mode="edge"), np.ones((_AREA,) * 2, bool))
    areas = ndimage.binary_dilation(areas, iterations=margin)[margin:-margin, margin:-margin]
    return np.asarray(unread & ~areas)


def hot_if_saturated(evidence: Evidence, *blocks: Block) -> Evidence:
    """An element without readings is dead if it is no-data, but hot if it is saturated."""
    mask, unread = evidence.mask, evidence.of(UNREAD).mask != 0
    for block in blocks if unread.any() else ():
        mask[unread & np.isinf(block[:1].with_saturated()[0])] = Defect.HOT
    return evidence.reclassed(mask)
