"""Rescaling of miscalibrated elements. A mask holds no gains, so the scene must tell them."""

from __future__ import annotations

import numpy as np

from ...algorithms.block import Block
from ...algorithms.calibration.rescale import MISFIT, Lines, closest, fit_lines, misfit, witnesses
from ...algorithms.codes import Array, Flag, has
from ...algorithms.repair.fill import Fill
from ...algorithms.repair.interpolation import places
from ...engine.job import Job
from ...engine.sampling import sample
from ...engine.sources import Source, Stage
from .stripes import HELD_SAMPLES, MOST_LINES, RUN

_LEAST_SAMPLES = 8  # for a gain and an offset
_FITTED_SAMPLES = 1 << 18  # at a time


def rescaled(
    job: Job, source: Source, skewed: Array, distrusted: Array, reference: Fill
) -> tuple[Source, Array]:
    """Undo the gains and offsets of the elements `skewed`, which `reference` predicts.

    Return the result, and the elements for which it worked. The others are left as they are.
    """
    rows, columns = np.nonzero(skewed)
    targets = np.flatnonzero(skewed)
    order = np.argsort(reference.targets)
    among = order[np.searchsorted(reference.targets[order], targets)]
    beside = witnesses(distrusted | source.ignored, (rows, columns))

    def keep(block: Block) -> Array:
        frames = block.floats()
        expected = reference.predict(frames)[:, None, among]
        if reference.correction is None:
            others = frames[:, rows, beside]
        else:  # as the element itself would read them
            others = reference.correction.apply(frames)[:, rows, beside]
            others = reference.correction.undo(others, (rows, columns))
        others = np.where(beside < 0, np.float32(np.nan), others)
        return np.concatenate([frames[:, None, rows, columns], expected, others], 1)

    lines = int(np.clip(HELD_SAMPLES // (6 * len(targets)), 64, MOST_LINES))
    samples = sample(job, source, lines, 0.2, run=RUN, keep=keep).frames
    zero_is_fill = not (samples < 0).any()  # as in borders and dropouts
    if zero_is_fill:
        samples[samples == 0] = np.nan
    fitted = np.full((2, len(targets)), np.nan)
    alone = np.ones(len(targets), bool)
    if source.staring:
        # A still scene tells nothing about one element, but a whole column shares its readout.
        for column in np.flatnonzero((skewed | distrusted).all(0) & skewed.any(0)):
            shared = columns == column
            alone[shared] = False
            pooled = samples[..., shared].transpose(0, 2, 1).reshape(-1, 6, 1)
            fitted[:, shared] = _fit(pooled)
    single = np.flatnonzero(alone)
    step = max(1, _FITTED_SAMPLES // len(samples))
    parts = [single[at : at + step] for at in range(0, len(single), step)]
    for part, fit in zip(parts, job.map(lambda part: _fit(samples[..., part]), parts, 0.1)):
        fitted[:, part] = fit
    works = ~np.isnan(fitted[0])
    job.info(
        f"Of {len(works):,} miscalibrated elements {works.sum():,} are rescaled, and "
        f"{(~works).sum():,} that rescaling does not mend are replaced."
    )
    mended = np.zeros(skewed.shape, bool)
    rows, columns, found = rows[works], columns[works], Lines(*fitted[:, works])
    mended[rows, columns] = True

    def treat(block: Block) -> Block:
        readings = block.values[:, rows, columns]
        usable = ~has(block.flags[:, rows, columns], Flag.UNUSABLE)
        if zero_is_fill:
            usable &= readings != 0
        frame, target = places(usable)
        values = found.undo(readings.astype(np.float64))[usable]
        block.put((frame, rows[target], columns[target]), values, Flag.RESCALED)
        return block

    return Stage(source, treat), mended


def _fit(samples: Array) -> Array:
    """Return (2, element) gains and offsets, NaN where they do not bring the element into line."""
    readings, expected, others = samples[:, 0], samples[:, 1], samples[:, 2:]
    expected = closest(readings, expected, others[:, :2])
    lines = fit_lines(readings, expected)
    values = lines.undo(readings)
    works = np.count_nonzero(~np.isnan(values + expected), 0) >= _LEAST_SAMPLES
    return np.where(works & ~(misfit(values, others) > MISFIT), lines, np.nan)
