"""Non-uniformity correction of a recording: what is sampled, stored, logged and flagged."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...algorithms.block import Block, to_type
from ...algorithms.calibration.correction import Correction
from ...algorithms.calibration.uniformity import (
    LEAST_SIZE,
    Uniformity,
    fit_scanner,
    fit_uniformity,
    fit_video,
)
from ...algorithms.codes import Array, Defect, Flag, has
from ...algorithms.errors import BlindpixError
from ...algorithms.stats import robust
from ...engine.job import Job
from ...engine.sampling import frames_within, sample
from ...engine.sources import Source, Span, Stage
from ...formats.masks import corrections

_SAMPLES = 1 << 23  # from which the pattern is learnt
_FEW_SAMPLES = 1 << 21  # that are enough for a scanner or for video
_LEAST_FRAMES = 64
_RUN = 16  # consecutive lines, which show where one band's ground is flat
_SCANNER_LINES = (256, 4096)
_SCANNER_COLUMNS = 64


def destriped(job: Job, source: Source, mask: Array, scan_lines: int | None) -> Source:
    """Learn the correction, or take CORRECTION. Write OUTPUT_CORRECTION, and log the figures."""
    _require_room(source, scan_lines, learning=not job.has("CORRECTION"))
    excluded = (mask != 0) | source.ignored
    fixed, scanner = stored_correction(job, source) or (None, None)
    if source.staring and fixed:
        found = Uniformity(fixed, None, np.full(len(mask), np.nan))
    elif source.staring:
        frames = sample(job, source, frames_within(source, _FEW_SAMPLES), 0.3).frames
        found = fit_video(frames, excluded, job.limits)
    else:
        # In the rotated layout a scanner's lines are the frames' columns.
        rotated = source.layout != "pushbroom"
        if not fixed:
            scanner = _scanner(job, source, excluded, None if rotated else scan_lines)
        wanted = frames_within(source, _SAMPLES, _LEAST_FRAMES)
        numbers, frames = sample(job, source, wanted, 0.3, run=_RUN if wanted > _RUN**2 else 1)
        if scanner:
            scanner.apply_by_line(frames, numbers)
        found = fit_uniformity(
            frames,
            numbers,
            excluded,
            job.limits,
            correction=fixed,
            spare_faults=False,
            period=scan_lines if rotated else None,
        )
    job.results["SCAN_LINES_FOUND"] = scanner.terms.shape[2] if scanner else 0
    if scanner:
        job.info(f"A scanner's detectors repeat every {scanner.terms.shape[2]} lines.")
    if found.significant or not scanner:
        log_figures(job, found)
    save_correction(job, source, found.correction, scanner)
    return _Corrected(source, found, scanner, has(mask, Defect.BAD) | source.ignored)


def stored_correction(job: Job, like: Source) -> tuple[Correction, Correction | None] | None:
    """Return the fixed part and any scanner's part of CORRECTION, if it was given."""
    if not job.has("CORRECTION"):
        return None
    raster = job.recordings("CORRECTION")[0]
    return corrections.read_correction(raster, like.name, like.info, like.plane, like.layout)


def save_correction(
    job: Job, like: Source, fixed: Correction, scanner: Correction | None = None
) -> None:
    """Write OUTPUT_CORRECTION, if it was asked for. `like` has the values that it corrects."""
    if job.has("OUTPUT_CORRECTION"):
        info, planes = corrections.correction_raster(fixed, scanner, like.info)
        job.writer("OUTPUT_CORRECTION", info, kind=corrections.KIND, layout="staring").append(
            planes
        )


def log_figures(job: Job, found: Uniformity) -> None:
    """Say how much striping and banding there is, as RMS over the rows in the data's units."""
    before, after, banding, left, noise = (
        float(np.sqrt(robust.mean(each**2))) for each in found.figures()
    )
    if not found.significant:
        job.info("No stripes or banding are significant.")
    if found.correction.changes.any():
        beside = "" if np.isnan(noise) else f" The noise is {noise:.3g}."
        job.info(f"Stripes: {before:.3g} RMS, and about {after:.2g} once corrected.{beside}")
    if found.banding:
        starts = ", ".join(map(str, found.banding.edges[:-1]))
        job.info(
            f"Readout banding: {banding:.3g} RMS, and about {left:.2g} once corrected. "
            f"Amplifiers begin at the columns {starts}."
        )


def _require_room(source: Source, scan_lines: int | None, *, learning: bool) -> None:
    lines, samples = source.info.shape[1:]
    if learning and min(lines, samples) < LEAST_SIZE:
        raise BlindpixError(
            f"{source.name} has {lines} lines and {samples} samples, and stripes can be told from "
            f"the scene only in {LEAST_SIZE} of each. Give the CORRECTION of a larger image."
        )
    if scan_lines and (source.staring or not learning):
        raise BlindpixError(
            f"SCAN_LINES has no use for {source.name} with "
            f"{'LAYOUT=staring' if source.staring else 'a CORRECTION'}. Leave it empty."
        )
    if scan_lines and 2 * scan_lines >= lines:
        raise BlindpixError(
            f"{source.name} has {lines} lines, which is no more than two scans of {scan_lines}. "
            "Check SCAN_LINES."
        )


def _scanner(job: Job, source: Source, excluded: Array, period: int | None) -> Correction | None:
    """Fit to some columns of one stretch of lines, in the middle."""
    if period == 1:
        return None
    frames, rows, columns = source.shape
    lines = int(np.clip(_FEW_SAMPLES // (rows * _SCANNER_COLUMNS), *_SCANNER_LINES))
    lines = min(max(lines, 4 * (period or 0)), frames)
    step = max(columns // max(_FEW_SAMPLES // (rows * lines), _SCANNER_COLUMNS), 1)
    first = (frames - lines) // 2
    some = sample(
        job, source, lines, 0.1, span=(first, first + lines), keep=lambda b: b.floats()[..., ::step]
    )
    found = fit_scanner(some.frames, excluded[:, ::step], job.limits, period)
    return found and replace(
        found, terms=np.roll(found.terms, first, 2), errors=np.roll(found.errors, first, 2)
    )


class _Corrected(Stage):
    """A source in its own type, with a flag on each sample that the correction changes."""

    def __init__(
        self, source: Source, found: Uniformity, scanner: Correction | None, kept: Array
    ) -> None:
        super().__init__(source, lambda block: block)
        self._found, self._scanner, self._kept = found, scanner, kept

    def read(self, start: int, stop: int) -> Block:
        block = super().read(start, stop)
        if self._scanner or self._found.significant:
            self._correct(block, (start, stop))
        return block

    def _correct(self, block: Block, span: Span) -> None:
        before = block.floats()
        after = before.copy()
        with np.errstate(over="ignore", invalid="ignore"):
            if self._scanner:
                self._scanner.apply_by_line(after, np.arange(*span))
            self._found.apply(after)
            after -= before
        # The change is added to the sample itself, which may hold more digits than float32.
        wanted = np.isfinite(after) & (after != 0) & ~self._kept
        new = to_type(np.where(wanted, block.values + after, 0), block.values.dtype, block.nodata)
        wanted &= new != block.values
        np.copyto(block.values, new, where=wanted)
        block.flags |= wanted * np.uint8(Flag.UNIFORMITY)
