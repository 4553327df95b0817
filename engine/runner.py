"""The one block runner: threads, order, progress and cancel."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np

from ..algorithms import thresholds
from ..algorithms.block import Block
from ..algorithms.codes import Array
from ..algorithms.errors import Cancelled
from ..algorithms.stats.moments import Moments
from ..formats.raster.layout import axis_names, first_number
from .feedback import Feedback
from .ledger import Ledger
from .sources import FileSource, Source, Span

Item = TypeVar("Item")
Done = TypeVar("Done")

_MOST_THREADS = 4  # by default; each holds a block
_POLL = 0.1  # seconds between looks at work in flight


class Runner:
    """Runs passes over sources. A pass moves the progress bar by `share` of what remains."""

    def __init__(
        self, feedback: Feedback | None, threads: int | None, block_frames: int | None
    ) -> None:
        self.feedback = feedback or Feedback()
        self.threads = threads or min(_MOST_THREADS, os.cpu_count() or 1)
        self.block_frames = block_frames
        self.limits = thresholds.DEFAULTS
        self.ledger = Ledger()
        self.warnings: list[str] = []
        self.lines: list[str] = []  # of the log
        self.watched: list[FileSource] = []  # for frames that repeat
        self._done = self._reached = 0.0
        self._pool = ThreadPoolExecutor(self.threads, "blindpix")

    def info(self, text: str) -> None:
        """Write a line to the log."""
        self.lines.append(text)
        self.feedback.info(text)

    def note(self, text: str) -> None:
        """Write a line to the log, unless it is there already."""
        if text not in self.lines:
            self.info(text)

    def warn(self, text: str) -> None:
        """Warn the user, once."""
        if text not in self.warnings:
            self.warnings.append(text)
            self.feedback.warn(text)

    def check_cancel(self) -> None:
        """Raise `Cancelled` if the user asked to stop."""
        if self.feedback.cancelled():
            raise Cancelled("Cancelled. No output was written.")

    def map(
        self, work: Callable[[Item], Done], items: Sequence[Item], share: float
    ) -> Iterator[Done]:
        """Yield `work(item)` in order, computed a few items ahead. `work` must not call `map`."""
        begun, step = self._done, (1 - self._done) * share / max(len(items), 1)
        pending: deque[Future[Done]] = deque()
        self._reached = 0.0
        try:
            for index in range(len(items)):
                self.check_cancel()
                ahead = items[index + len(pending) : index + self.threads]
                pending.extend(self._pool.submit(work, item) for item in ahead)
                while not wait([pending[0]], timeout=_POLL).done:
                    self.check_cancel()
                    if self._reached * len(items) > index:
                        self._show(begun + step * self._reached * len(items))
                if index + len(pending) < len(items):  # keep the threads busy during the yield
                    pending.append(self._pool.submit(work, items[index + len(pending)]))
                yield pending.popleft().result()
                self._show(begun + step * (index + 1))
            for source, axis, _ in self._frozen():
                self.warn(
                    f"{source.name} has frozen {axis}s: exact copies of the {axis} before, as "
                    "when a recorder gets no new frame. They are left out of the statistics, and "
                    "are not searched for blinks or spikes. Do not take them for measurements."
                )
        finally:
            for future in pending:
                future.cancel()

    def _frozen(self) -> Iterator[tuple[Source, str, Array]]:
        """Yield each source with repeats, what its frames are called, and the repeats' numbers."""
        for source in self.watched:
            if source.copies is not None and source.copies.frozen.any():
                axis = axis_names(source.layout)[0]
                yield source, axis, np.flatnonzero(source.copies.frozen) + first_number(axis)

    def each(self, work: Callable[[Item], Done], items: Sequence[Item]) -> Iterator[Done]:
        """Do as `map` for a short step, which hardly moves the progress bar."""
        return self.map(work, items, 0.01)

    def reach(self, share: float) -> None:
        """Let work that does much for later items say how far the pass is, and be cancelled."""
        self._reached = share
        self.check_cancel()

    def _show(self, done: float) -> None:
        self._done = max(self._done, done)
        self.feedback.progress(100 * self._done)

    def map_blocks(
        self, work: Callable[[Block], Done], source: Source, share: float
    ) -> Iterator[Done]:
        """Yield `work(block)` for the whole source, in order."""
        spans = source.spans(self.block_frames)
        return self.map(lambda span: work(source.read(*span)), spans, share)

    def blocks(self, source: Source, share: float) -> Iterator[Block]:
        """Yield the whole source, in order."""
        return self.map_blocks(lambda block: block, source, share)

    def moments(
        self, source: Source, share: float, readings: Callable[[Block], Array] = Block.floats
    ) -> Moments:
        """Return each element's mean and standard deviation over its usable samples.

        `readings` makes floats of a block. Frames that repeat the one before do not count.
        """

        def measure(span: Span) -> Moments:
            block = source.read_fresh(*span)
            return Moments.of(readings(block)) if len(block) else Moments.empty(source.plane)

        total = Moments.empty(source.plane)
        for part in self.map(measure, source.spans(self.block_frames), share):
            total = total.merged(part)
        return total

    def stop(self) -> None:
        """Wait for the threads, so that files can be closed. Log where frames were frozen."""
        self._pool.shutdown(cancel_futures=True)
        for source, axis, numbers in self._frozen():
            self.note(
                f"{len(numbers):,} frozen {axis}(s) of {source.name} were met, from {axis} "
                f"{numbers[0]} to {numbers[-1]}."
            )
