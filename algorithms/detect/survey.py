"""The survey of a sample of a scene: what predicts its samples, and which elements are faulty."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..calibration.two_point import SceneLevels
from ..codes import Array, Defect, Mapper, has, only_blinking
from ..evidence import STUCK, UNREAD, Evidence
from ..kind import FEWEST_FRAMES, LEAST_BANDS, Kind
from ..on_demand import special
from ..predict.bands import BandPredictor, Learner, Profiles
from ..predict.outliers import Outliers, learn_without_outliers
from ..predict.screen import Residuals, Screen
from ..rts.levels import Levels
from ..stats import robust
from ..stats.gain_offset import GainOffset
from ..stats.moments import Moments
from ..thresholds import Thresholds
from ..validity.profiles import outliers
from ..validity.resampling import has_slanted_border
from .grain import Grain
from .offsets import steady_offsets
from .periodic import periodic_elements
from .scene import Findings, scene_faults
from .staring_faults import staring_faults
from .stripes import column_faults

_CHANCE = 1e-6  # of a column's count of spikes, by Poisson's law
_SELDOM = 0.05  # spikes in a column at the least, so that three prove nothing
_ROUNDS = 4
_MOST_MISCALIBRATED = 0.8  # of a band; with more miscalibrated elements, they are all that it has
_HARMLESS = 0.1  # of a band's variance, which one element may add to what is learnt


@dataclass(frozen=True)
class Scene:
    """A sample of `frames` with their `numbers`, in values in which all good elements read alike.

    The planes are (row, column). `known` is the mask of the faults that were given, and `evidence`
    holds those that the scene shows. The elements `unjudged` are left out of every test, and
    those that see only clipped `ground` are no faults. Nor is the slow drift of an offset, if
    such `wander` is to be corrected.

    A cube has `findings` from the residuals of its `predictor`. If it is `noiseless` those are
    mostly ground. In a `resampled` one, an element's fault slants across the columns.
    """

    kind: Kind
    limits: Thresholds
    numbers: Array
    frames: Array
    known: Array
    unjudged: Array
    ground: Array
    evidence: Evidence
    wander: bool
    predictor: BandPredictor | None = None
    findings: Findings | None = None
    noiseless: bool = False
    resampled: bool = False

    @property
    def found(self) -> Array:
        """The mask of the faults that the scene shows."""
        return self.evidence.mask

    @property
    def masked(self) -> Array:
        """The elements whose readings tell nothing."""
        unread = np.isnan(self.frames[0])
        unread[unread] = np.isnan(self.frames[:, unread]).all(0)
        return self.unjudged | (unread & ~self.ground) | has(self.found, Defect.NEVER_TRUST)

    @property
    def candidates(self) -> Array:
        """The elements with any fault, on which no prediction relies."""
        return np.asarray((self.known | self.found) != 0)

    @property
    def stuck(self) -> Array:
        """The elements that never change, or give no reading."""
        return np.asarray((self.evidence.of(STUCK) + self.evidence.of(UNREAD)).mask != 0)

    @property
    def clipped(self) -> float:
        """The fraction of the samples that are unusable in pixels that have other readings."""
        holes = np.isnan(self.frames)
        if not holes.any():
            return 0.0
        faulty = has(self.known | self.found, Defect.NEVER_TRUST)
        empty = (holes | faulty).all(1, keepdims=True) | holes.all((0, 2))[:, None]
        return float(np.mean(holes & ~faulty & ~empty))

    def levels_in_counts(
        self, elements: Array, to_values: GainOffset, frames: int
    ) -> SceneLevels | None:
        """Return what a recording of so many `frames` shows of the blinkers among `elements`."""
        if self.findings is None or self.predictor is None or self.predictor.raw:
            return None
        series = self.findings.series
        chosen = (elements & only_blinking(self.known))[series.rows, series.columns]
        at = series.rows[chosen], series.columns[chosen]
        levels, counts = (
            self.findings.levels.take(chosen),
            series.sigma[chosen] / to_values.gain[at],
        )
        levels = Levels(levels.values * counts[:, None], levels.fractions, levels.width * counts)
        readings = to_values.undo(robust.mean(self.frames[:, at[0], at[1]], 0), at)
        return SceneLevels(at, levels, readings, frames)

    def without_elements(self) -> Scene:
        """Return the scene of a resampled image, in which a fault comes and goes in a column."""
        transient = self.evidence.reclassed(np.where(self.stuck, self.found, Defect.BLINKING))
        findings = self.findings and self.findings._replace(baseline=0 * self.findings.baseline)
        return replace(self, evidence=transient, findings=findings)

    def with_zero_baseline(self, elements: Array) -> Scene:
        """Return the scene after some `elements` were calibrated anew, and so read true."""
        findings = self.findings
        if findings is not None:
            findings = findings._replace(baseline=np.where(elements, 0, findings.baseline))
        return replace(self, evidence=self.evidence & ~elements, findings=findings)


def survey(scene: Scene, each: Mapper) -> Scene:
    """Test each element of a cube against what its pixel's other bands predict."""
    if scene.kind is not Kind.CUBE or len(scene.frames) < FEWEST_FRAMES:
        return scene
    if scene.resampled and (surveyed := _survey_map(scene, each)):
        return surveyed
    scene = replace(scene, resampled=False)
    frames, limits, masked = scene.frames, scene.limits, scene.masked
    # Gross and periodic faults are set aside first, or they would be learnt as ground.
    periodic = periodic_elements(frames, masked | scene.candidates, limits)
    moments = Moments.of(frames)
    miscalibrated = has(scene.known | periodic.mask, Defect.MISCALIBRATED)
    odd = _odd_profiles(Profiles.of(moments, masked), limits)
    miscalibrated &= (masked | miscalibrated).mean(1, keepdims=True) < _MOST_MISCALIBRATED
    learner = Learner(frames, masked, odd | miscalibrated, moments, each)
    if len(learner.bands) < LEAST_BANDS:
        return scene
    scene = replace(scene, evidence=scene.evidence + periodic)
    residuals = _screened(learner, scene, odd, np.zeros_like(odd), each)
    unlearnt = residuals.screen.left_out
    offsets = steady_offsets(learner, masked | scene.candidates, unlearnt, limits)
    if (offsets.unlearnt & ~unlearnt).any():
        # A new learner has not learnt those offsets.
        learner = Learner(frames, masked, odd | miscalibrated, moments, each)
        residuals = _screened(learner, scene, unlearnt, offsets.unlearnt, each)
    profiles, blinkers = Profiles.of(learner.moments, masked), only_blinking(scene.known)
    findings = scene_faults(
        residuals, scene.numbers, profiles, offsets.size, blinkers, wander=scene.wander
    )
    scene = replace(
        scene,
        evidence=scene.evidence + (findings.evidence & ~has(scene.known, Defect.BAD)),
        predictor=residuals.screen.predictor,
        findings=findings,
        noiseless=residuals.whiteness < limits.whiteness,
    )
    # No repair may depend on the readings of an element that it replaces.
    if (scene.masked & ~residuals.screen.left_out).any():
        predictor = learner.fit(scene.masked | residuals.screen.left_out, limits)
        return replace(scene, predictor=predictor)
    return scene


