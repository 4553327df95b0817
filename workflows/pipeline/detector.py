"""A recording's detector model: fitted once to one sample, and then applied as stages."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from threading import Lock

import numpy as np

from ...algorithms.block import Block
from ...algorithms.calibration.gain_offset import GainOffset
from ...algorithms.codes import Array, Defect, Flag
from ...algorithms.evidence import Evidence
from ...algorithms.model import FEWEST_FRAMES, DetectorModel, characterise
from ...algorithms.repair.adaptive import adaptive_fill
from ...algorithms.repair.fill import Fill
from ...algorithms.repair.transients import TransientRemover
from ...engine.job import Job
from ...engine.sampling import frames_within, sample
from ...engine.sources import Source, Stage
from .calibrate import Calibration, calibrated
from .references import References
from .review import account_for_scene, account_for_transients, hot_if_saturated
from .staring import staring_mask
from .stripes import adaptive_stripes_mask

_SAMPLES = 1 << 22  # to learn from
_LEAST_FRAMES = 64  # enough to see a blinker's levels, unless that is over `_MOST_SAMPLES`
_MOST_SAMPLES = 1 << 24
_WINDOW_SAMPLES = 6_400_000
_SHARE = 0.06  # of the progress bar


class FittedDetector:
    """`source` is the recording after any calibration, and `mask` holds the faults known so far.

    Without calibration, two references still take the gains and offsets out of what is learnt.
    """

    def __init__(
        self,
        job: Job,
        source: Source,
        mask: Array,
        references: References | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        self._job, self.source, self.mask = job, source, mask
        self._recording = source
        self._correction: GainOffset | None = None
        self._blinkers = np.zeros(source.plane, np.uint16)
        kind = calibration.kind if calibration else "none"
        if references is None or (kind == "none" and not references.warm):
            return
        references.pair(f"CALIBRATION={kind}")
        self._references, self._calibration = references, calibration
        self._calibrate()
        pair = references.two_point
        if pair.blinking.any() and not source.staring:
            self._blinkers = pair.blinking * np.uint16(Defect.BLINKING)
            first = self._to_values
            if scene := self.model.blinker_levels(pair.blinking, first, source.shape[0]):
                pair.settle(scene)
                self._calibrate()
                self.model.recalibrate(first, self._to_values)

    def _calibrate(self) -> None:
        job, source, calibration = self._job, self._recording, self._calibration
        response = self._references.two_point.response(self.mask)
        if calibration is None or calibration.kind == "none":
            self._to_values = self._correction = response.to_flat(staring=source.staring)
        else:
            self._to_values = calibration.gain_offset(response, source)
            self.source = calibrated(
                job, source, self._to_values, calibration.kind, self._references
            )

    @cached_property
    def model(self) -> DetectorModel:
        """The model, fitted when it is first needed."""
        job, source = self._job, self.source
        least = 4 if source.staring else frames_within(source, _MOST_SAMPLES, 4, _LEAST_FRAMES)
        frames = sample(job, source, frames_within(source, _SAMPLES, least), _SHARE).frames
        return characterise(
            frames,
            self.mask | self._blinkers,
            source.ignored,
            job.limits,
            staring=source.staring,
            correction=self._correction,
            each=job.each,
        )

    def scene_faults(self) -> Array:
        """Return the mask of the faults that the scene shows."""
        job, source = self._job, self.source
        if self._correction is not None:
            source = corrected(source, self._correction)
        if source.staring:
            return staring_mask(job, source, self.mask, self._recording)
        model = self.model
        account_for_scene(job, source, model)
        found = job.ledger.enter(hot_if_saturated(model.evidence, self._recording))
        if len(model.frames) < FEWEST_FRAMES:
            job.info(
                f"{source.name} has too few frames to tell faults from the scene's own detail."
            )
        elif model.findings is None:

            def hide_dropouts(block: Block) -> Block:
                block.flags[model.dropouts.find(block.floats())[0]] |= Flag.INVALID
                return block

            source = Stage(self.source, hide_dropouts, window=self._window)
            if self._correction is not None:
                source = corrected(source, self._correction)
            return found | adaptive_stripes_mask(job, source, self.mask | model.found)
        return found

    def fill(self, wanted: Array, mended: Array | bool = False) -> Fill:
        """Return the adaptive fill of some elements, and report its expected error.

        Elements that were `mended` before it may serve it.
        """
        fill, error = adaptive_fill(
            self.model, wanted, self.mask != 0, mended, staring=self.source.staring
        )
        if np.isfinite(error):
            self._job.results["EXPECTED_ERROR"] = error
            self._job.note(
                f"On {self.model.held_out.sum():,} held-out good elements the repair errs by "
                f"{error:.3g} RMS, their own noise included."
            )
        return fill

    @property
    def correction(self) -> GainOffset | None:
        """What takes the gains and offsets out of uncalibrated counts, given two references."""
        return self._correction

    def without_transients(self, rescaled: Source | None = None) -> tuple[Source, Array]:
        """Return the source without its blinks, spikes and dropouts, and a mask that is complete
        once that has been read. `rescaled` is the source with its miscalibrated elements mended.
        """
        account_for_transients(self._job, self.source, self.model)
        if self.source.shape[0] < FEWEST_FRAMES:
            self._job.info(f"{self.source.name} has too few frames to look for blinks.")
        remove = TransientRemover(self.model, self.mask, rescaled=rescaled is not None)
        return marking_blinkers(self._job, rescaled or self.source, remove, self.mask, self._window)

    @property
    def _window(self) -> int:
        return frames_within(self.source, _WINDOW_SAMPLES, 64, 256)


def corrected(source: Source, correction: GainOffset) -> Source:
    """Return `source` as floats without its gains and offsets."""

    def treat(block: Block) -> Block:
        return Block(correction.apply(block.floats()), block.flags)

    return Stage(source, treat, info=source.info.with_meaning("f4"))


def marking_blinkers(
    job: Job,
    source: Source,
    remove: Callable[[Block], Evidence],
    mask: Array,
    window: int | None = None,
) -> tuple[Source, Array]:
    """Return `source` after `remove`, and a copy of `mask` that gains the elements it returns."""
    found, lock = mask.copy(), Lock()
    spared = job.ledger.spared(mask)
    rows, columns = np.nonzero(spared)
    kept = slice(None), rows, columns

    def treat(block: Block) -> Block:
        values, flags = block.values[kept], block.flags[kept]
        blinked = job.ledger.enter(remove(block) & ~spared)
        block.values[kept], block.flags[kept] = values, flags
        with lock:
            found[:] |= blinked
        return block

    return source if spared.all() else Stage(source, treat, window=window), found
