"""A recording of a steady view, read without what the whole array does together."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from ..algorithms.blinkers.steadying import (
    LEAST_ELEMENTS,
    Steadying,
    central_mean,
    frame_changes,
    jump_frames,
    jump_shift,
    rounding_step,
)
from ..algorithms.codes import Array
from ..algorithms.errors import BlindpixError
from ..algorithms.stats import robust
from ..engine.job import Job
from ..engine.sources import Source, Span
from ..formats.raster.layout import axis_names, first_number

Done = TypeVar("Done")

_MOST_JUMPS = 16  # each holds a plane in memory
_WATCHED = 2048  # elements that stand for the array in the search for jumps
_LEVEL_SAMPLES = 1 << 22
_LEVEL_FRAMES = (16, 96)  # the fewest and the most
_BESIDE_JUMP = 32  # frames that measure it; more would take an element's drift for part of it


def spread_over(start: int, stop: int, wanted: int) -> list[int]:
    """Choose a frame from each of `wanted` stretches, unevenly so as to follow no rhythm."""
    if stop - start <= wanted:
        return list(range(start, stop))
    edges = start + np.arange(wanted + 1) * (stop - start) // wanted
    return (edges[:-1] + np.arange(wanted) * 0.618034 % 1 * np.diff(edges)).astype(int).tolist()


class SteadyFrames:
    """Finds the jumps of the whole array, warns of them, and then serves steadied frames.

    `step` is the rounding of the readings. `frozen` tells which elements never change in a
    sample of the frames.
    """

    def __init__(self, job: Job, source: Source) -> None:
        self._job, self._source = job, source
        self.count = source.shape[0]
        self._held = int(np.clip(_LEVEL_SAMPLES // source.ignored.size, *_LEVEL_FRAMES))
        sample = self._sample(0, self.count)
        if np.isnan(sample).all():
            raise BlindpixError(
                f"{source.name} holds no usable samples. Check its no-data value and SATURATION."
            )
        self.step = rounding_step(sample)
        self.frozen = np.fmin.reduce(sample) == np.fmax.reduce(sample)
        changes = robust.median(
            np.abs(np.diff(self._sample(0, min(self._held, self.count)), axis=0)), 0
        )
        noise = np.maximum(robust.MAD_TO_SIGMA * changes / np.sqrt(2), self.step / 2)
        self._found = self._jump_frames(np.flatnonzero(~np.isnan(sample).all(0)))
        edges = sorted(self._found[:_MOST_JUMPS])
        bounds = [0, *edges, self.count]
        longest = int(np.diff(bounds).argmax())
        level = central_mean(sample)
        if edges:
            within = central_mean(self._sample(*bounds[longest : longest + 2]))
            level = np.where(np.isnan(within), level, within)
        shifts = [
            jump_shift(
                self._sample(max(start, edge - _BESIDE_JUMP), edge),
                self._sample(edge, min(stop, edge + _BESIDE_JUMP)),
                noise,
            )
            for start, edge, stop in zip(bounds, edges, bounds[2:])
        ]
        self.steadying = Steadying(level, noise, edges, shifts, longest)

    def warn_of_jumps(self, consequence: str) -> None:
        """Name the jumps, if there are any."""
        axis, name = axis_names(self._source.layout)[0], self._source.name
        places = ", ".join(
            f"by {jump.step:+.3g} (give or take {jump.scatter:.2g}) at {axis} "
            f"{jump.frame + first_number(axis)}"
            for jump in self.steadying.jumps
        )
        if len(self._found) > _MOST_JUMPS:
            self._job.warn(
                f"The whole array of {name} jumps {len(self._found):,} times, and the result is "
                "unreliable. Choose a steady view, such as dark frames or a black body."
            )
        elif places:
            self._job.warn(
                f"The whole array of {name} jumps {places}. One calibration does not hold on both "
                f"sides of a jump. {consequence}"
            )

    def map(
        self,
        work: Callable[[Array, Span], Done],
        share: float,
        *,
        overlap: int = 0,
        frames: Sequence[int] | None = None,
    ) -> Iterator[Done]:
        """Yield `work(departures, span)` for each block, or for each of `frames`, in order.

        The departures begin up to `overlap` frames before their span.
        """

        def treat(span: Span) -> Done:
            start, stop = max(span[0] - overlap, 0), span[1]
            readings = self._read(start, stop)
            return work(self.steadying.departures(readings, np.arange(start, stop)), span)

        spans = self._source.spans(self._job.block_frames)
        if frames is not None and len(frames) < self.count:
            spans = [(frame, frame + 1) for frame in frames]
        return self._job.map(treat, spans, share)

    def _read(self, start: int, stop: int) -> Array:
        readings, ignored = self._source.read(start, stop).floats(), self._source.ignored
        return np.where(ignored, np.float32(np.nan), readings) if ignored.any() else readings

    def _sample(self, start: int, stop: int) -> Array:
        chosen = spread_over(start, stop, self._held)
        return np.concatenate(list(self._job.map(lambda at: self._read(at, at + 1), chosen, 0.02)))

    def _jump_frames(self, readable: Array) -> list[int]:
        if len(readable) < LEAST_ELEMENTS:
            return []
        watched = readable[spread_over(0, len(readable), _WATCHED)]

        def changes(span: Span) -> Array:
            readings = self._read(max(span[0] - 1, 0), span[1])
            return frame_changes(readings.reshape(len(readings), -1)[:, watched])

        spans = self._source.spans(self._job.block_frames)
        return jump_frames(np.concatenate(list(self._job.map(changes, spans, 0.15))), self.step)
