"""OUTPUT_UNCERTAINTY: the error model of a job's output, and the stage that applies it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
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
    if not _is_wanted(job):
        return after
    bars = _ErrorBars(job, detector, references)
    return Stage(_WithSigma(after, bars), lambda block: block, window=bars.window)


def in_order_with_uncertainty(
    job: Job, detector: FittedDetector, repair: Callable[[Source], Iterator[Block]]
) -> Iterator[Block]:
    """Do the same for a `repair` that must take the blocks of the detector's source in order."""
    if not _is_wanted(job):
        yield from repair(detector.source)
        return
    bars, start = _ErrorBars(job, detector, None), 0
    for block in repair(Stage(detector.source, lambda block: block, window=bars.window)):
        yield bars.added(block, start)
        start += len(block)


def _is_wanted(job: Job) -> bool:
    if job.has("UNCERTAINTY") and not job.has("OUTPUT_UNCERTAINTY"):
        job.warn("UNCERTAINTY is not used. To carry it on, name an OUTPUT_UNCERTAINTY.")
    return job.has("OUTPUT_UNCERTAINTY")


def error_model(job: Job, detector: FittedDetector, references: References | None) -> ErrorModel:
    """Fit the errors of the detector's values, which are its source after its correction."""
    source, mask, mended = detector.source, detector.mask, job.ledger.rescaled
    calibrated, uniformity = _stages(source)
    repair = detector.fill(np.broadcast_to(job.ledger.replaced, mask.shape), mended)
    model = repair.model
    predictor = model.predictor if is_cube(source) else None
    to_values = calibrated.to_values if calibrated else detector.correction
    pair = (
        [each.source for each in (references.cold, references.warm) if each] if references else []
    )
    if len(pair) == 2 and min(each.shape[0] for each in pair) >= FRAMES_FOR_BLINKS:
        job.note("The noise is measured in the two references.")
        views = [_sample(job, each, _SAMPLES // 2) for each in pair]
        parts = [
            Changes.in_uniform_view(
                _scaled(v.frames, to_values), v.numbers, repair.masked, staring=source.staring
            )
            for v in views
        ]
        squares, signal, shares = zip(*parts)
        changes = Changes(np.concatenate(squares), np.concatenate(signal), shares[0])
    else:
        numbers, frames = _sample(job, source, _SAMPLES)
        if not source.staring:
            frames[model.dropouts.find(frames, model.masked)[0]] = np.nan
        frames = _scaled(frames, detector.correction)
        if predictor is None:
            job.note("The noise is measured in the scene, whose finest detail adds to it.")
            changes = Changes.in_image(frames, numbers, repair.masked, staring=source.staring)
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
    return ErrorModel.of(
        repair, predictor, noise, (banding, stripes), corrections, staring=source.staring
    )


def _stages(source: Source) -> tuple[Calibrated | None, Uniformity | None]:
    """Return the calibration and the non-uniformity correction that made `source`."""
    uniformity = None
    if isinstance(source, Corrected):
        uniformity = source.found
        source = source.source
    return source if isinstance(source, Calibrated) else None, uniformity


def _sample(job: Job, source: Source, samples: int) -> Sample:
    return sample(job, source, frames_within(source, samples, 2), _SHARE, run=_RUN)


def _scaled(frames: Array, to_values: GainOffset | None) -> Array:
    return frames if to_values is None else to_values.apply(frames)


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
    views = [
        (calibrated.to_values.apply(r.moments.mean), r.source.shape[0])
        for r in calibrated.references
    ]
    own = calibration_errors(noise, views)
    if uniformity:
        own = replace(own, errors=np.where(uniformity.correction.changes, 0, own.errors))
    return [*found, own]


class _ErrorBars:
    """Takes the output in fixed stretches of `window` frames, which are judged together."""

    def __init__(self, job: Job, detector: FittedDetector, references: References | None) -> None:
        self._before, self._flat = source, flat = detector.source, detector.correction
        video = frames_within(source, _WINDOW_SAMPLES, _RUN, 256)
        self.window = video if source.staring else detector.window
        self._given, self._earlier = (
            job.recordings(key)[0] if job.has(key) else None for key in ("UNCERTAINTY", "FLAGS")
        )
        if self._given is not None:
            require_uncertainty(self._given, job.recordings("INPUT")[0])
        calibrated = _stages(source)[0]
        self._to_values = calibrated.to_values if calibrated else flat
        self._dead = has(detector.mask, Defect.NEVER_TRUST)
        self._model = error_model(job, detector, references)

    def added(self, block: Block, start: int) -> Block:
        """Return with its sigma the window that begins at frame `start`."""
        span, values, given = (start, start + len(block)), self._values(block), None
        earlier = np.zeros((), np.uint8) if self._earlier is None else self._earlier.read(*span)
        flags = block.flags & ~earlier
        kept = np.bitwise_or.reduce(flags, None) & (Flag.BLINK_REMOVED | Flag.RESCALED)
        before = self._values(self._before.read(*span)) if kept else values
        with np.errstate(over="ignore", invalid="ignore"):
            if self._given is not None:
                gain = 1 if self._to_values is None else self._to_values.gain
                given = np.square(read_uncertainty(self._given, *span) * gain)
            sigma = np.sqrt(self._model.variance(Window(values, before, flags, given)))
            if self._flat is not None:
                sigma /= np.abs(self._flat.gain)
        unknown = np.isinf(sigma) | self._before.excluded
        if given is None:  # only the earlier tool knew the error of its repairs
            unknown |= (has(earlier, Flag.REPAIRED) | self._dead) & ~has(flags, Flag.REPAIRED)
        sigma[unknown] = np.nan
        return replace(block, sigma=sigma)

    def _values(self, block: Block) -> Array:
        return _scaled(block.floats(), self._flat)


class _WithSigma(Stage):
    def __init__(self, after: Source, bars: _ErrorBars) -> None:
        super().__init__(after, lambda block: block)
        self._bars = bars

    def read(self, start: int, stop: int) -> Block:
        return self._bars.added(super().read(start, stop), start)
