"""OUTPUT_UNCERTAINTY: the error model of a job's output, and the stage that applies it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...algorithms.block import Block
from ...algorithms.calibration.correction import Correction
from ...algorithms.calibration.gain_offset import GainOffset
from ...algorithms.calibration.uniformity import Uniformity
from ...algorithms.codes import Array, Defect, Flag, has
from ...algorithms.stats import robust
from ...algorithms.stats.stack import FRAMES_FOR_BLINKS
from ...algorithms.uncertainty.model import ErrorModel, Window
from ...algorithms.uncertainty.noise import Changes, Noise, fit_noise
from ...algorithms.uncertainty.references import calibration_errors
from ...engine.job import Job
from ...engine.sampling import Sample, frames_within, sample
from ...engine.sources import Source, Stage
from ...formats.raster.uncertainty import read_uncertainty, require_uncertainty
from .calibrate import Calibrated
from .detector import FittedDetector, is_cube
from .references import References
from .uniformity import Corrected

_SAMPLES = 1 << 23  # from which the noise is measured
_RUN = 16  # consecutive frames
_WINDOW_SAMPLES = 6_400_000  # of video
_SHARE = 0.03  # of the progress bar


def with_uncertainty(
    job: Job, after: Source, detector: FittedDetector, references: References | None = None
) -> Source:
    """Return `after` with a sigma for each sample, if that was asked for.

    It is the `detector`'s source after this job's repairs.
    """
    if not job.has("OUTPUT_UNCERTAINTY"):
        if job.has("UNCERTAINTY"):
            job.warn("UNCERTAINTY is not used. To carry it on, name an OUTPUT_UNCERTAINTY.")
        return after
    stage = _Uncertain(job, after, detector, references)
    window = frames_within(after, _WINDOW_SAMPLES, 16, 256) if after.staring else detector.window
    return Stage(stage, lambda block: block, window=window)


def error_model(job: Job, detector: FittedDetector, references: References | None) -> ErrorModel:
    """Fit the errors of the detector's values, which are its source after its correction."""
    source, mask, mended = detector.source, detector.mask, job.ledger.rescaled
    calibrated, uniformity = _stages(source)
    repair = detector.fill(np.broadcast_to(job.ledger.replaced, mask.shape), mended)
    model = repair.model
    predictor = model.predictor if is_cube(source) else None
    to_values = calibrated.to_values if calibrated else detector.correction
    pair = [each.source for each in (references.cold, references.warm) if each] if references else []
    if len(pair) == 2 and min(each.shape[0] for each in pair) >= FRAMES_FOR_BLINKS:
        job.note("The noise is measured in the two references.")
        views = [_values(job, each, to_values, _SAMPLES // 2) for each in pair]
        parts = [Changes.in_uniform_view(v.frames, v.numbers, repair.masked, cube=is_cube(source)) for v in views]
        squares, signal, shares = zip(*parts)
        changes = Changes(np.concatenate(squares), np.concatenate(signal), shares[0])
    else:
        numbers, frames = _values(job, source, detector.correction, _SAMPLES)
        if predictor is None:
            job.note("The noise is measured in the scene, whose finest detail adds to it.")
            changes = Changes.in_image(frames, numbers, repair.masked)
        else:
            job.note("The noise is measured in the scene, as what its other bands do not predict.")
            changes = Changes.along_spectrum(frames, numbers, repair.masked, predictor)
    dead = model.masked | has(mask, Defect.BAD)
    noise = fit_noise(changes, repair.masked, dead, staring=source.staring)
    noise = noise._replace(least=np.maximum(noise.least, _rounding(job, to_values)))
    banding, stripes = left = np.zeros((2, len(mask), 1), "f4")
    if uniformity is not None:
        figures = uniformity.figures()
        left[..., 0] = np.square([figures.banding_after, figures.stripes_after])
    corrections = _corrections(calibrated, uniformity, noise)
    return ErrorModel.of(repair, predictor, noise, (banding, stripes), corrections, staring=source.staring)


def _stages(source: Source) -> tuple[Calibrated | None, Uniformity | None]:
    """Return the calibration and the non-uniformity correction that made `source`."""
    uniformity = None
    if isinstance(source, Corrected):
        source, uniformity = source.source, source.found
    return source if isinstance(source, Calibrated) else None, uniformity


def _values(job: Job, source: Source, to_values: GainOffset | None, samples: int) -> Sample:
    def keep(block: Block) -> Array:
        return block.floats() if to_values is None else to_values.apply(block.floats())

    return sample(job, source, frames_within(source, samples, 2), _SHARE, run=_RUN, keep=keep)


def _rounding(job: Job, to_values: GainOffset | None) -> Array:
    """Return the (row, 1) variance of the rounding to whole counts, which no noise is below."""
    whole = job.recordings("INPUT")[0].info.dtype.kind != "f"
    step = np.ones((1, 1)) if to_values is None else robust.median(to_values.gain, keepdims=True)
    return (np.nan_to_num(step) ** 2 * whole / 12).astype("f4")


def _corrections(
    calibrated: Calibrated | None, uniformity: Uniformity | None, noise: Noise
) -> list[Correction]:
    """Where the scene has corrected an element, that error takes the place of the calibration's."""
    found = [uniformity.correction] if uniformity else []
    if calibrated is None or not calibrated.references:
        return found
    views = [(calibrated.to_values.apply(r.moments.mean), r.source.shape[0]) for r in calibrated.references]
    own = calibration_errors(noise, views)
    if uniformity:
        own = replace(own, errors=np.where(uniformity.correction.changes, 0, own.errors))
    return [*found, own]


class _Uncertain(Stage):
    """Its result depends on the frames that are read together, so it must be read in windows."""

    def __init__(
        self, job: Job, after: Source, detector: FittedDetector, references: References | None
    ) -> None:
        super().__init__(after, lambda block: block)
        self._job, self._before, self._flat = job, detector.source, detector.correction
        self._given = job.recordings("UNCERTAINTY")[0] if job.has("UNCERTAINTY") else None
        if self._given is not None:
            require_uncertainty(self._given, job.recordings("INPUT")[0])
        self._earlier = job.recordings("FLAGS")[0] if job.has("FLAGS") else None
        calibrated = _stages(detector.source)[0]
        self._gain = calibrated.to_values.gain if calibrated else np.float32(1)
        if self._flat is not None:
            self._gain = self._flat.gain
        self._dead = has(detector.mask, Defect.NEVER_TRUST) & ~job.ledger.rescaled
        self._model = error_model(job, detector, references)

    def read(self, start: int, stop: int) -> Block:
        block = super().read(start, stop)
        values, flags, given = self._values(block), block.flags, None
        earlier = np.zeros((), np.uint8) if self._earlier is None else self._earlier.read(start, stop)
        if self._given is not None:
            given = np.square(read_uncertainty(self._given, start, stop) * self._gain)
        flags = flags & ~earlier
        kept = np.bitwise_or.reduce(flags, None) & (Flag.BLINK_REMOVED | Flag.RESCALED)
        before = self._values(self._before.read(start, stop)) if kept else values
        with np.errstate(over="ignore", invalid="ignore"):
            sigma = np.sqrt(self._model.variance(Window(values, before, flags, given)))
        if self._flat is not None:
            sigma /= np.abs(self._flat.gain)
        if given is None and self._earlier is not None:
            sigma[has(earlier, Flag.REPAIRED)] = np.nan
        sigma[:, self._dead] = np.where(
            has(block.flags[:, self._dead], Flag.REPAIRED), sigma[:, self._dead], np.nan
        )
        sigma[:, self.excluded] = np.nan
        sigma[np.isinf(sigma)] = np.nan
        return replace(block, sigma=sigma)

    def _values(self, block: Block) -> Array:
        return block.floats() if self._flat is None else self._flat.apply(block.floats())