def search_images(scene: Scene, each: Mapper, *, search: bool) -> Scene:
    """Finish a scene that has no spectra to judge it by: `search` its images, and then learn."""
    if scene.findings is not None:
        return scene
    limits, left_out = scene.limits, scene.unjudged | scene.ground | has(scene.known, Defect.BAD)
    if scene.kind is Kind.FRAMES:
        if not search:
            return scene
        test = partial(
            staring_faults, masked=left_out | scene.masked, ground=scene.ground, limits=limits
        )
        (found,) = each(test, [scene.frames])  # in a thread, so that it can be cancelled
        return replace(scene, evidence=replace(scene.evidence + found, outcomes=found.outcomes))
    if search and len(scene.frames) >= FEWEST_FRAMES:
        found = column_faults(scene.frames, left_out | (scene.found != 0), limits, each)
        scene = replace(scene, evidence=scene.evidence + found)
    learner = Learner(scene.frames, scene.masked)
    if not learner.bands.size:
        return scene
    return replace(scene, predictor=learner.fit(scene.masked | scene.candidates, limits))


def _survey_map(scene: Scene, each: Mapper) -> Scene | None:
    """Learn a map's spectra without the faults that cross its columns.

    A map with white noise, no copied cells and no slanting border holds the pixels as they were if
    a fault keeps its column, and then gives None. Coarse cells cut from a swath lack only that.
    """
    learnt = learn_without_outliers(scene.frames, scene.masked, scene.limits, each)
    if learnt is None:
        return scene
    predictor, found, mended = learnt
    some = scene.frames[:, found.predictor.bands[:: len(found.predictor.bands) // LEAST_BANDS]]
    grain, slants = Grain.of(found), has_slanted_border(some)
    is_resampled = grain.is_copied or grain.is_interpolated
    if not (is_resampled or slants) and (scene.found.any() or _keeps_a_column(found, scene.limits)):
        return None
    if is_resampled and slants:  # so a column without changes only crosses clipped ground
        scene = replace(scene, evidence=Evidence(scene.known.shape))
    findings = Findings.none(scene.known.shape)
    return replace(scene, frames=mended, predictor=predictor, findings=findings)


def _keeps_a_column(found: Outliers, limits: Thresholds) -> bool:
    """Tell whether a band's spikes gather in one column. A slanting line has as many nearby."""
    high = np.abs(found.residuals) > limits.spike * found.sigma[:, None] * found.scale[:, None]
    counts = np.count_nonzero(found.outlying & high, axis=2)
    usual = np.maximum(np.roll(counts, 3, 0), np.roll(counts, -3, 0))
    usual = np.maximum(usual, counts.mean(0).clip(_SELDOM))
    return bool((special.gammainc(counts, usual) < _CHANCE).any())


def _odd_profiles(profiles: Profiles, limits: Thresholds) -> Array:
    """Tell which elements' mean or deviation along the track is odd, before anything is learnt.

    A covariance that included a cluster of faults would learn them as one more material.
    """
    mean, deviation, contrast = profiles
    typical = robust.median(np.where(deviation > 0, deviation, np.nan), keepdims=True)
    odd_mean = outliers(robust.divide(mean, contrast), limits.outlier, limits.odd_mean)
    odd_gain = outliers(robust.divide(deviation, typical), limits.outlier, limits.gain_error)
    return np.asarray(odd_mean.failed | odd_gain.failed)


def _screened(
    learner: Learner, scene: Scene, odd: Array, unlearnt: Array, each: Mapper
) -> Residuals:
    """Refine the predictor and the faults in turn, until no new one spoils it.

    A mild fault is learnt with the rest: so is a road, which would look worse for being left out.
    """
    limits, masked = scene.limits, scene.masked
    candidates = scene.candidates | unlearnt
    faulty, noise = candidates | odd, np.ones((len(masked), 1))
    contrast = Profiles.of(learner.moments, masked).contrast
    harmless = np.sqrt(max(_HARMLESS * masked.shape[1], limits.noisy**2))
    for _ in range(_ROUNDS):
        predictor = learner.fit(masked | faulty, limits)
        residuals = Screen(predictor, masked, faulty, limits, noise)(scene.frames, each)
        tails = residuals.tails
        if residuals.whiteness < limits.whiteness:  # they are ground, and tell no noise
            sigma = robust.median(residuals.screen.sigma, keepdims=True)
            tails = np.fmax(tails, robust.divide(limits.assumed_noise * contrast, sigma))
        harmful = residuals.size > tails * harmless
        if not (harmful & ~faulty).any() and tails.max() < 1 + _HARMLESS:
            break
        faulty, noise = candidates | harmful, noise * tails
    return residuals
