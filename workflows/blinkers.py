"""Good, bad, drifting and blinking elements in a steady view, after Harris et al."""

from __future__ import annotations

from functools import reduce

import numpy as np

from ..algorithms.blinkers.behaviour import Behaviour, spread_factor, usual_noise
from ..algorithms.blinkers.blinks import Tally, TwoLevels, two_levels
from ..algorithms.blinkers.survey import (
    FRAMES_FOR_BLINKS,
    FRAMES_FOR_NOISE,
    Blinkers,
    Survey,
    classes,
    looks_unsteady,
)
from ..algorithms.codes import Array, Defect, Flag
from ..algorithms.detect.steady_view import surroundings
from ..algorithms.errors import BlindpixError
from ..algorithms.stats import robust
from ..engine.job import Job
from ..engine.sources import Source, Span
from ..formats.masks.rasters import flags_info
from .steady_frames import SteadyFrames, spread_over

_FITTED_FRAMES = 2048  # a longer recording is sampled for the first guess at the levels
_HELD_SAMPLES = 1 << 24
_FITTED_SAMPLES = 1 << 18  # at a time


def require_steady_input(source: Source) -> None:
    """Refuse a recording too short to show noise."""
    if source.shape[0] < FRAMES_FOR_NOISE:
        raise BlindpixError(
            f"{source.name} has {source.shape[0]} frame(s), and noise shows only in "
            f"{FRAMES_FOR_NOISE} or more. Choose a longer recording, or check LAYOUT."
        )


def survey(
    job: Job,
    source: Source,
    *,
    threshold: float | None = None,
    absolute_threshold: float | None = None,
    drift_threshold: float | None = None,
) -> Survey:
    """Class the elements and count their blinks. Write OUTPUT_FLAGS if the job has it."""
    require_steady_input(source)
    frames = SteadyFrames(job, source)
    frames.warn_of_jumps("The elements were judged with the jumps taken out.")
    count, behaviour = frames.count, _behaviour(frames)
    deviation = behaviour.deviation
    usual = usual_noise(deviation, count, frames.step, staring=source.staring)
    factor = threshold or spread_factor(deviation / usual, count)
    limit = np.full(source.plane, absolute_threshold) if absolute_threshold else factor * usual
    job.info(
        f"The usual noise is {robust.median(usual.ravel()):.3g}, and an element is bad from a "
        f"standard deviation of {robust.median(limit.ravel()):.3g}."
    )
    suspects = behaviour.may_have_levels(usual) & ~frames.frozen
    suspects |= frames.frozen & (behaviour.high - behaviour.low > 6 * np.fmax(usual, frames.step))
    if count < FRAMES_FOR_BLINKS:
        job.info(f"{source.name} has {count} frames: its blink and drift tests were skipped.")
    suspects &= behaviour.readings >= FRAMES_FOR_BLINKS
    fit = _levels(job, frames, behaviour, usual, np.flatnonzero(suspects))
    number, width = np.ones(source.plane, int), deviation.copy()
    number[suspects], width[suspects] = fit.number, fit.width
    rise = drift_threshold and drift_threshold * (count - 1)
    mask = classes(behaviour, number, width, usual=usual, limit=limit, drift_limit=rise)
    _add_silent(mask, source, frames, behaviour, usual)
    if looks_unsteady(behaviour) or np.count_nonzero(mask) > 0.3 * mask.size:
        job.warn(
            f"{source.name} does not look like a steady view, or the thresholds do not suit it. "
            "Choose dark frames or a black body, and check LAYOUT. For a scene use repairblinks."
            + (" DARK_LINES judges the dark lines at its end." if source.appended_dark else "")
        )
    row, column = np.nonzero(mask == Defect.BLINKING)
    tally = _tally(job, source, frames, fit.take(mask[suspects] == Defect.BLINKING), row, column)
    levels, base = tally.close(), frames.steadying.level
    level = base[row, column] + levels.level
    found = Blinkers(
        row,
        column,
        level,
        level + levels.step,
        levels.width,
        tally.blinks,
        tally.frames,
        tally.longest,
    )
    return Survey(
        layout=source.layout,
        frames=count,
        mask=mask,
        mean=base + behaviour.mean,
        deviation=deviation,
        drift=behaviour.drift / (count - 1),
        blinkers=found,
        lengths=dict(sorted(tally.lengths.items())),
        jumps=frames.steadying.jumps,
    )


