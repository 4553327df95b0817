"""The report of `clean`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...algorithms.block import Block
from ...algorithms.codes import FLAG_NAMES, Array, Flag
from ...algorithms.model.fit import Fit
from ...algorithms.uniformity.corrector import Uniformity
from ...engine.job import Job
from ...engine.sources import Source
from ...formats.raster.layout import axis_names, describe_element
from ..pipeline.calibrate import KINDS
from . import charts
from .changes import Changes
from .charts import Trace
from .checks import checks_section, checks_sentence
from .excerpt import busiest, numbers, read_picks, unit_of
from .methods import cleaning_methods, corrected_for
from .page import (
    Section,
    band_picture,
    blink_lengths,
    census,
    count,
    focal_plane,
    frame_name,
    is_plain_map,
    percentage,
    write_page,
)
from .remains import Remains
from .stripes import stripes_section

_FRAMES = 256  # that are repaired a second time, to be shown
_CANDIDATES, _BLINKERS = 32, 4


class CleanReport:
    """Save `blocks()`, and then call `write`. `before` is the input in the units of `after`."""

    def __init__(self, job: Job, before: Source, after: Source) -> None:
        self._job, self._before, self._after = job, before, after
        self._changes = Changes(after.shape)
        self._remains = Remains(after)
        self._axes = axis_names(after.layout)
        self._unit = unit_of(after.info)

    def blocks(self) -> Iterator[Block]:
        """Yield the output, and count what this job did to it."""
        job, start = self._job, 0
        for block in job.blocks(self._after, 0.95):
            flags = block.flags
            if job.has("FLAGS"):
                earlier = job.recordings("FLAGS")[0].read(start, start + len(block))
                flags = flags & ~(earlier & Flag.CHANGED)
            self._changes.add(flags)
            self._remains.add(block, start)
            start += len(block)
            yield block

    def write(self, mask: Array, calibration: str, found: Fit) -> None:
        """Write REPORT."""
        job, changes, uniformity = self._job, self._changes, found.model.uniformity
        sentence, remains = self._remains.measure(job)
        verdict = [*self._verdict(calibration, uniformity), checks_sentence(job), sentence]
        if job.ledger.searching and not job.ledger.tested:
            verdict.insert(0, "Nothing could be tested.")
        opening, details = self._comparisons() if changes.samples(Flag.CHANGED) else ([], [])
        sections = [checks_section(job, self._after)]
        if not is_plain_map(job):
            sections.append(focal_plane(self._after, mask))
        sections += [self._samples(), *details]
        if found.seen is not None:
            before = None if uniformity is None else self._before
            sections.append(stripes_section(job, before, self._after, found.seen, mask))
        methods = cleaning_methods(job, self._after, changes, calibration, uniformity)
        title = "Cleaning of"
        write_page(
            job, self._after, title, verdict, sections, methods, remains=remains, opening=opening
        )

    def _verdict(self, calibration: str, uniformity: Uniformity | None) -> list[str]:
        size = self._changes.changed.size
        samples = size * self._after.shape[0]
        changed = self._changes.samples(Flag.REPAIRED)
        headline = (
            f"Repaired {count(changed, 'sample')}, {percentage(changed, samples)} of the recording."
        )
        verdict = [headline if changed else "No sample was repaired.", census(self._job, size)]
        if reason := corrected_for(self._job, self._changes, uniformity):
            by = ""
            if uniformity is not None:
                sizes = uniformity.figures()
                rms = np.sqrt(np.mean(sizes.stripes_before**2 + sizes.banding_before**2))
                by = f" They changed by about {rms:.3g} RMS, in {self._unit}."
            verdict.append(f"The samples with flag 64 were corrected for {reason}.{by}")
        others = "All other samples" if changed or reason else "All samples"
        if calibration == "none":
            verdict.append(f"{others} are bit for bit the input.")
        else:
            verdict.append(f"{others} were only calibrated, to {KINDS[calibration]}.")
        unusable = self._changes.samples(Flag.UNUSABLE)
        if unusable:
            verdict.append(
                f"Not to be used: {count(unusable, 'sample')} ({percentage(unusable, samples)}), "
                "saturated, no-data, uncalibrated or beyond repair."
            )
        return verdict

    def _samples(self) -> Section:
        error = self._job.results.get("EXPECTED_ERROR")
        samples = int(np.prod(self._after.shape, dtype=np.int64))
        if error is not None:
            text = (
                f"Expect a replaced sample to be off by {error:.3g} RMS, in {self._unit}. That is "
                "the error of the same repair when it is tried on good elements, and it includes "
                "their own noise."
            )
        elif self._changes.samples(Flag.REPAIRED):
            text = "The error of these repairs was not measured in this run."
        else:
            text = "Nothing was repaired."
        rows = [
            (f"{bit}: {FLAG_NAMES[bit]}", f"{number:,}", percentage(number, samples))
            for bit, number in self._changes.by_flag().items()
        ]
        table = [("Flag", "Samples", "Fraction"), *rows] if rows else []
        return Section("Repairs and their expected error", text, table=table)

    def _comparisons(self) -> tuple[list[tuple[str, str]], list[Section]]:
        """Read the busiest frames once more, for the opening picture and the sections of plots."""
        changes, source = self._changes, self._after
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
            *(read_picks(self._job, each, span, picks) for each in (self._before, source))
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
        picture = band_picture(self._after, planes, (frames.start, columns.start))
        name = "The worst band," if self._changes.changed.any() else "Band"
        return f"{name} {row + 1}", picture

    def _worst_frame(self, frames: slice, columns: slice) -> tuple[str, str]:
        frame = frames.start + int(self._changes.by_frame[frames].argmax())
        rows = busiest(self._changes.changed[:, columns].sum(1))
        planes = {
            name: read_picks(self._job, each, (frame, frame + 1), [lambda x: x[:, rows, columns]])
            for name, each in (("before", self._before), ("after", self._after))
        }
        shown = {name: picked[0][0] for name, picked in planes.items()}
        picture = charts.images(shown, self._axes[1:], (rows.start, columns.start), self._unit)
        return f"The worst frame, band {frame + 1}", picture

    def _spectrum(self, spectra: tuple[Array, ...], column: int, frames: slice) -> tuple[str, str]:
        source, at = self._after, _most_changed(*spectra)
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
        source, at = self._after, _most_changed(*band)
        title = f"{frame_name(source)} {numbers(source, 0, frames)[at]}"
        if source.staring:
            title += f", line {row}"
        trace = Trace(title, numbers(source, 2, columns), band[0][at], band[1][at])
        picture = charts.traces([trace], self._axes[2], self._unit, clip=True)
        return "A profile across the image", picture

    def _blinks(self, series: tuple[Array, ...], worst: Array, frames: slice) -> Section:
        source, (before, after) = self._after, series
        text, lengths = blink_lengths(source, self._changes.transients.lengths)
        largest = np.argsort(-np.nansum(np.abs(before - after), 0), kind="stable")[:_BLINKERS]
        rows, columns = np.unravel_index(worst, source.plane)
        each = [
            Trace(
                f"{describe_element(source.layout, rows[at], columns[at])}: "
                f"{count(self._changes.transients.frames[worst[at]], 'sample')} repaired in all",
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
