"""Non-uniformity correction of a recording: what is sampled, stored, logged and flagged."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...algorithms.block import Block
from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from ...algorithms.kind import Kind
from ...algorithms.model.detector import DetectorModel
from ...algorithms.model.fit import Fit
from ...algorithms.uniformity.correction import Correction, combine
from ...algorithms.uniformity.corrector import Uniformity
from ...algorithms.uniformity.fit import Request, fit_scanner
from ...algorithms.uniformity.sample import LEAST_SIZE
from ...algorithms.validity.samples import image_status, without_invalid
from ...engine.job import Job
from ...engine.sampling import frames_within, sample
from ...engine.sources import Source
from ...formats.masks import corrections
from ...formats.raster.info import RasterInfo
from ...formats.raster.reader import open_recording
from ...formats.values import rms_in_unit
from .calibrate import calibrated_info
from .identity import correction_mark, require_new_correction

_SCANNER_SAMPLES = 1 << 21
_SCANNER_LINES = (256, 4096)
_SCANNER_COLUMNS = 64
_WHOLE_COUNT = 0.5  # RMS; rounding undoes over two thirds of the changes of a smaller correction


def check_uniformity(job: Job) -> None:
    """Refuse the parameters of `clean` that UNIFORMITY=off would leave without a use."""
    for key in ("CORRECTION", "OUTPUT_CORRECTION"):
        if job["UNIFORMITY"] == "off" and job.has(key):
            raise BlindpixError(
                f"UNIFORMITY is off, so {key} has no use. Choose auto or on, or leave it out."
            )


def cleaning_request(job: Job, source: Source, model: DetectorModel) -> Request | None:
    """Return what UNIFORMITY asks of `clean`, given the `model` before its fit.

    auto corrects calibrated output, and only for what the ground cannot have made.
    """
    mode, adaptive = job["UNIFORMITY"], job.parameters.get("METHOD") != "liu2022"
    proven = mode == "auto" and adaptive and model.calibrator is not None
    applied = mode == "on" or proven or job.has("CORRECTION")
    if mode == "off" or not (applied or adaptive or job.has("OUTPUT_CORRECTION")):
        return None
    request = _given(job, source, model, 1 if source.kind is Kind.CUBE else None)
    return request._replace(applied=applied, proven=proven)


def destriping_request(job: Job, source: Source, model: DetectorModel) -> Request:
    """Return what `removestripes` asks for: all that is likely the detector's."""
    scan_lines = job["SCAN_LINES"]
    _require_room(source, scan_lines, learning=not job.has("CORRECTION"))
    # In the rotated layout a scanner's lines are the frames' columns.
    rotated = source.layout != "pushbroom"
    request = _given(job, source, model, None if rotated else scan_lines)
    job.results["SCAN_LINES_FOUND"] = request.scanner.terms.shape[2] if request.scanner else 0
    return request._replace(spare_faults=False, period=scan_lines if rotated else None)


def _given(job: Job, source: Source, model: DetectorModel, scan_lines: int | None) -> Request:
    """Read CORRECTION, or else seek a scanner's stripes, which takes consecutive lines."""
    request = Request(stretch=_stretch(job, source, model) if source.kind is Kind.BANDS else None)
    if job.has("CORRECTION"):
        raster, like = job.recordings("CORRECTION")[0], calibrated_info(source, model.calibrator)
        parts = corrections.read_correction(raster, source.name, like, source.plane, source.layout)
        require_new_correction(job, source, model, *parts)
        return request._replace(fixed=parts[0], scanner=parts[1])
    if source.staring or scan_lines == 1:
        return request
    return request._replace(scanner=_scanner(job, source, model, scan_lines))


def _stretch(job: Job, source: Source, model: DetectorModel) -> tuple[Array, Array]:
    """Return the numbers and the values of some consecutive lines in the middle."""
    lines = min(frames_within(source, _SCANNER_SAMPLES, 64, _SCANNER_LINES[0]), source.shape[0])
    first = (source.shape[0] - lines) // 2
    numbers = np.arange(first, first + lines)
    block = source.read(first, first + lines)
    valid = without_invalid(block, image_status(block.measured(), job.limits))
    return numbers, model.comparable(valid, numbers)


def account_for_uniformity(job: Job, source: Source, found: Fit) -> None:
    """Log what the scene showed and what is done about it, and write OUTPUT_CORRECTION."""
    if (seen := found.seen) is None:
        return
    if seen.scanner:
        job.info(f"A scanner's stripes repeat every {seen.scanner.terms.shape[2]} lines.")
    like, applied = calibrated_info(source, found.model.calibrator), found.model.uniformity
    _log_figures(job, seen, like)
    if seen.significant and not applied:
        advice = " UNIFORMITY=on removes them." if seen.is_visible(job.limits) else ""
        job.info(f"These stripes stay, since this run calibrates nothing.{advice}")
    elif seen.likely and (applied or seen.proven):
        job.info(likely_parts(job, seen, like))
    if applied and like.dtype.kind != "f":
        warn_of_rounding(job, source, applied.size)
    if applied and seen.has_pattern:
        job.applied.append(correction_mark(seen.correction, seen.scanner))
    save_correction(job, like, seen.correction, seen.scanner)


