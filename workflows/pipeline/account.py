"""The account of a fit: the tests that the scene allowed, and how good the repair is."""

from __future__ import annotations

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.detect.fixed import least_misfit, least_offset, noise_limit
from ...algorithms.detect.flicker_screen import FEWEST_VIDEO_FRAMES
from ...algorithms.detect.survey import Scene
from ...algorithms.evidence import COUNTS, LEVEL, NOISE
from ...algorithms.kind import FEWEST_FRAMES, LEAST_BANDS
from ...algorithms.model.fit import Fit, Plan
from ...algorithms.repair.fixed import FixedRepairs
from ...algorithms.stats import robust
from ...algorithms.stats.gain_offset import GainOffset
from ...engine.job import Job
from ...engine.sources import Source
from ...formats.raster.info import RasterInfo
from ...formats.values import rms_in_unit, stated_unit
from .calibrate import calibrated_info
from .stripes import too_small

_MUCH_CLIPPED = 0.01  # of the samples


def account_for(job: Job, source: Source, found: Fit, plan: Plan) -> None:
    """Enter the scene's faults and tests in the ledger, and log the repairs."""
    model, scene, _, repairs = found
    if scene is None or repairs is None:
        return
    if plan.search:
        job.ledger.enter(scene.evidence)
        if source.staring:
            _video_tests(job, source, scene)
        else:
            _pushbroom_tests(job, source, scene, model.flat)
    if plan.transients and job.ledger.searching:
        _transient_tests(job, source, scene, model.flat)
    _log_repairs(job, repairs, model.flat, calibrated_info(source, model.calibrator))


def _video_tests(job: Job, source: Source, scene: Scene) -> None:
    frames, name = source.shape[0], source.name
    if few := frames < FEWEST_VIDEO_FRAMES:
        job.info(f"{name} has {frames} frame(s): its noise and response tests were skipped.")
        job.ledger.skipped("noise and response", name, f"it has {frames} frame(s)")
    job.ledger.ran_all(scene.evidence, name, LEVEL, *[NOISE] * (not few))


def _pushbroom_tests(job: Job, source: Source, scene: Scene, flat: GainOffset | None) -> None:
    ledger, limits, name, frames = job.ledger, job.limits, source.name, len(scene.frames)
    if frames < FEWEST_FRAMES:
        job.info(f"{name} has too few frames to tell faults from the scene's own detail.")
        ledger.skipped("fixed faults", name, _too_short(frames))
        return
    ledger.ran("stuck elements", name)
    _warn_of_weak_model(job, source, scene)
    if scene.findings is None or scene.predictor is None:
        why = f"fewer than {LEAST_BANDS} of its bands vary, so only columns were compared"
        ledger.skipped("prediction from other bands", name, why)
        if problem := too_small(source):
            job.info(f"{problem} The stripe test was skipped.")
            ledger.skipped("stripes", name, "the image is too small")
        else:
            ledger.ran("stripes", name, limits.least_error, "of the scene's range, at best")
        return
    if scene.resampled:
        return
    sigma = _sigma(scene, flat)
    if scene.predictor.raw:
        unit = "standard deviations of the scene, as the counts are uncorrected"
        ledger.ran("offset", name, limits.raw_offset, unit)
    else:
        ledger.ran("offset", name, least_offset(frames, limits) * sigma, COUNTS)
    noise = np.maximum(noise_limit(frames, limits), least_misfit(frames, limits))
    ledger.ran("noise", name, noise * sigma, COUNTS)


def _transient_tests(job: Job, source: Source, scene: Scene, flat: GainOffset | None) -> None:
    ledger, limits, name = job.ledger, job.limits, source.name
    if len(scene.frames) < FEWEST_FRAMES:
        job.info(f"{name} has too few frames to look for blinks.")
        ledger.skipped("blinks and spikes", name, _too_short(len(scene.frames)))
    elif scene.findings is None:
        ledger.ran("blinks", name, limits.outlier, "times the scene's own detail")
        ledger.skipped("spikes", name, "in few bands they cannot be told from the scene")
    else:
        _warn_of_weak_model(job, source, scene)
        sigma = _sigma(scene, flat)
        if scene.resampled:
            ledger.ran("traces of elements", name, limits.candidate * sigma, COUNTS)
        else:
            ledger.ran("blinks", name, limits.separation * sigma, COUNTS)
        ledger.ran("spikes", name, limits.spike * sigma, COUNTS)


def _log_repairs(
    job: Job, repairs: FixedRepairs, flat: GainOffset | None, like: RasterInfo
) -> None:
    job.ledger.rescaled = repairs.rescaled
    if repairs.rescaler is not None:
        mended, others = repairs.rescaled.sum(), repairs.unmended.sum()
        job.info(
            f"Of {mended + others:,} miscalibrated elements {mended:,} are rescaled, and "
            f"{others:,} that rescaling does not mend are replaced."
        )
    error, untried = repairs.adaptive.expected_error(flat) if repairs.adaptive else (np.nan, 0)
    if repairs.adaptive and np.isfinite(error):
        job.results["EXPECTED_ERROR"] = error
        if np.ptp(gains := like.band_scales()[0]) and job.layout != "staring":
            # Each band's errors must get their own scale before they are averaged.
            gain = (1 if flat is None else flat.gain) / gains[:, None]
            error = repairs.adaptive.expected_error(GainOffset.of(gain, 0 * repairs.rescaled))[0]
            like = like.with_meaning("f4", unit=stated_unit(like))
        job.info(
            f"Tried on good elements, the repair errs by {rms_in_unit(error, like, job.layout)} "
            "RMS, their own noise included."
        )
    if untried:
        job.info(f"The error of {untried:,} repaired element(s) is unknown: none like it is good.")


def _warn_of_weak_model(job: Job, source: Source, scene: Scene) -> None:
    if scene.noiseless:
        job.warn(
            f"{source.name} shows next to no detector noise, as a model's output or a smoothed "
            f"image does. The tests allow for a noise of {scene.limits.assumed_noise:.0%} of each "
            "band's contrast, and smaller faults stay. Use the recording as the detector made it."
        )
    if scene.findings is not None and (clipped := scene.clipped) > _MUCH_CLIPPED:
        job.warn(
            f"About {clipped:.0%} of the samples of {source.name} are clipped or missing in "
            "spectra that have other readings. Where most of the bands that predict a sample are "
            "gone, its faults are not found, and a repair errs by more than usual."
        )


def _too_short(frames: int) -> str:
    return f"it has {frames} frame(s), and faults show in {FEWEST_FRAMES} or more"


def _sigma(scene: Scene, flat: GainOffset | None) -> Array:
    """Return the standard deviation of each element's residuals, in the source's unit."""
    predictor = scene.predictor and scene.predictor.after(flat)
    if predictor is None or scene.findings is None:
        return np.full(scene.known.shape, np.nan)
    bands = predictor.unit / np.sqrt(np.diag(predictor.precision))
    plane = predictor.plane(np.atleast_2d(bands), np.nan) * scene.findings.noise
    return robust.divide(plane, predictor.centring.gain)
