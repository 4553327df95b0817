"""`fit`: all that is learnt from a sample of a recording, in the order in which it is learnt."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..block import Readings
from ..calibration.two_point import SceneLevels
from ..codes import Array, Defect, Mapper, has
from ..detect.stuck import stuck_elements
from ..detect.survey import Scene, search_images, survey
from ..kind import Kind
from ..repair.fixed import FixedRepairs, Method, fit_repairs
from ..repair.transients import Transients
from ..stats import robust
from ..stats.gain_offset import GainOffset
from ..uniformity.corrector import Uniformity
from ..uniformity.fit import Request, fit_uniformity
from ..validity.fit import fit_validity
from .detector import DetectorModel
from .errors import NoiseSamples, fit_errors

_ROUNDING = 1e-5  # of float32 offsets, after a few operations


class Blinkers(NamedTuple):
    """The (row, column) `elements` that blink in two references. Given their levels in a scene of
    so many `frames`, `settle` chooses their baseline states anew and returns the calibration.
    """

    elements: Array
    frames: int
    settle: Callable[[SceneLevels], GainOffset]


class Plan(NamedTuple):
    """What to fit. `search` adds the scene's faults to the mask. `repair` is of fixed faults.

    In a `resampled` image a fault only passes through a column, unless that is stuck throughout.
    """

    search: bool = False
    uniformity: Request | None = None
    blinkers: Blinkers | None = None
    repair: Method | None = None
    transients: bool = False
    errors: NoiseSamples | None = None
    resampled: bool = False

    @property
    def corrects(self) -> bool:
        """Whether the non-uniformity is to be corrected, and not only reported."""
        return self.uniformity is not None and self.uniformity.applied


class Fit(NamedTuple):
    """The `model`, and for the log: the `scene`, the non-uniformity `seen`, and the `repairs`."""

    model: DetectorModel
    scene: Scene | None = None
    seen: Uniformity | None = None
    repairs: FixedRepairs | None = None


def fit(sample: Readings, model: DetectorModel, plan: Plan, each: Mapper = map) -> Fit:
    """Complete a `model` that holds the known faults and any calibration, from a `sample` of
    frames all along a recording. `each` runs the parts of the work, as `map` does.
    """
    # 1. Decide which samples are measurements, and which elements are stuck.
    validity, block, ground = fit_validity(
        sample.block,
        model.masked,
        model.to_values,
        model.kind,
        model.limits,
        resampled=plan.resampled,
    )
    model = replace(model, validity=validity)
    measured = _with_stuck_elements(Readings(sample.numbers, block), ground, model, plan)

    # 2. Find the faults that would bias the non-uniformity. Smaller ones show once that is gone.
    scene = survey(measured, each)
    seen = None if plan.uniformity is None else fit_uniformity(scene, plan.uniformity, model.kept)
    if seen is not None and seen.significant and plan.corrects:
        model = replace(model, uniformity=seen)
        scene = survey(replace(measured, frames=model.comparable(block, sample.numbers)), each)

    # 3. Without spectra, the faults are sought in the images. Then the mask is complete.
    scene = search_images(scene, each, search=plan.search)
    if plan.resampled:
        scene = scene.without_elements()
    if plan.blinkers is not None:  # the scene tells which of a blinker's levels is the true one
        model, scene = _with_settled_blinkers(model, scene, plan.blinkers)
    if plan.search:
        found = scene.found * scene.stuck if plan.resampled else scene.found
        model = replace(model, mask=np.where(model.kept, model.mask, model.mask | found))

    # 4. The last fault is known. Fit the repairs, and then their errors.
    repairs = fit_repairs(scene, model.mask, plan.repair, model.flat, each)
    model = _with_repairs(model, scene, repairs, plan)
    if plan.errors is not None:
        model = replace(model, errors=fit_errors(model, scene, repairs, plan.errors))
    model = _without_idle_validity(model, plan)
    return Fit(model, scene, seen, repairs)


def _with_repairs(
    model: DetectorModel, scene: Scene, repairs: FixedRepairs, plan: Plan
) -> DetectorModel:
    masked, transients = scene.masked | repairs.replaced, None
    if model.kind is Kind.FRAMES:  # or the search for flicker would take clipped ground for stuck
        masked |= scene.ground
    sought = (has(model.mask, Defect.BLINKING) | model.searching) & ~model.kept
    if plan.transients and sought.any():
        transients = Transients.of(scene, model.mask, repairs.rescaled, ~sought, model.flat)
    if transients and model.validity and plan.resampled and scene.findings is None:
        # Without other bands, only the elements' columns could have proven a fault but a dropout.
        transients = replace(transients, enough=False, stretches=None)
        model = replace(model, validity=replace(model.validity, runs=None))
    return replace(
        model, masked=masked, rescaler=repairs.rescaler, transients=transients, fill=repairs.fill
    )


def _with_stuck_elements(
    sample: Readings, ground: Array, model: DetectorModel, plan: Plan
) -> Scene:
    """Return the scene of valid readings, in which only the stuck elements are found so far."""
    kind, limits, known, (numbers, block) = model.kind, model.limits, model.mask, sample
    if plan.blinkers is not None:
        known = known | plan.blinkers.elements * np.uint16(Defect.BLINKING)
    stuck = stuck_elements(block, model.masked | ground, kind, limits)
    frames = model.comparable(block, numbers)
    planes = known, model.masked, ground
    return Scene(
        kind, limits, numbers, frames, *planes, stuck, plan.corrects, resampled=plan.resampled
    )


def _with_settled_blinkers(
    model: DetectorModel, scene: Scene, blinkers: Blinkers
) -> tuple[DetectorModel, Scene]:
    """Calibrate the references' blinkers anew, which puts their baselines at 0."""
    old = model.to_values
    if old is None or not (
        levels := scene.levels_in_counts(blinkers.elements, old, blinkers.frames)
    ):
        return model, scene
    new = blinkers.settle(levels)
    scene = scene.with_zero_baseline(blinkers.elements & _moved(old, new))
    if model.calibrator is None:
        return replace(model, flat=new), scene
    return replace(model, calibrator=replace(model.calibrator, to_values=new)), scene


def _moved(old: GainOffset, new: GainOffset) -> Array:
    """Tell which elements' cold level has changed, beyond a change of their whole band's scale."""
    shift = robust.divide(new.gain, old.gain) * old.offset - new.offset
    own = np.abs(shift - robust.median(shift, keepdims=True))
    return np.asarray(
        own > _ROUNDING * np.abs(old.offset).max(1, keepdims=True, where=~np.isnan(own), initial=0)
    )


def _without_idle_validity(model: DetectorModel, plan: Plan) -> DetectorModel:
    """A calibration and the classic repairs take every reading as it is."""
    learnt = plan.repair is not None and plan.repair.name in ("adaptive", "rescale")
    if model.kind is Kind.FRAMES:  # where the search costs much, and seldom finds anything
        learnt &= model.validity is not None and bool(np.isfinite(model.validity.clipped_at).any())
    needed = model.uniformity or model.transients or learnt
    return model if needed else replace(model, validity=None)
