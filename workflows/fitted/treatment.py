"""The adaptive method of `clean`: fitted to one recording, and applied to that or to later ones."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from ...algorithms.codes import Array
from ...algorithms.repair.fill import Fill
from ...algorithms.repair.rescaler import Rescaler
from ...algorithms.repair.transients import TransientRemover
from ...engine.job import Job
from ...engine.sources import Source, Stage
from ..pipeline.calibrate import Calibration, Scaling
from ..pipeline.detector import FittedDetector, marking_blinkers, sparing_stuck_runs, window_of
from ..pipeline.flicker import without_flicker
from ..pipeline.references import References
from ..pipeline.repair import fixed_repairs
from ..pipeline.review import begin_review
from ..pipeline.uncertainty import ErrorBars
from ..pipeline.uniformity import Correcting, SceneCorrection


class Chain(NamedTuple):
    """A recording only `calibrated`, the `result`, and a `mask` that is complete once that has
    been read.
    """

    calibrated: Source
    result: Source
    mask: Array


def examined(
    job: Job,
    source: Source,
    references: References,
    wanted: Calibration,
    uniformity: SceneCorrection,
) -> FittedDetector:
    """Return the detector with all the faults that the job is to seek."""
    mask = begin_review(job, source)
    if job["DETECT"]:
        mask = mask | wanted.faults(job, source)
    if job["DETECT"] and (references.cold or references.darks):
        mask = mask | references.faults()
    detector = FittedDetector(job, source, mask, references, wanted, uniformity)
    detector.correct_uniformity()
    if job["DETECT"]:
        detector.mask = mask | detector.scene_faults()
    return detector


@dataclass(frozen=True)
class Treatment:
    """The steps in their order. Video has no `remover`: its flicker is learnt where it occurs."""

    scaling: Scaling | None
    correcting: Correcting | None
    rescaler: Rescaler | None
    remover: TransientRemover | None
    fill: Fill
    mask: Array
    errors: ErrorBars | None

    @classmethod
    def of(
        cls, job: Job, detector: FittedDetector, references: References, *, errors: bool
    ) -> Treatment:
        """Fit the repairs, and with `errors` the uncertainty."""
        calibrated, correcting = detector.stages
        rescaler, fill = fixed_repairs(job, detector, "adaptive")
        return cls(
            calibrated.scaling if calibrated else None,
            correcting,
            rescaler,
            None if detector.source.staring else detector.remover(rescaled=rescaler is not None),
            fill,
            detector.mask,
            ErrorBars.of(job, detector, references) if errors else None,
        )

    def over(self, job: Job, source: Source, first_frame: int = 0) -> Chain:
        """Return the stages for frames from number `first_frame` on."""
        result = before = calibrated = self.scaling.over(source) if self.scaling else source
        if self.correcting and self.correcting.significant:
            correct = partial(self.correcting.over, first_frame=first_frame)
            result = before = correct(calibrated)
            if self.remover:
                result = sparing_stuck_runs(calibrated, correct, self.remover)
        result = Stage(result, self.rescaler.repair) if self.rescaler else result
        if self.remover is None:
            result = Stage(result, self.fill.repair)
            result, mask = without_flicker(job, result, self.mask, self.fill.correction)
        else:  # the transients go first, so that no blink enters the fill
            result, mask = marking_blinkers(job, result, self.remover, self.mask, window_of(source))
            result = Stage(result, self.fill.repair)
        if self.errors:
            result = self.errors.over(job, before, result)
        return Chain(calibrated, result, mask)
