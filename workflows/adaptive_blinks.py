"""The adaptive repair of passing faults, window by window along the track."""

from __future__ import annotations

import numpy as np

from ..algorithms.block import Block
from ..algorithms.calibration.gain_offset import GainOffset
from ..algorithms.codes import Array, Defect, Flag, has
from ..algorithms.detect.fill_values import without_blanks
from ..algorithms.predict.residuals import Departures
from ..algorithms.predict.screen import Screen
from ..algorithms.predict.survey import FEWEST_FRAMES, survey
from ..algorithms.repair.blinks import (
    find_blinks,
    is_echoed,
    remove_blinks,
    series_levels,
    true_level,
)
from ..algorithms.repair.spatial_blinks import spatial_blinks
from ..engine.job import Job
from ..engine.sources import Source
from .scene import scene_sample

_LEAST_TRUE = 0.1  # share of the frames; a rarer level is the true one only in a known blinker


class BlinkRemover:
    """Learns from a sample of `source`, and then repairs any window of it."""

    def __init__(
        self, job: Job, source: Source, mask: Array, correction: GainOffset | None
    ) -> None:
        frames, self._dropouts = scene_sample(job, source, correction)
        self._evening = correction
        self._untrusted = has(mask, Defect.NEVER_TRUST) | source.ignored | np.isnan(frames).all(0)
        self._known = has(mask, Defect.BLINKING) & ~self._untrusted
        self._doubted = (mask != 0) & ~self._untrusted
        self._baseline = np.zeros(mask.shape, np.float32)
        self._model = None
        self._enough = source.shape[0] >= FEWEST_FRAMES
        if not self._enough:
            job.info(f"{source.name} has too few frames to look for blinks.")
            return
        model, departures = survey(
            frames, self._untrusted, self._doubted, job.each, unexamined=not mask.any()
        )
        if model is not None and departures is not None:
            self._learn_levels(departures)
            self._model = model.after(correction)
            self._screen = Screen(self._model, self._untrusted, self._doubted)

    def __call__(self, block: Block) -> Array:
        """Repair `block` in place. Return the (row, column) plane of the elements that blinked."""
        self._replace_dropouts(block)
        blinked = np.zeros(self._known.shape, bool)
        if not self._enough:
            return blinked
        if self._model is None:
            erratic = has(np.bitwise_or.reduce(block.flags), Flag.PASSING_FAULT)
            series, blinks = spatial_blinks(
                block.floats(), self._untrusted | erratic, self._evening
            )
        else:
            frames = without_blanks(block.floats(), self._dropouts.exempt, self._dropouts.ceiling)
            departures = self._screen(frames)
            series = departures.series(*np.nonzero(departures.suspects & ~departures.missing))
            del departures, frames
            element = series.rows, series.columns
            series.residuals[...] -= self._baseline[element][:, None]
            blinks = find_blinks(series, self._known[element])
        remove_blinks(block, series, blinks)
        blinked[series.rows, series.columns] = blinks.blinking
        return blinked

    def _learn_levels(self, departures: Departures) -> None:
        """Note the sample's blinkers, and the level that counts as true in each suspect.

        A steady offset is no blink. In raw counts the commonest level is the true one.
        """
        series = departures.series(*np.nonzero(departures.suspects & ~departures.missing))
        element = series.rows, series.columns
        known = self._known[element]
        fit, usual = series_levels(series, known)
        blinks = fit.fractions[:, 1] * series.residuals.shape[1] > 2.5
        common = fit.fractions[:, 1] > _LEAST_TRUE
        calibrated = ((blinks & common) | known) & (not departures.model.patterned)
        self._baseline[element] = np.where(calibrated, true_level(fit, usual), fit.values[:, 0])
        self._known[element] |= blinks & ~is_echoed(series, fit)
        self._doubted |= self._known

    def _replace_dropouts(self, block: Block) -> None:
        index, values = self._dropouts.find(block.floats(), self._untrusted)
        if not values.size:
            return
        if self._model is not None:
            lines, line = np.unique(index[0], return_inverse=True)
            frames = block.floats()[lines]
            frames[line, index[1], index[2]] = np.nan
            self._model.complete(frames, self._untrusted | self._doubted)
            spectral = frames[line, index[1], index[2]]
            values = np.where(np.isnan(spectral), values, spectral)
        block.put(index, values, Flag.PASSING_FAULT)
