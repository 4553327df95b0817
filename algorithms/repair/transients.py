"""The repair of faults that come and go: dropouts, blinks and spikes."""

from __future__ import annotations

import threading

import numpy as np

from ..block import Block
from ..codes import Array, Defect, Flag, has, only_blinking
from ..evidence import Evidence
from ..model import FEWEST_FRAMES, DetectorModel
from ..predict.screen import Residuals, Screen
from ..rts.blinks import find_blinks
from ..rts.column_blinks import column_blinks

_ADJACENT = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])


class TransientRemover:
    """Applies a model to windows of consecutive frames, in any order and from any thread.

    It repairs dropouts, blinks and spikes. The elements in `mask` are known to be faulty, and
    its miscalibrated ones may have been `rescaled` since the model was fitted. With a
    `wander_flag`, which may be 0, it takes out slow wander too.
    """

    def __init__(
        self, model: DetectorModel, mask: Array, *, rescaled: bool, wander_flag: int | None = None
    ) -> None:
        self._model, self._memory, self._wander_flag = model, threading.local(), wander_flag
        self._masked = model.masked | has(mask | model.found, Defect.NEVER_TRUST)
        self._candidates = model.candidates & ~self._masked
        self._known = only_blinking(mask | model.found)
        self._predictor = model.predictor and model.predictor.after(model.correction)
        self._screen = None
        if self._predictor and model.findings:
            self._roads = model.findings.roads
            self._baseline = model.findings.baseline.copy()
            self._baseline[has(mask, Defect.MISCALIBRATED) & rescaled] = 0
            self._screen = Screen(
                self._predictor, self._masked, self._candidates, model.limits, model.findings.noise
            )

    def __call__(self, block: Block) -> Evidence:
        """Repair `block` in place. Return the evidence on the elements that blinked."""
        model, correction = self._model, self._model.correction
        frames = self._without_dropouts(block)
        if min(len(model.frames), len(frames)) < FEWEST_FRAMES:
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
        frames = model.dropouts.measured(frames)
        if getattr(self._memory, "products", np.empty(0)).size < frames.size:
            self._memory.products = np.empty(frames.size, np.float32)  # fresh pages are slow
        residuals = self._screen(frames, out=self._memory.products)
        series = residuals.series(
            (residuals.varying > 1) | (self._known & (residuals.varying > 0.2))
        ).without_shared(model.limits)
        at = series.rows, series.columns
        series.residuals[...] -= self._baseline[at][:, None]
        blinks = find_blinks(series, self._known[at], model.limits, on_road=self._roads[at[1]])
        blinked = blinks.remove(block)
        self._remove_spill(block, residuals, *blinks.spikes())
        if self._wander_flag is not None:
            blinks.remove_wander(block, self._wander_flag)
        return blinked

    def _remove_spill(self, block: Block, residuals: Residuals, *spikes: Array) -> None:
        """A cosmic ray spills charge into the elements beside it, where less evidence is enough.

        It does so to one side. What shows on two opposite sides was spread by the optics.
        """
        frame, row, column, sign = (np.repeat(each, len(_ADJACENT)) for each in spikes)
        down, across = np.tile(_ADJACENT, (len(spikes[0]), 1)).T
        row, column = row + down, column + across
        quiet = np.pad(residuals.screen.predictor.plane(~residuals.screen.masked) & ~self._known, 1)
        hit, excess = quiet[row + 1, column + 1], np.zeros(len(row))
        excess[hit], sigma = residuals.of_samples(frame[hit], row[hit], column[hit])
        excess[hit] -= self._baseline[row[hit], column[hit]] * sigma
        hit[hit.copy()] = (excess * sign)[hit] > self._model.limits.separation * sigma
        hit &= ~hit.reshape(-1, 2)[:, ::-1].ravel()
        hit[hit.copy()] = (
            block.flags[frame[hit], row[hit], column[hit]] & (255 ^ Flag.UNIFORMITY) == 0
        )
        index = frame[hit], row[hit], column[hit]
        block.put(index, block.values[index] - excess[hit], Flag.PASSING_FAULT)

    def _without_dropouts(self, block: Block) -> Array:
        """Replace the dropouts, from the pixel's other bands where possible. Return the floats."""
        frames = block.floats()
        index, values = self._model.dropouts.find(frames, self._masked)
        if not values.size:
            return frames
        if self._screen is not None:
            lines, line = np.unique(index[0], return_inverse=True)
            some = self._model.dropouts.measured(frames[lines])
            some[line, index[1], index[2]] = np.nan
            self._screen.predictor.complete(some, self._masked | self._candidates)
            spectral = some[line, index[1], index[2]]
            values = np.where(np.isnan(spectral), values, spectral)
            # Dark ground that is clipped has the same value, but the other bands predict no more.
            noise = self._screen.sigma[index[1:]]
            fell = ~(spectral - frames[index] < self._model.limits.spike * noise)
            index, values = tuple(axis[fell] for axis in index), values[fell]
        block.put(index, values, Flag.PASSING_FAULT)
        return block.floats()
