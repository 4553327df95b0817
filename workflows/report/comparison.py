"""A recording before and after a job: what was changed, what remains, and the pictures of it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...algorithms.block import Block
from ...algorithms.codes import Array, Flag
from ...engine.job import Job
from ...engine.sources import Source
from ...formats.raster.layout import axis_names, describe_element
from . import charts
from .changes import Changes
from .charts import Trace
from .excerpt import busiest, numbers, read_picks, unit_of
from .page import Section, band_picture, blink_lengths, count, frame_name
from .remains import Remains

_FRAMES = 256  # that are repaired a second time, to be shown
_CANDIDATES, _BLINKERS = 32, 4


class Comparison:
    """Save `blocks()` first. `before` is the input in the units of `after`."""

    def __init__(self, job: Job, before: Source, after: Source) -> None:
        self._job, self.before, self.after = job, before, after
        self.changes, self.remains = Changes(after.shape), Remains(after)
        self._axes, self._unit = axis_names(after.layout), unit_of(after.info)

    def blocks(self) -> Iterator[Block]:
        """Yield the output, and count what this job did to it."""
        job, start = self._job, 0
        for block in job.blocks(self.after, 0.95):
            flags = block.flags
            if job.has("FLAGS"):
                earlier = job.recordings("FLAGS")[0].read(start, start + len(block))
                flags = flags & ~(earlier & Flag.REPAIRED)
            self.changes.add(flags)
            self.remains.add(block, start)
            start += len(block)
            yield block

    def pictures(self) -> tuple[list[tuple[str, str]], list[Section]]:
        """Read the busiest frames once more, for the opening picture and the sections of plots."""
        changes, source = self.changes, self.after
        if not changes.samples(Flag.CHANGED):
            return [], []
        frames = busiest(changes.by_frame, _FRAMES)
        worst = np.argsort(-changes.transients.frames, kind="stable")[:_CANDIDATES]
        worst = worst[changes.transients.frames[worst] > 0]
        row, column = source.plane[0] // 2, source.plane[1] // 2
        if changes.changed.any():
            row, column = int(changes.changed.sum(1).argmax()), int(changes.changed.sum(0).argmax())
        columns = busiest(changes.changed.sum(0) if source.staring else changes.changed[row])
        picks = [
            lambda x: x.reshape(len(x), -1)[:, worst],
            lambda x: x[:, row, columns],
            lambda x: x[:, :, column],
        ]
        span = frames.start, frames.stop
        series, band, spectra = zip(
            *(read_picks(self._job, each, span, picks) for each in (self.before, source))
        )
        if source.staring:
            image = self._worst_frame(frames, columns)
        else:
            image = self._worst_band(band, row, frames, columns)
        if source.staring or source.plane[0] == 1:
            plot = self._profile(band, row, frames, columns)
        else:
            plot = self._spectrum(spectra, column, frames)
        text = "This and the picture at the top show where most samples were changed."
        sections = [Section("Before and after", text, [plot])]
        if len(worst):
            sections.append(self._blinks(series, worst, frames))
        return [image], sections

    def _worst_band(
        self, band: tuple[Array, ...], row: int, frames: slice, columns: slice
    ) -> tuple[str, str]:
        planes = dict(zip(("before", "after"), band))
        picture = band_picture(self.after, planes, (frames.start, columns.start))
        name = "The worst band," if self.changes.changed.any() else "Band"
        return f"{name} {row + 1}", picture

    def _worst_frame(self, frames: slice, columns: slice) -> tuple[str, str]:
        frame = frames.start + int(self.changes.by_frame[frames].argmax())
        rows = busiest(self.changes.changed[:, columns].sum(1))
        planes = {
            name: read_picks(self._job, each, (frame, frame + 1), [lambda x: x[:, rows, columns]])
            for name, each in (("before", self.before), ("after", self.after))
        }
        shown = {name: picked[0][0] for name, picked in planes.items()}
        picture = charts.images(shown, self._axes[1:], (rows.start, columns.start), self._unit)
        return f"The worst frame, band {frame + 1}", picture

    def _spectrum(self, spectra: tuple[Array, ...], column: int, frames: slice) -> tuple[str, str]:
        source, at = self.after, _most_changed(*spectra)
        x, label = source.info.spectral_bands()[0], "wavelength (\u00b5m)"
        if x is None:
            x, label = numbers(source, 1, slice(None)), "band"
        title = f"{self._axes[0]} {frames.start + at}, {self._axes[2]} {column}"
        trace = Trace(title, x, spectra[0][at], spectra[1][at])
        picture = charts.traces([trace], label, self._unit, clip=True)
        return f"A spectrum of the worst {self._axes[2]}", picture

    def _profile(
        self, band: tuple[Array, ...], row: int, frames: slice, columns: slice
    ) -> tuple[str, str]:
        source, at = self.after, _most_changed(*band)
        title = f"{frame_name(source)} {numbers(source, 0, frames)[at]}"
        if source.staring:
            title += f", line {row}"
        trace = Trace(title, numbers(source, 2, columns), band[0][at], band[1][at])
        picture = charts.traces([trace], self._axes[2], self._unit, clip=True)
        return "A profile across the image", picture

    def _blinks(self, series: tuple[Array, ...], worst: Array, frames: slice) -> Section:
        source, (before, after) = self.after, series
        text, lengths = blink_lengths(source, self.changes.transients.lengths)
        largest = np.argsort(-np.nansum(np.abs(before - after), 0), kind="stable")[:_BLINKERS]
        rows, columns = np.unravel_index(worst, source.plane)
        each = [
            Trace(
                f"{describe_element(source.layout, rows[at], columns[at])}: "
                f"{count(self.changes.transients.frames[worst[at]], 'sample')} repaired in all",
                numbers(source, 0, frames),
                before[:, at],
                after[:, at],
            )
            for at in largest
        ]
        picture = ("The worst blinkers", charts.traces(each, frame_name(source), self._unit))
        text += " A spike or a dropout counts as a blink here."
        return Section("Blinks", text, [picture, lengths])


def _most_changed(before: Array, after: Array) -> int:
    """Return the frame in which most samples differ."""
    return int(((before != after) & ~np.isnan(after)).sum(1).argmax())
