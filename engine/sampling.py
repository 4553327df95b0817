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

    `keep` makes of each block what is held. `share` is that of the progress bar.
    """
    span = span or (0, source.shape[0])
    blocks = spread_spans(span, wanted, run) or source.spans(runner.block_frames, span)
    numbers = np.concatenate([np.arange(*block) for block in blocks])
    parts = runner.map(lambda block: keep(source.read(*block)), blocks, share)
    first = next(parts)
    frames = np.empty((len(numbers), *first.shape[1:]), first.dtype)
    frames[: len(first)], filled = first, len(first)
    for part in parts:
        frames[filled : filled + len(part)] = part
        filled += len(part)
    return Sample(numbers, frames)
