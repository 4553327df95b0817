"""The repair of faults that come and go: dropouts, blinks and spikes."""

from __future__ import annotations

import threading

import numpy as np

from ..block import Block
from ..codes import Array, Defect, Flag, has, only_blinking
from ..detect.fill_values import without_blanks
from ..evidence import Evidence
from ..model import FEWEST_FRAMES, DetectorModel
from ..predict.screen import Screen
from ..rts.blinks import find_blinks
from ..rts.column_blinks import column_blinks


class TransientRemover:
    """Applies a model to windows of consecutive frames, in any order and from any thread.

    It repairs dropouts, blinks and spikes. The elements in `mask` are known to be faulty, and
    its miscalibrated ones may have been `rescaled` since the model was fitted.
    """

    def __init__(self, model: DetectorModel, mask: Array, *, rescaled: bool) -> None:
        self._model, self._memory = model, threading.local()
        self._masked = model.masked | has(mask | model.found, Defect.NEVER_TRUST)
        self._candidates = model.candidates & ~self._masked
        self._known = only_blinking(mask | model.found)
        self._predictor = model.predictor and model.predictor.after(model.correction)
        self._screen = None
        if self._predictor and model.findings:
            self._baseline = model.findings.baseline.copy()
            self._baseline[has(mask, Defect.MISCALIBRATED) & rescaled] = 0
            self._screen = Screen(
                self._predictor, self._masked, self._candidates, model.limits, model.findings.noise
            )

    def __call__(self, block: Block) -> Evidence:
        """Repair `block` in place. Return the evidence on the elements that blinked."""
        model, correction = self._model, self._model.correction
        frames = self._without_dropouts(block)
        if len(model.frames) < FEWEST_FRAMES:
            return Evidence(self._known.shape)
        if self._screen is None:
            erratic = has(np.bitwise_or.reduce(block.flags), Flag.PASSING_FAULT)
            values = np.where(
                self._masked | erratic,
                np.nan,
                frames if correction is None else correction.apply(frames),
            )
            gain = np.ones(erratic.shape) if correction is None else correction.gain
            return column_blinks(values, gain, model.limits).remove(block)
        frames = without_blanks(frames, model.dropouts.exempt, model.dropouts.ceiling)
        if getattr(self._memory, "products", np.empty(0)).size < frames.size:
            self._memory.products = np.empty(frames.size, np.float32)  # fresh pages are slow
        residuals = self._screen(frames, out=self._memory.products)
        series = residuals.series(
            (residuals.varying > 1) | (self._known & (residuals.varying > 0.2))
        ).without_shared(model.limits)
        at = series.rows, series.columns
        series.residuals[...] -= self._baseline[at][:, None]
        return find_blinks(series, self._known[at], model.limits).remove(block)

    def _without_dropouts(self, block: Block) -> Array:
        """Replace the dropouts, from the pixel's other bands where possible. Return the floats."""
        frames = block.floats()
        index, values = self._model.dropouts.find(frames, self._masked)
        if not values.size:
            return frames
        if self._screen is not None:
            lines, line = np.unique(index[0], return_inverse=True)
            some = frames[lines]
            some[line, index[1], index[2]] = np.nan
            self._screen.predictor.complete(some, self._masked | self._candidates)
            spectral = some[line, index[1], index[2]]
            values = np.where(np.isnan(spectral), values, spectral)
        block.put(index, values, Flag.PASSING_FAULT)
        return block.floats()
