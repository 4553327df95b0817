"""The repair of just those frames in which a flickering element is off its baseline."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..block import Block
from ..codes import Array, Defect, Flag, has
from ..detect.flicker import Flicker
from ..rts.baseline import log_odds, quiet_level, with_array_priors
from ..rts.levels import Levels
from ..rts.states import decode
from ..stats import robust
from ..stats.gain_offset import GainOffset
from ..thresholds import Thresholds

_LEAST_FRAMES = 3  # at a level, for its step to be known
_LARGEST_STEP = 1e5  # sigma; beside a larger one float32 loses the measurement
_MOST_STRAYS = 0.025  # of the frames; a few samples off all fixed levels are sharp targets


class Repairs(NamedTuple):
    """What to do to the flat `elements`. `flags`, `steps` and `predicted` are (frame, element).

    A sample's flag says whether it stays (0), loses its step, or gives way to the prediction.
    `kinds` is each element's `Defect`, or 0 if the mask has it as never to be trusted.
    """

    elements: Array
    flags: Array
    steps: Array
    predicted: Array
    kinds: Array

    @classmethod
    def of(cls, found: Flicker | None, mask: Array, limits: Thresholds) -> Repairs:
        """Judge each frame of the elements that were `found`."""
        if found is None:
            nothing = np.zeros((0, 0), np.uint8)
            return cls(np.zeros(0, int), nothing, nothing, nothing, np.zeros(0, np.uint16))
        masked = has(mask.take(found.elements), Defect.NEVER_TRUST)
        baseline, steps, stray = _states(found, limits)
        # These have no baseline to go by. One that the mask lists may have been repaired already.
        broken, blind = (found.blind | masked)[:, None], found.blind & ~masked
        excess = found.residuals - np.where(broken, 0, baseline)
        evident = np.abs(excess) > limits.jump * np.hypot(found.error, found.offset_error[:, None])
        flags = np.select(
            [np.isnan(excess), broken & (evident | blind[:, None]), broken, steps != 0, stray],
            np.array([0, Flag.REPLACED, 0, Flag.BLINK_REMOVED, Flag.PASSING_FAULT], np.uint8),
        ).astype(np.uint8)
        hot = np.nansum(excess, 1) > 0
        kinds = np.select([blind & hot, blind, ~masked], [Defect.HOT, Defect.DEAD, Defect.BLINKING])
        noise, used = found.noise[:, None], flags.any(1)
        predicted = found.predicted + np.where(broken, 0, baseline) * noise
        flags, steps, predicted = (
            each[used].T.copy() for each in (flags, steps * noise, predicted)
        )
        return cls(found.elements[used], flags, steps, predicted, kinds[used].astype(np.uint16))

    def expanded(self, judged: Array) -> Repairs:
        """Return the repairs for more frames, of which these were the `judged`. The others stay."""
        if judged.all() or not self.elements.size:
            return self
        frame = np.maximum(np.cumsum(judged) - 1, 0)
        return self._replace(
            flags=self.flags[frame] * judged[:, None],
            steps=self.steps[frame],
            predicted=self.predicted[frame],
        )

    def before(self, correction: GainOffset | None) -> Repairs:
        """Return for the readings these repairs of the values after `correction`."""
        if correction is None:
            return self
        gain, offset = (plane.take(self.elements) for plane in correction)
        return self._replace(steps=self.steps / gain, predicted=(self.predicted - offset) / gain)

    def apply(self, block: Block, first: int) -> None:
        """Repair `block`, whose first frame is number `first` of the stretch."""
        chosen, flat = np.s_[first : first + len(block)], block.flat()
        flags = self.flags[chosen]
        wrong = flags != 0
        index = (np.arange(len(flags))[:, None] * block.values[0].size + self.elements)[wrong]
        flags, steps, predicted = (
            flags[wrong],
            self.steps[chosen][wrong],
            self.predicted[chosen][wrong],
        )
        # A saturated reading has lost its measurement, and may be a target's unless it is too high.
        saturated, values = has(flat.flags[index], Flag.INVALID), flat.values[index]
        flags[saturated & (flags == Flag.BLINK_REMOVED)] = Flag.PASSING_FAULT
        flags[saturated & (values < predicted)] = 0
        values = np.where(flags == Flag.BLINK_REMOVED, values - steps, predicted)
        for flag in (Flag.REPLACED, Flag.BLINK_REMOVED, Flag.PASSING_FAULT):
            flat.put(index[flags == flag], values[flags == flag], int(flag))


def _states(found: Flicker, limits: Thresholds) -> tuple[Array, Array, Array]:
    """Return each sample's baseline, its step or 0, and whether it is stray."""
    series, calm = found.residuals - found.wander, found.calm
    # A rare level between two others is a switch in mid-exposure.
    values = np.where(found.fractions > 0, found.values, np.nan)
    low, high = (extreme.reduce(values, 1, keepdims=True) for extreme in (np.fmin, np.fmax))
    rare = (values > low) & (values < high) & (found.fractions < limits.quiet)
    fractions = np.where(rare, 0, found.fractions)
    regular = (found.width < limits.noisy) & (fractions[:, 1] > 0)
    # Nor can such a level be the baseline, unless it is as common as an outer one.
    outer = np.where((values == low) | (values == high), fractions, 1).min(1, keepdims=True)
    odds = log_odds(
        fractions * (fractions >= outer), values / found.offset_error[:, None], rarity=0.5
    )
    odds = with_array_priors(np.where(regular[:, None], odds, -np.inf), values, fractions)
    baseline = np.take_along_axis(found.values, odds.argmax(1)[:, None], 1)
    fractions[(fractions * calm.sum(1)[:, None] < _LEAST_FRAMES - 0.5) & (values != baseline)] = 0
    regular &= fractions[:, 0] > 0
    width, steps = np.maximum(found.width, 1)[:, None], np.zeros(series.shape)

    loose = np.where(calm, series, np.nan)[~regular]
    level, peak = quiet_level(loose, found.offset_error[~regular], limits.quiet)
    # Without a quiet state an element is merely noisy, and only its outliers are wrong.
    baseline[~regular, 0] = np.where(peak > 0, level, robust.median(loose))
    loose -= baseline[~regular]
    loose[(peak[:, None] > 0) & (np.abs(loose) > limits.jump)] = np.nan
    width[~regular, 0] = np.fmax(robust.sigma(loose, centre=0), 1)

    error = np.sqrt(found.error**2 + width**2 - 1)
    if regular.any():
        levels = Levels(found.values, fractions, width[:, 0]).take(regular)
        state = decode(series[regular], (error / width)[regular], levels)
        steps[regular] = np.take_along_axis(levels.values, state, 1) - baseline[regular]
    excess = series - baseline
    off = np.abs(excess) / error
    stray = ~(np.abs(excess - steps) < limits.jump * error)
    # A miss harms less than a lost target.
    steps[stray | ~(off > 2.5) | (np.abs(steps) < np.fmin((high - low) / 2, limits.jump))] = 0
    stray &= off > limits.jump
    irregular = ~regular | ((stray & calm).sum(1) > _MOST_STRAYS * calm.sum(1))
    between = calm & (series > low) & (series < high)
    huge = np.abs(steps) > _LARGEST_STEP
    stray = (stray & (irregular[:, None] | between)) | huge
    return baseline + found.wander, np.where(huge, 0, steps), stray
