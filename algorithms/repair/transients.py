"""The repair of faults that come and go: dropouts, blinks and spikes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..block import Block
from ..buffers import empty_floats
from ..codes import Array, Defect, Flag, has, only_blinking
from ..detect.blinks import LASTING, find_blinks
from ..detect.column_blinks import column_blinks
from ..detect.known_blinks import KeptLevels
from ..detect.survey import Scene
from ..detect.traces import faulty_samples
from ..detect.valleys import valleys
from ..evidence import DOUBTFUL, Evidence, judge
from ..kind import FEWEST_FRAMES
from ..predict.bands import BandPredictor
from ..predict.outliers import find_outliers
from ..predict.screen import Residuals, Screen
from ..stats.cells import SIDES
from ..stats.gain_offset import GainOffset, scaled
from ..stats.interpolation import places
from ..thresholds import Thresholds
from .lost import replace_lost
from .stretches import Stretches, fit_stretches


class Spectral(NamedTuple):
    """What screens a cube's readings. No prediction relies on the `candidates`. The others are
    from the scene's `Findings`.
    """

    predictor: BandPredictor
    candidates: Array
    roads: Array
    baseline: Array
    noise: Array
    levels: KeptLevels | None
    resampled: bool = False


@dataclass(frozen=True)
class Transients:
    """Repairs windows of consecutive frames, in any order and from any thread.

    It replaces lost samples, and if the scene had `enough` frames, it removes blinks and spikes.
    The elements `known` blink, those `masked` tell nothing, and those `spared` stay as they are.
    With `wander` it takes out the slow drift of offsets too, as a part of the non-uniformity.
    In an image, some columns may be wrong for long `stretches`.
    """

    limits: Thresholds
    flat: GainOffset | None
    masked: Array
    known: Array
    spared: Array
    enough: bool
    spectral: Spectral | None
    wander: bool
    stretches: Stretches | None = None

    @classmethod
    def of(
        cls,
        scene: Scene,
        mask: Array,
        rescaled: Array,
        spared: Array,
        flat: GainOffset | None,
    ) -> Transients:
        """The elements in `mask` are faulty, and some will have been `rescaled` before this."""
        findings, masked, spectral = scene.findings, scene.masked, None
        known = only_blinking(mask | scene.found)
        if scene.predictor and findings:
            spectral = Spectral(
                scene.predictor.typical(masked | rescaled).after(flat),
                scene.candidates & ~masked,
                findings.roads,
                np.where(rescaled, 0, findings.baseline),
                findings.noise,
                findings.kept_levels(known & ~rescaled, flat),
                scene.resampled,
            )
        enough = len(scene.frames) >= FEWEST_FRAMES
        left_out, stretches = masked | has(mask, Defect.BAD), None
        if spectral is None:
            stretches = fit_stretches(scene.frames, left_out, scene.limits)
        parts = masked, known, spared, enough, spectral, scene.wander, stretches
        return cls(scene.limits, flat, *parts)

    @cached_property
    def _screen(self) -> Screen | None:
        own = self.spectral
        return own and Screen(own.predictor, self.masked, own.candidates, self.limits, own.noise)

    def repair(self, block: Block, status: Array) -> tuple[Evidence, Residuals | None]:
        """Repair `block` in place. Return the evidence on the elements that blinked, and a cube's
        residuals.
        """
        with block.sparing(self.spared):
            if self.spectral and self._screen and self.spectral.resampled:
                return self._by_traces(block, status, self._screen) & ~self.spared, None
            frames = replace_lost(block, status, self.masked, self._screen, self.flat)
            if self.spectral is None or self._screen is None:
                return self._by_columns(block, frames) & ~self.spared, None
            residuals = self._screen(frames, out=empty_floats((frames.size,)))
            return self._by_spectrum(block, residuals, self.spectral) & ~self.spared, residuals

    def _by_columns(self, block: Block, frames: Array) -> Evidence:
        found = Evidence(self.known.shape)
        erratic = has(np.bitwise_or.reduce(block.flags), Flag.PASSING_FAULT)
        values = np.where(self.masked, np.float32(np.nan), scaled(self.flat, frames))
        if self.stretches is not None:
            found = self.stretches.repair(block, values, self.flat, self.limits)
        if not self.enough or len(frames) < FEWEST_FRAMES:
            return found
        values[:, erratic | (found.mask != 0)] = np.nan
        gain = np.ones(erratic.shape) if self.flat is None else self.flat.gain
        return found + column_blinks(values, gain, self.limits).remove(block)

    def _by_traces(self, block: Block, status: Array, screen: Screen) -> Evidence:
        sides = valleys(block, status)
        readings = block.values[ends := places(sides != 0)]
        frames = replace_lost(block, status, self.masked, screen, self.flat)
        if readings.size:
            frames = frames.copy()
            frames[ends] = readings
        found = find_outliers(screen.predictor, frames, self.masked, self.limits)
        faulty, doubtful = faulty_samples(found, self.limits)
        index, values = found.predictions(frames, faulty)
        free = ~has(block.flags[index], Flag.REPLACED | Flag.PASSING_FAULT)
        free &= sides[index] * (values - frames[index]) <= 0  # or the ground was clipped
        block.put(tuple(axis[free] for axis in index), values[free], Flag.PASSING_FAULT)
        return judge((DOUBTFUL.above(screen.predictor.plane(doubtful[None]), LASTING), 0))

    def _by_spectrum(self, block: Block, residuals: Residuals, spectral: Spectral) -> Evidence:
        tested = self.known  # in a few frames only a known blinker can be told
        if len(block) >= FEWEST_FRAMES:
            tested = residuals.varying > np.where(self.known, 0.2, 1)
        blinked, explained = self._by_kept_levels(block, residuals, spectral, tested)
        whole, poor = residuals.series(tested & ~explained), spectral.roads | residuals.near_holes
        # Where the ground is predicted poorly, a new fault must be alone in having an excess.
        alone = whole.is_alone(self.limits)
        proven = alone | ~poor[whole.columns] | self.known[whole.rows, whole.columns]
        series = whole.take(proven).without_shared(self.limits)
        at = series.rows, series.columns
        series.residuals[...] -= spectral.baseline[at][:, None]
        blinks = find_blinks(
            series,
            self.known[at],
            self.limits,
            on_road=poor[at[1]],
            excess=spectral.noise[at],
        )
        blinked += blinks.remove(block)
        self._remove_spill(block, residuals, spectral.baseline, *blinks.spikes())
        if self.wander:  # a plume is slow too, but it is wider
            blinks.remove_wander(block, alone[proven])
        return blinked

    def _by_kept_levels(
        self, block: Block, residuals: Residuals, spectral: Spectral, tested: Array
    ) -> tuple[Evidence, Array]:
        """Remove the blinks that the model's levels explain, and tell in which elements.

        An excess in an adjacent column may be that of a plume, which only the search can tell.
        """
        explained = np.zeros_like(tested)
        if spectral.levels is None:
            return Evidence(tested.shape), explained
        varying = np.pad(residuals.varying > 1, ((0, 0), (1, 1)))
        alone = tested & (spectral.levels.number >= 0) & ~varying[:, 2:] & ~varying[:, :-2]
        series = residuals.own_series(alone)
        at = series.rows, series.columns
        series.residuals[...] -= spectral.baseline[at][:, None]
        blinks = spectral.levels.blinks(series, spectral.noise[at], self.limits)
        explained[blinks.series.rows, blinks.series.columns] = True
        return blinks.remove(block), explained

    def _remove_spill(
        self, block: Block, residuals: Residuals, baseline: Array, *spikes: Array
    ) -> None:
        """A cosmic ray spills charge into the elements beside it, where less evidence is enough.

        It does so to one side. What shows on two opposite sides was spread by the optics.
        """
        frame, row, column, sign = (np.repeat(each, len(SIDES)) for each in spikes)
        down, across = np.tile(SIDES, (len(spikes[0]), 1)).T
        row, column = row + down, column + across
        quiet = np.pad(residuals.screen.predictor.plane(~residuals.screen.masked) & ~self.known, 1)
        hit, excess = quiet[row + 1, column + 1], np.zeros(len(row))
        excess[hit], sigma = residuals.of_samples(frame[hit], row[hit], column[hit])
        sigma[np.isinf(sigma)] = np.nan  # in a pixel that is not judged
        excess[hit] -= baseline[row[hit], column[hit]] * sigma
        hit[hit.copy()] = (excess * sign)[hit] > self.limits.spill * sigma
        hit &= ~hit.reshape(-1, 2)[:, ::-1].ravel()
        hit[hit.copy()] = (
            block.flags[frame[hit], row[hit], column[hit]] & (255 ^ Flag.UNIFORMITY) == 0
        )
        index = frame[hit], row[hit], column[hit]
        block.put(index, block.values[index] - excess[hit], Flag.PASSING_FAULT)