def warn_of_rounding(job: Job, source: Source, size: float) -> None:
    """Warn if a correction of that RMS `size` is small beside the whole counts of `source`."""
    if source.info.dtype.kind != "f" and size < _WHOLE_COUNT:
        job.warn(
            f"The correction of {source.name} is {size:.2g} counts RMS, and most of it is lost "
            f"when the output is rounded to {source.info.dtype}. To keep it, first convert the "
            "recording to Float32, as with gdal_translate -ot Float32."
        )


def likely_parts(job: Job, seen: Uniformity, like: RasterInfo) -> str:
    """Say which parts the ground could have made, how large they are, and what became of them."""
    parts = "; ".join(
        f"{name}, {rms_in_unit(size, like, job.layout)} RMS" for name, size in seen.likely.items()
    )
    if seen.proven:
        remedy = " If they are the detector's, UNIFORMITY=on removes them."
        advice = remedy if seen.is_visible(job.limits) else ""
        return f"Seen and left, since the ground could have made them: {parts}.{advice}"
    return f"Removed as likely the detector's, though the ground could have made them: {parts}."


def save_correction(
    job: Job, like: RasterInfo, fixed: Correction, scanner: Correction | None = None
) -> None:
    """Write OUTPUT_CORRECTION, if it was asked for. `like` has the values that it corrects."""
    if job.has("OUTPUT_CORRECTION"):
        info, planes = corrections.correction_raster(fixed, scanner, like)
        writer = job.writer("OUTPUT_CORRECTION", info, kind=corrections.KIND, layout="staring")
        writer.append(planes)


def save_empty_correction(job: Job, source: Source) -> None:
    """Write any OUTPUT_CORRECTION for a source whose stripes belong to no elements."""
    save_correction(job, source.info, Correction.none(source.plane))


def save_combined(job: Job, names: Sequence[Path]) -> None:
    """Write OUTPUT_CORRECTION from several lines' corrections, weighted by their errors."""
    parts = []
    with closing(open_recording(names[0])) as first:
        data, plane = corrections.corrected_data(first)
    for name in names:
        with closing(open_recording(name)) as raster:
            parts.append(
                corrections.read_correction(raster, str(names[0]), data, plane, job.layout)[0]
            )
    save_correction(job, data, combine(parts))


def _log_figures(job: Job, found: Uniformity, like: RasterInfo) -> None:
    """Say how much striping and banding there is, as RMS over the rows."""
    before, after, banding, left, noise = (
        rms_in_unit(sizes, like, job.layout, digits)
        for sizes, digits in zip(found.figures(), (3, 2, 3, 2, 3))
    )
    if not (found.significant or found.likely):
        job.info("No stripes or banding are significant.")
    if found.correction.changes.any():
        beside = "" if np.isnan(found.noise).all() else f" The noise is {noise}."
        job.info(f"Stripes: {before} RMS, and about {after} once corrected.{beside}")
    if found.banding:
        starts = ", ".join(map(str, found.banding.edges[:-1]))
        job.info(
            f"Readout banding: {banding} RMS, and about {left} once corrected. "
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


def _scanner(
    job: Job, source: Source, model: DetectorModel, period: int | None
) -> Correction | None:
    """Fit to some columns of one stretch of lines, in the middle."""
    frames, rows, columns = source.shape
    lines = int(np.clip(_SCANNER_SAMPLES // (rows * _SCANNER_COLUMNS), *_SCANNER_LINES))
    lines = min(max(lines, 4 * (period or 0)), frames)
    step = max(columns // max(_SCANNER_SAMPLES // (rows * lines), _SCANNER_COLUMNS), 1)
    first = (frames - lines) // 2

    def some_columns(block: Block) -> Array:
        return model.comparable(block, np.zeros(0))[..., ::step]

    some = sample(job, source, lines, 0.1, span=(first, first + lines), keep=some_columns)
    excluded: Array = model.masked | (model.mask != 0)
    stretch = np.full((lines, *some.frames.shape[1:]), np.nan, np.float32)  # NaN in frozen lines
    stretch[some.numbers - first] = some.frames
    found = fit_scanner(stretch, excluded[:, ::step], job.limits, period)
    return found and replace(
        found, terms=np.roll(found.terms, first, 2), errors=np.roll(found.errors, first, 2)
    )
