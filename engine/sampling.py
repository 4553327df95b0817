"""The one sampler: frames from all along a source, with their numbers."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..algorithms.block import Block
from ..algorithms.codes import Array
from .runner import Runner
from .sources import Source, Span

_GOLDEN = 0.618034  # its multiples follow no rhythm, which a scanner or a blinker might share


class Sample(NamedTuple):
    """What was kept of some frames, and their `numbers` from 0."""

    numbers: Array
    frames: Array


def frames_within(source: Source, samples: int, least: int = 1, most: int | None = None) -> int:
    """Return how many of the source's frames make up `samples`, between two limits."""
    return int(np.clip(samples // (source.plane[0] * source.plane[1]), least, most))


def spread_spans(span: Span, wanted: int, run: int) -> list[Span]:
    """Choose about `wanted` frames of a span in runs of `run`, or none if it has no more."""
    start, stop = span
    if wanted >= stop - start:
        return []
    runs, run = max(wanted // run, 1), min(run, wanted)
    edges = start + np.arange(runs + 1) * (stop - start) // runs
    firsts = edges[:-1] + (np.arange(runs) + 0.5) * _GOLDEN % 1 * (np.diff(edges) - run + 1)
    return [(first, first + run) for first in firsts.astype(int).tolist()]


def sample(
    runner: Runner,
    source: Source,
    wanted: int,
    share: float,
    *,
    run: int = 1,
    span: Span | None = None,
    keep: Callable[[Block], Array] = Block.floats,
) -> Sample:
    """Read about `wanted` frames in runs of `run`, spread over `span` or the whole source.

    Frames that repeat the one before are left out, and if they are many, others are read instead.
    `keep` makes of each block what is held. `share` is that of the progress bar.
    """
    span, tried = span or (0, source.shape[0]), wanted
    while True:
        spread = spread_spans(span, tried, run)
        blocks = spread or source.spans(runner.block_frames, span)
        found = _gather(runner, source, blocks, 2 * wanted, share, keep)
        if not spread or 2 * len(found.numbers) >= wanted // min(run, wanted) * min(run, wanted):
            return found
        tried, share = 2 * tried, share / 2


def _gather(
    runner: Runner,
    source: Source,
    blocks: list[Span],
    most: int,
    share: float,
    keep: Callable[[Block], Array],
) -> Sample:
    """Return up to `most` frames that are no repeats, or else the first frame."""

    def read(block: Span) -> tuple[Array, Array, Array]:
        return np.arange(*block), keep(source.read(*block)), ~source.repeats(*block)

    room = min(sum(stop - start for start, stop in blocks), most)
    numbers, frames, filled = np.empty(room, int), np.empty(0), 0
    for own, part, fresh in runner.map(read, blocks, share):
        if not len(frames):
            frames = np.empty((room, *part.shape[1:]), part.dtype)
            numbers[0], frames[0] = own[0], part[0]
        if not fresh.all():
            own, part = own[fresh], part[fresh]
        taken = min(len(part), room - filled)
        numbers[filled : filled + taken], frames[filled : filled + taken] = (
            own[:taken],
            part[:taken],
        )
        filled += taken
    return Sample(numbers[: max(filled, 1)], frames[: max(filled, 1)])