def _behaviour(frames: SteadyFrames) -> Behaviour:
    def measure(departures: Array, span: Span) -> Behaviour:
        start, stop = span
        times = np.arange(stop - len(departures), stop) / (frames.count - 1) - 0.5
        return Behaviour.of(departures, times, overlap=min(start, 1))

    return reduce(Behaviour.merged, frames.map(measure, 0.4, overlap=1))


def _levels(
    job: Job, frames: SteadyFrames, behaviour: Behaviour, usual: Array, elements: Array
) -> TwoLevels:
    """Fit the levels of `elements`, which are flat indices, holding a bounded number at a time."""
    chosen = spread_over(0, frames.count, _FITTED_FRAMES)
    extremes = np.stack([behaviour.low.ravel(), behaviour.high.ravel()], 1)
    extremes = extremes[:, : 2 * (len(chosen) < frames.count)]

    def fit(group: Array) -> list[TwoLevels]:
        parts = frames.map(lambda x, _: x.reshape(len(x), -1)[:, group], 0.2, frames=chosen)
        series = np.concatenate(list(parts)).T
        batches = np.array_split(np.arange(len(group)), series.size // _FITTED_SAMPLES + 1)
        ends, noise = extremes[group], usual.ravel()[group]
        return list(
            job.map(
                lambda at: two_levels(series[at], ends[at], noise[at], frames.step), batches, 0.2
            )
        )

    if not len(elements):
        return TwoLevels._make(np.zeros((5, 0)))
    groups = np.array_split(elements, len(elements) * len(chosen) // _HELD_SAMPLES + 1)
    return TwoLevels._make(map(np.concatenate, zip(*(f for group in groups for f in fit(group)))))


def _add_silent(
    mask: Array, source: Source, frames: SteadyFrames, behaviour: Behaviour, usual: Array
) -> None:
    """Class the elements that never change or give no reading, unlike those around them."""
    unread = (behaviour.readings == 0) & ~source.ignored
    stuck = (
        frames.frozen & (mask == 0) & (usual > frames.step) & (frames.count >= FRAMES_FOR_BLINKS)
    )
    silent = unread | stuck
    silent &= surroundings(silent, staring=source.staring) == 0
    if silent.any():
        high = source.read(0, 1).values[0] > surroundings(
            frames.steadying.level, staring=source.staring
        )
        mask[silent] = np.where(high, Defect.HOT, Defect.DEAD)[silent]


def _tally(
    job: Job, source: Source, frames: SteadyFrames, levels: TwoLevels, row: Array, column: Array
) -> Tally:
    """Follow the blinkers through every frame, and flag their blinks."""
    if frames.count > _FITTED_FRAMES and len(row):  # a rare level is only roughly known so far
        trial = Tally(levels)
        for readings in frames.map(lambda x, _: x[:, row, column], 0.4):
            trial.add(readings)
        levels = trial.close()
    tally, writer = Tally(levels), None
    if job.has("OUTPUT_FLAGS"):
        writer = job.writer("OUTPUT_FLAGS", flags_info(source.info), kind="flags")
    elif not len(row):
        return tally
    for readings, span in frames.map(lambda x, span: (x[:, row, column], span), 0.9):
        blinking = tally.add(readings)
        if writer is not None:
            flags = source.read(*span).flags
            flags[:, row, column] |= blinking * np.uint8(Flag.UNREPAIRED)
            writer.append(flags)
    return tally
