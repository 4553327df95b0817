"""A staring sequence after the adaptive suppression of flicker."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import compress
from threading import Lock
from typing import Any

import numpy as np

from ...algorithms.block import Block
from ...algorithms.codes import Array, Defect, Flag
from ...algorithms.detect.flicker import Flicker, find_flicker
from ...algorithms.detect.flicker_screen import FEWEST_VIDEO_FRAMES, readings
from ...algorithms.repair.flicker import Repairs
from ...algorithms.stats.gain_offset import GainOffset
from ...engine.runner import Runner
from ...engine.sources import Source, Span, Stage

STRETCH = 256  # frames, at most, over which an element's levels are taken as constant
_KEPT_STRETCHES = 2
_LEARNING = 0.85  # of a stretch's time


class WithoutFlicker(Stage):
    """Each stretch is studied when it is first read, in small blocks, and its repairs are kept.

    `mask` and `wrong`, each element's count of wrong frames, are complete once all has been read.
    The frames are studied after `correction`, in which no fixed pattern hides a baseline. The
    elements `clipped` see only clipped ground, and are left out.
    """

    def __init__(
        self,
        runner: Runner,
        source: Source,
        mask: Array,
        clipped: Array,
        correction: GainOffset | None = None,
    ) -> None:
        super().__init__(source)
        self._correction, self._left_out = correction, source.ignored | clipped
        self.mask = mask.copy()
        self.wrong = np.zeros(source.plane, np.int64)
        self._runner, self._given = runner, mask.copy()
        frames = source.shape[0]
        edges = np.linspace(0, frames, -(-frames // STRETCH) + 1).round().astype(int).tolist()
        self._stretches = list(zip(edges, edges[1:]))
        self._kept: dict[Span, Repairs] = {}
        self._counted: set[Span] = set()
        self._kinds = np.zeros(source.plane, np.uint16)
        self._blind_stretches = np.zeros(source.plane, np.int32)
        self._lock = Lock()
        if runner.ledger.searching and frames < FEWEST_VIDEO_FRAMES:
            runner.ledger.skipped("flicker", self.name, f"it has {frames} frame(s)")
        elif runner.ledger.searching:
            runner.ledger.ran("flicker", self.name, runner.limits.jump, "sigma")

    def read(self, start: int, stop: int) -> Block:
        block = self._source.read(start, stop)
        for first, last in self._stretches:
            if first < stop and start < last:
                part = block[max(first - start, 0) : last - start]
                self._repairs((first, last)).apply(part, max(start - first, 0))
        return block

    def _repairs(self, stretch: Span) -> Repairs:
        with self._lock:
            if stretch not in self._kept:
                if len(self._kept) == _KEPT_STRETCHES:
                    del self._kept[next(iter(self._kept))]
                self._kept[stretch] = self._learn(*stretch)
                if stretch not in self._counted:
                    self._counted.add(stretch)
                    self._count(self._kept[stretch])
            return self._kept[stretch]

    def _learn(self, first: int, last: int) -> Repairs:
        # The job's threads all wait for this stretch, so it gets as many of its own.
        crew, runner, done = Runner(None, self._runner.threads, None), self._runner, 0.0

        def each(work: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
            nonlocal done
            for result in crew.each(work, items):
                done += (_LEARNING - done) / (2 * len(items))
                runner.reach((first + done * (last - first)) / self.shape[0])
                yield result

        def frames(start: int, stop: int) -> Iterator[Array]:
            numbers = first + np.flatnonzero(fresh)[start:stop]
            for span in self.spans(runner.block_frames, (int(numbers[0]), int(numbers[-1]) + 1)):
                runner.check_cancel()
                block = self._source.read(*span)
                plain = not (block.holds(Flag.UNUSABLE) or self._left_out.any())
                values = block.values if plain else readings(block, self._left_out)
                values = values if self._correction is None else self._correction.apply(values)
                yield from compress(values, fresh[span[0] - first :])

        try:
            # Repeats are rare, and to look for them first would cost every video another pass.
            fresh = np.ones(last - first, bool)
            found = find_flicker(frames, len(fresh), self._given, each, runner.limits)
            if not (fresh := ~self.repeats(first, last)).all():
                count = int(fresh.sum())
                found = (
                    find_flicker(frames, count, self._given, each, runner.limits) if count else None
                )
        finally:
            crew.stop()
        if found is not None:
            free = ~runner.ledger.spared(self._given).take(found.elements)
            found = Flicker._make(field[free] for field in found) if free.any() else None
        if found is not None:
            at = np.unravel_index(found.elements, self.plane)
            runner.ledger.enter(found.evidence(runner.limits).placed(at, self.plane))
        return (
            Repairs.of(found, self._given, runner.limits).before(self._correction).expanded(fresh)
        )

    def _count(self, repairs: Repairs) -> None:
        """Add a stretch to `mask` and `wrong`. An element blind in only some stretches blinks."""
        index = np.unravel_index(repairs.elements, self.plane)
        self.wrong[index] += np.count_nonzero(repairs.flags, axis=0)
        self._kinds[index] = np.maximum(self._kinds[index], repairs.kinds)
        self._blind_stretches[index] += (repairs.kinds & Defect.NEVER_TRUST) != 0
        always = self._blind_stretches == len(self._counted)
        kinds = np.where(always | (self._kinds == 0), self._kinds, np.uint16(Defect.BLINKING))
        self.mask[:] = self._given | kinds
