"""The detector model, and `apply`, which takes a window of readings to its cleaned values."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..block import Block
from ..calibration.calibrator import Calibrator
from ..codes import Array
from ..evidence import Evidence
from ..kind import Kind
from ..repair.fill import Fill
from ..repair.rescaler import Rescaler
from ..repair.transients import Transients
from ..stats.gain_offset import GainOffset, scaled
from ..thresholds import Thresholds
from ..uncertainty.sigma import ErrorBars
from ..uniformity.corrector import Uniformity
from ..validity.samples import Validity, flagged_meanwhile


@dataclass(frozen=True)
class DetectorModel:
    """What is known of a detector. The arrays are (row, column) planes, and a step may be None.

    `mask` holds the faults. The readings of the elements `masked` tell nothing, and those `kept`
    are never changed. Unless it is `searching`, the model repairs no fault outside its mask.
    Counts that stay counts have no `calibrator`, but are compared after the correction `flat`.
    """

    kind: Kind
    limits: Thresholds
    mask: Array
    masked: Array
    kept: Array
    searching: bool
    calibrator: Calibrator | None = None
    flat: GainOffset | None = None
    validity: Validity | None = None
    uniformity: Uniformity | None = None
    rescaler: Rescaler | None = None
    transients: Transients | None = None
    fill: Fill | None = None
    errors: ErrorBars | None = None

    @property
    def to_values(self) -> GainOffset | None:
        """What makes the good elements' counts alike, as far as references tell."""
        return self.flat if self.calibrator is None else self.calibrator.to_values

    def without_repairs(self) -> DetectorModel:
        """Return the model that only calibrates, and corrects the non-uniformity."""
        return replace(self, rescaler=None, transients=None, fill=None, errors=None)

    def status(self, block: Block, fresh: Array) -> Array:
        """Return the `Status` of consecutive readings. A frozen frame has that of its original."""
        if self.validity is None:
            return np.zeros(block.values.shape, np.uint8)
        if fresh[1:].all():
            # Whole counts are quicker to search as they are, if none has to be NaN.
            is_plain = (
                block.values.itemsize == 2 and self.kind is Kind.CUBE and not block.holds(255)
            )
            frames = block.values if is_plain else block.measured()
            return self.validity.judge(frames, self.masked, self.kind, self.limits)
        fresh = np.r_[True, fresh[1:]]
        return self.status(block[fresh], fresh[fresh])[fresh.cumsum() - 1]

    def corrected(self, block: Block, numbers: Array) -> Block:
        """Return the frames of those `numbers` calibrated and made uniform. `block` is used up."""
        if self.calibrator is not None:
            block = self.calibrator.apply(block)
        if self.uniformity is not None:
            self.uniformity.correct(block, numbers, self.flat)
        return block

    def comparable(self, block: Block, numbers: Array) -> Array:
        """Return floats in which all good elements read alike, NaN where they are unusable."""
        return scaled(self.flat, self.corrected(block.copy(), numbers).floats())


def apply(
    model: DetectorModel, block: Block, first_frame: int, fresh: Array
) -> tuple[Block, Evidence]:
    """Clean a window of consecutive readings, from number `first_frame` on. `block` is used up.

    Frames that are not `fresh` are frozen copies of the one before. Return the values with their
    flags and sigma, and the evidence on the elements that blinked. Any thread may call it.
    """
    blinked, found = Evidence(model.mask.shape), None
    status = model.status(block, fresh)
    # What is no measurement is neither corrected nor relied on. All steps share these flags.
    with flagged_meanwhile(block.flags, status, keep_fill=model.calibrator is not None):
        block = model.corrected(block, first_frame + np.arange(len(block)))
        unrepaired = block if model.errors is None else block.copy()
        if model.rescaler is not None:
            model.rescaler.repair(block)
        # The transients go before the fill, so that no blink enters it.
        if model.transients is not None and fresh.any():
            with block.only(fresh) as window:
                own = status if fresh.all() else status[fresh]
                blinked, found = model.transients.repair(window, own)
        if model.fill is not None:
            model.fill.repair(block, calibrated=model.calibrator is not None)
    if model.errors is not None:
        found = found if fresh.all() else None
        block.sigma = model.errors.sigma(unrepaired, block, fresh, fill=model.fill, found=found)
    return block, blinked
