"""A spectral cube from the frames of a static imaging interferometer."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..algorithms.codes import Array
from ..algorithms.errors import BlindpixError
from ..algorithms.published import citations, interferometry
from ..algorithms.published.interferometry import Sweep
from ..algorithms.stats import robust
from ..engine.job import Job
from ..engine.sources import Source
from ..formats.raster.info import RasterInfo
from .common import shared
from .common.parameters import Choice, Number, RasterOutput, Result
from .common.tool import RETRIEVE, tool

_HELD_SAMPLES = 1 << 25  # of interferograms; the frames are read again for each such batch
_INDICES = 16  # the room that finding a row's samples takes, in samples
_FEWEST_SAMPLES = 8
_PLAUSIBLE_STEPS = (0.01, 100.0)  # micrometres


@tool(
    id="recoverspectra",
    title="Recover spectra from interferometer frames",
    group=RETRIEVE,
    help=f"""
        Gathers each ground point's interferogram from successive frames, removes its dark level
        and mean, apodises it, corrects its phase and transforms it. The output has one line for
        each ground line that crosses the whole array, and bands evenly spaced in wavenumber.

        Choose it for a static imaging interferometer whose path difference changes down the rows.
        One bad element spoils every band of its column's spectra. So first run blindpix:repair
        with the method quadratic, then blindpix:calibrate with flat, both with the layout staring.

        Source: {citations.LIU_TEMPLATES}, figure 3.""",
    tags=("Fourier transform", "interferogram", "LASIS", "FTIR", "apodisation", "wavenumber"),
    parameters=(
        replace(shared.INPUT, help="The interferometer's frames, one in each band."),
        Number(
            "PATH_STEP",
            "Path step (um)",
            "The change in optical path difference from one row to the next, in micrometres.",
            above=0,
            below=np.inf,
        ),
        Number(
            "SHIFT",
            "Shift (rows a frame)",
            "How fast the ground moves down the rows. Negative is upwards. With 0 each column of "
            "a frame is an interferogram.",
            default=1.0,
            above=-np.inf,
            below=np.inf,
        ),
        replace(shared.DARK, help="Their mean is subtracted. Leave them out after calibration."),
        Number(
            "ZERO_ROW",
            "Row of zero path difference (from 0)",
            "By default it is found from the centre burst.",
            optional=True,
            advanced=True,
            minimum=0,
        ),
        Choice(
            "APODISATION",
            "Apodisation",
            "The window that trades resolution for less ringing.",
            choices=tuple(interferometry.APODISATIONS),
            advanced=True,
        ),
        *(
            Number(
                f"{end.upper()}_WAVELENGTH",
                f"{end} wavelength (um)",
                "Bands beyond it are left out. By default all are kept.",
                optional=True,
                advanced=True,
                minimum=0,
            )
            for end in ("Shortest", "Longest")
        ),
        shared.SATURATION,
        shared.AXES,
        RasterOutput("OUTPUT", "Spectral cube", "Float32, in the input's unit per cm-1."),
    ),
    results=(Result("ZERO_ROW", "Row of zero path difference, from 0"),),
    layouts=("staring",),
)
def recover_spectra(job: Job) -> None:
    path_step, shift = job["PATH_STEP"], job["SHIFT"]
    if not _PLAUSIBLE_STEPS[0] <= path_step <= _PLAUSIBLE_STEPS[1]:
        job.warn(f"PATH_STEP is {path_step:g}, which is unusual. Its unit is micrometres.")
    source = job.source("INPUT")
    sweep = _sweep(source, shift)
    step = path_step * sweep.stride
    numbers = interferometry.wavenumbers(sweep.samples, step)
    bands = _bands(numbers, job["SHORTEST_WAVELENGTH"], job["LONGEST_WAVELENGTH"])
    if sweep.stride > 1:
        job.warn(
            f"With SHIFT={shift:g} a ground point is sampled every {step:g} um of path. Light "
            f"below {2 * step:g} um folds back into the spectrum."
        )
    level = np.zeros(source.plane, np.float32)
    if shutter := job.optional("DARK"):
        shutter.require_plane_of(source)
        level = job.moments(shutter, 0.05).mean.astype(np.float32)
    zero_row = _zero_row(job, source, level, job["ZERO_ROW"])
    job.results["ZERO_ROW"] = zero_row
    centre = sweep.rows - 1 - zero_row if shift < 0 else zero_row

    lines, columns = sweep.lines(source.shape[0]), source.shape[2]
    info = RasterInfo((len(bands), lines, columns), np.dtype(np.float32), nodata=np.nan)
    info = info.with_bands([f"{number:.1f} cm-1" for number in numbers[bands]])
    info = info.with_spectral_bands(1e4 / numbers[bands])
    unit = f"{source.info.key('data units') or 'DN'} per cm-1"
    job.layout = "pushbroom"  # of the cube, for its record
    writer = job.writer("OUTPUT", info.with_meaning("f4", nodata=np.nan, unit=unit))

    def transformed(item: tuple[Array, int]) -> Array:
        place = (centre - item[1]) / sweep.stride
        return interferometry.spectra(item[0].T, place, step, job["APODISATION"]).T[bands]

    def cube(batch: Array, share: float) -> Array:
        times, rows = sweep.places(batch)
        seen = sweep.rows - 1 - rows if shift < 0 else rows
        held = _gather(job, source, level, times, seen, share)
        for index, line in enumerate(job.map(transformed, list(zip(held, rows[:, 0])), share)):
            held[index, : len(bands)] = line
        return held[:, : len(bands)]

    size, lost = max(1, _HELD_SAMPLES // (sweep.samples * (columns + _INDICES))), 0
    for first in range(0, lines, size):
        batch = np.arange(first, min(first + size, lines))
        values = cube(batch, 0.5 * len(batch) / (lines - first))
        lost += int(np.isnan(values[:, 0]).sum())
        writer.append(values)
    if lost:
        job.warn(
            f"{lost:,} of {lines * columns:,} spectra are no-data, as their interferograms in "
            f"{source.name} hold saturated or no-data samples. Run blindpix:repair first."
        )


def _sweep(source: Source, shift: float) -> Sweep:
    frames, rows, _ = source.shape
    sweep = Sweep(rows, abs(shift))
    if sweep.samples < _FEWEST_SAMPLES:
        raise BlindpixError(
            f"{source.name} has {rows} rows, which at SHIFT={shift:g} give an interferogram fewer "
            f"than {_FEWEST_SAMPLES} samples. Check SHIFT, and that each band is one frame."
        )
    if not sweep.lines(frames):
        needed = np.ceil((sweep.samples - 1) * sweep.stride / sweep.shift) + 1
        raise BlindpixError(
            f"{source.name} has {frames} frames, but at SHIFT={shift:g} a ground point needs "
            f"{needed:.0f} to cross its {rows} rows. Choose a longer recording, or check SHIFT."
        )
    return sweep


def _bands(numbers: Array, shortest: float | None, longest: float | None) -> Array:
    """Return the indices of the wavenumbers to keep, by rising wavelength."""
    lengths = 1e4 / numbers
    kept = np.flatnonzero((lengths >= (shortest or 0)) & (lengths <= (longest or np.inf)))
    if not kept.size:
        raise BlindpixError(
            f"No band lies between SHORTEST_WAVELENGTH and LONGEST_WAVELENGTH. The spectra span "
            f"{lengths[-1]:g} to {lengths[0]:g} um: choose a range within that."
        )
    return kept[::-1]


def _zero_row(job: Job, source: Source, dark: Array, given: float | None) -> float:
    rows = source.plane[0]
    if given is not None:
        if not 0 <= given <= rows - 1:
            raise BlindpixError(
                f"ZERO_ROW is {given:g}, but {source.name} has the rows 0 to {rows - 1}. Choose "
                "among those, or omit it."
            )
        return given
    profile = robust.median(job.moments(source, 0.2).mean - dark)
    known = np.flatnonzero(~np.isnan(profile))
    if not known.size:
        raise BlindpixError(f"{source.name} holds no valid sample. Check SATURATION and no-data.")
    found = interferometry.centre_burst(np.interp(np.arange(rows), known, profile[known]))
    job.info(f"The path difference is zero at row {found:.2f}, counted from 0.")
    return found


def _gather(
    job: Job, source: Source, dark: Array, times: Array, rows: Array, share: float
) -> Array:
    """Return (line, sample, column) interferograms. Between two frames they are interpolated."""
    held = np.zeros((*times.shape, source.shape[2]), np.float32)
    first, last = int(times.min()), min(int(np.ceil(times.max())), source.shape[0] - 1)
    spans = source.spans(job.block_frames, (first, last + 1))
    blocks = job.map(lambda span: source.read(*span).floats() - dark, spans, share)
    order = np.argsort(times, None, kind="stable")
    late, before = np.modf(times.ravel()[order])
    before, weights = before.astype(int), np.array([1 - late, late], np.float32)
    for (start, stop), frames in zip(spans, blocks):
        for later, weight in enumerate(weights):
            at = np.arange(*np.searchsorted(before, [start - later, stop - later]))
            at = at[weight[at] > 0]
            seen = np.unravel_index(order[at], times.shape)
            readings = frames[before[at] + later - start, rows[seen]]
            held[seen] += readings * weight[at, None]
    return held
