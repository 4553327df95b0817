"""Connects a recording to its detector model: the samples that it is fitted to, and its stages."""

from __future__ import annotations

from dataclasses import replace
from threading import Lock
from typing import Any

import numpy as np

from ...algorithms.block import Block
from ...algorithms.codes import Array, Defect, has
from ...algorithms.evidence import DOUBTFUL, Evidence
from ...algorithms.kind import Kind
from ...algorithms.model.detector import DetectorModel, apply
from ...algorithms.model.fit import Fit, Plan, fit
from ...algorithms.repair.fixed import Method
from ...engine.job import Job
from ...engine.sampling import frames_within, sample_readings
from ...engine.saturation import flag_full_scale
from ...engine.sources import Source, Stage
from .account import account_for
from .calibrate import Calibrated, calibrated_info
from .flicker import WithoutFlicker
from .references import References
from .uncertainty import WithSigma, is_wanted, noise_samples, with_given_sigma

# The samples to learn from, the fewest and the most frames, and the frames in a row. Pairs tell a
# cube's wander from its noise, and longer runs show where the ground of one band is flat.
_SAMPLING = {
    Kind.CUBE: (1 << 22, 64, None, 2),
    Kind.BANDS: (1 << 23, 256, 4096, 16),
    Kind.FRAMES: (1 << 24, 16, 128, 1),
}
_MAP_RUN = 4  # lines of a resampled cube in a row, which tell a trace from a patch
_MOST_SAMPLES = 1 << 24  # of a cube, for which the fewest frames are fewer still
_WINDOW_SAMPLES = 6_400_000
_SHARE = 0.06  # of the progress bar


def given_model(job: Job, source: Source, mask: Array, known: Calibrated) -> DetectorModel:
    """Return the model that knows the `mask` and the references, and nothing of the scene."""
    masked = source.ignored | has(mask, Defect.NEVER_TRUST)
    if known.calibrator is not None:
        masked = masked | known.calibrator.uncalibrated
    kept = np.broadcast_to(job.ledger.kept, source.plane)
    parts = mask, masked, kept, job.ledger.searching, known.calibrator, known.flat
    return DetectorModel(source.kind, job.limits, *parts)


def fit_model(
    job: Job,
    source: Source,
    mask: Array,
    plan: Plan | None = None,
    known: Calibrated | None = None,
    references: References | None = None,
) -> Fit:
    """Fit what the `plan` asks for, and the errors if the job is to write them.

    A calibration or a classic repair reads no sample of the scene.
    """
    plan, known = plan or Plan(), known or Calibrated()
    if is_wanted(job):
        plan = plan._replace(errors=noise_samples(job, source, references, known))
    model, method = given_model(job, source, mask, known), plan.repair
    learns = plan.search or plan.uniformity or plan.transients or plan.errors
    if learns or known.blinkers or (method and method.learns(mask)):
        return learnt_model(job, source, model, plan._replace(blinkers=known.blinkers))
    fill = method and method.classic(method.wanted(mask), source.kind, known.flat)
    return Fit(replace(model, fill=fill))


def learnt_model(
    job: Job, source: Source, model: DetectorModel, plan: Plan, most_samples: int | None = None
) -> Fit:
    """Complete a given `model` from a sample of the scene, and log what was found."""
    samples, least, most, run = _SAMPLING[source.kind]
    if source.kind is Kind.CUBE:
        least = frames_within(source, _MOST_SAMPLES, 4, least)
        run = run if job.ledger.has_elements else _MAP_RUN
    readings = sample_readings(
        job, source, frames_within(source, most_samples or samples, least, most), _SHARE, run
    )
    if not job.ledger.has_elements:
        plan = plan._replace(search=plan.search and source.kind is Kind.CUBE, resampled=True)
    found = fit(readings, model, plan, job.each)
    account_for(job, source, found, plan)
    return found


def clipped_ground(job: Job, source: Source, mask: Array) -> Array:
    """Tell which elements of a video are clipped throughout, and yet are no faults."""
    scene = learnt_model(job, source, given_model(job, source, mask, Calibrated()), Plan()).scene
    return np.zeros(source.plane, bool) if scene is None else scene.ground


def repair_method(source: Source, name: str, *, blinking: bool = False) -> Method:
    """Return a method of repair for the elements of `source`."""
    return Method(name, source.spectral_axis, source.ignored, blinking)


def window_of(source: Source) -> int:
    """Return the number of frames that are judged together."""
    return frames_within(source, _WINDOW_SAMPLES, 16 if source.staring else 64, 256)


class Marking(Stage):
    """A stage whose `mask` gains the elements that blink, and is complete once all is read."""

    def __init__(self, job: Job, source: Source, mask: Array, **stage: Any) -> None:
        super().__init__(source, **stage)
        self.mask, self._ledger, self._lock = mask.copy(), job.ledger, Lock()

    def mark(self, blinked: Evidence) -> None:
        """Enter the evidence from one window."""
        if lines := blinked.of(DOUBTFUL).failures:
            self._ledger.doubtful.update((lines[0].elements // blinked.shape[1]).tolist())
        elif blinked.failures and self._ledger.has_elements:
            found = self._ledger.enter(blinked)
            with self._lock:
                self.mask |= found


class Applied(Marking):
    """A `source` after its `model`. Its frames are those from number `first_frame` on."""

    def __init__(
        self, job: Job, source: Source, model: DetectorModel, first_frame: int = 0
    ) -> None:
        windowed = model.errors or (model.validity and not source.staring)
        source = with_given_sigma(job, source) if model.errors else source
        super().__init__(job, source, model.mask, window=window_of(source) if windowed else None)
        self.info = calibrated_info(source, model.calibrator)
        self._model, self._first_frame = model, first_frame

    def treated(self, first: int, last: int) -> Block:
        block, fresh = self._source.read(first, last), np.ones(last - first, bool)
        if self._windows:
            fresh = ~self.repeats(first, last)
        if self._model.calibrator is not None:
            flag_full_scale(block, self._model.masked)
        block, blinked = apply(self._model, block, self._first_frame + first, fresh)
        self.mark(blinked)
        return block


def cleaned(
    job: Job, source: Source, model: DetectorModel, first_frame: int = 0
) -> tuple[Source, Array]:
    """Return `source` after all of `clean`, and a mask that is complete once that has been read.

    A video's flicker is no part of its model: it is learnt where it occurs.
    """
    if not source.staring:
        stage = Applied(job, source, model, first_frame)
        return stage, stage.mask
    result: Applied | WithoutFlicker = Applied(job, source, replace(model, errors=None))
    if not job.ledger.spared(model.mask).all():
        clipped = model.masked & (model.mask == 0)
        result = WithoutFlicker(job, result, model.mask, clipped, model.flat)
    return with_sigma(job, source, result, model), result.mask


def with_sigma(job: Job, source: Source, repaired: Source, model: DetectorModel) -> Source:
    """Return what another method has `repaired` of `source`, with any sigma from the model."""
    if model.errors is None:
        return repaired
    before = Applied(job, with_given_sigma(job, source), model.without_repairs())
    return WithSigma(before, repaired, model.errors, window_of(source))
