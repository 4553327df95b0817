"""The detector of the field flight, with the small faults that a real one has everywhere."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..codes import Array, Defect, Flag
from .detector import Damage, Detector
from .faults import FIXED_CLASSES, FaultSizes, log_uniform, switch_states

EFFECTS = (
    "optics",
    "array",
    "stale",
    "nonlinearity",
    "banding",
    "wander",
    "onset",
    "levels",
    "cosmic",
)
UNTIDY = "untidy"  # an effect that comes only when it is named
ONSET = Flag.PASSING_FAULT | Flag.REPLACED  # the true flag; a cosmic hit has the first alone

_WANDER_SIGMA = (1.0, 5.0)
_WANDER_FRAMES = (10.0, 120.0)
_HIT_SIGMA = (15.0, 300.0)
_HIT_SPILLS = 0.6  # chance that a neighbour takes some of the charge
_UNTIDY_FRACTION = 0.005  # of the elements
_PAIRED = 0.3  # of those, whose neighbour switches with them
_SLOW = 0.3  # of those, which switch once or twice in a flight
_LEVEL_DRIFT = (0.15, 50.0)  # of the step, and the frames over which it drifts


class EffectSizes(NamedTuple):
    """The first three are in sigma. The rest are fractions of elements, blinkers or samples."""

    stale: float = 1.2
    nonlinearity: float = 1.5
    banding: float = 1.5
    wander: float = 0.03
    onset: float = 0.002
    levels: float = 1 / 3
    cosmic: float = 2e-5
    amplifiers: int = 4

    @classmethod
    def wide(cls, rng: np.random.Generator) -> EffectSizes:
        """Draw each size from half to twice its own, and 2 to 8 amplifiers."""
        *sizes, _ = cls() * log_uniform(0.5, 2, len(cls._fields), rng)
        return cls._make([*sizes, int(rng.integers(2, 9))])


def real_array(sizes: FaultSizes) -> FaultSizes:
    """Return the array of Harris et al., table II: 6.6 % bad, three quarters of them by noise."""
    return sizes._replace(
        fixed=0.066, classes=FIXED_CLASSES + (Defect.NOISY,) * 11, noise_scatter=0.3
    )


class FieldDetector(Detector):
    """A detector with the chosen `effects`. Each is the same whichever others are chosen.

    `references` are the (band, 1) radiances of the two black bodies, between which elements bow.
    """

    def __init__(
        self,
        centres: Array,
        samples: int,
        seed: int,
        faults: FaultSizes,
        *,
        effects: Collection[str],
        sizes: EffectSizes,
        references: tuple[Array, Array],
        lines: int,
    ) -> None:
        super().__init__(centres, samples, seed, faults)
        self._effects, self._sizes = effects, sizes
        self._references, self._lines = references, lines
        self.mask = self.faults.mask.copy()
        if UNTIDY in effects:
            own = np.random.default_rng([seed, 8])
            rows, columns = self._some_good(_UNTIDY_FRACTION, own)
            beside = np.minimum(columns + 1, samples - 1)
            paired = (own.random(len(rows)) < _PAIRED) & (self.mask[rows, beside] == 0)
            self._untidy = rows, columns, beside, paired * own.uniform(0.5, 1, len(rows))
            self.mask[rows, columns] = self.mask[rows[paired], beside[paired]] = Defect.BLINKING

    def _damage(self, rng: np.random.Generator, number: int, reference: bool) -> Damage:
        always = {
            "nonlinearity": self._nonlinearity,
            "levels": lambda own, fresh: self._levels(own, fresh, reference),
            "banding": self._banding,
            "cosmic": self._cosmic,
        }
        in_flight = {
            "stale": self._stale,
            "wander": self._wander,
            "onset": self._onset,
            UNTIDY: self._untidy_blinks,
        }
        steps = [super()._damage(rng, number, reference)]
        for name, make in {**always, **({} if reference else in_flight)}.items():
            if name in self._effects:
                # One generator for what belongs to the detector, and one for this recording.
                key = [self._seed, 7, (*EFFECTS, UNTIDY).index(name)]
                steps.append(make(*map(np.random.default_rng, (key, [*key, number + 1]))))

        def damage(counts: Array, radiance: Array, flags: Array) -> None:
            for step in steps:
                step(counts, radiance, flags)

        return damage

    def _some_good(self, fraction: float, rng: np.random.Generator) -> tuple[Array, ...]:
        return np.nonzero((rng.random(self.noise.shape) < fraction) & (self.faults.mask == 0))

    def _stale(self, own: np.random.Generator, _: np.random.Generator) -> Damage:
        moved = self._sizes.stale * own.standard_t(4, self.noise.shape) * self.noise
        return lambda counts, radiance, flags: np.add(counts, moved, out=counts)

    def _nonlinearity(self, own: np.random.Generator, _: np.random.Generator) -> Damage:
        bow = own.normal(0, self._sizes.nonlinearity, self.noise.shape) * self.noise
        bow[np.isin(self.faults.mask, (Defect.DEAD, Defect.HOT))] = 0
        cold, warm = self._references

        def damage(counts: Array, radiance: Array, flags: Array) -> None:
            between = (radiance - cold) / (warm - cold)
            counts += 4 * bow * between * (1 - between)

        return damage

    def _banding(self, _: np.random.Generator, fresh: np.random.Generator) -> Damage:
        count, samples = self._sizes.amplifiers, self.noise.shape[1]
        amplifier = np.arange(samples) * count // samples
        size = self._sizes.banding * np.median(self.noise)

        def damage(counts: Array, radiance: Array, flags: Array) -> None:
            counts += fresh.normal(0, size, (len(counts), 1, count))[..., amplifier]

        return damage

    def _wander(self, own: np.random.Generator, fresh: np.random.Generator) -> Damage:
        elements = self._some_good(self._sizes.wander, own)
        count = len(elements[0])
        size = own.uniform(*_WANDER_SIGMA, count) * self.noise[elements]
        memory = np.exp(-1 / log_uniform(*_WANDER_FRAMES, count, own))
        state = fresh.standard_normal(count)

        def damage(counts: Array, radiance: Array, flags: Array) -> None:
            for frame in counts:
                state[:] = memory * state + np.sqrt(1 - memory**2) * fresh.standard_normal(count)
                frame[elements] += size * state

        return damage

    def _onset(self, own: np.random.Generator, fresh: np.random.Generator) -> Damage:
        rows, columns = self._some_good(self._sizes.onset, own)
        wait = (own.uniform(0.1, 0.9, len(rows)) * self._lines).astype(int)
        dies = own.random(len(rows)) < 0.5
        factor = own.uniform(*self.faults.sizes.noise_factor, len(rows))
        noise = self.noise[rows, columns] * np.where(dies, 1, np.sqrt(factor**2 - 1))

        def damage(counts: Array, radiance: Array, flags: Array) -> None:
            frame, which = np.nonzero(np.arange(len(counts))[:, None] >= wait)
            at = frame, rows[which], columns[which]
            counts[at] = np.where(dies[which], self.offset[at[1:]], counts[at])
            counts[at] += fresh.normal(0, noise[which])
            flags[at] = ONSET
            wait[:] -= len(counts)

        return damage

    def _levels(
        self, own: np.random.Generator, fresh: np.random.Generator, reference: bool
    ) -> Damage:
        faults = self.faults
        chosen = np.flatnonzero(own.random(len(faults.step)) < self._sizes.levels)
        rows, columns = (index[chosen] for index in faults.blinkers)
        step, duty, run = (
            own.permutation(v)[chosen] for v in (faults.step, faults.duty, faults.run)
        )
        duty = np.where(faults.only_in_flight[chosen] & reference, 0, duty)
        state = fresh.random(len(chosen)) < duty

        def damage(counts: Array, radiance: Array, flags: Array) -> None:
            on = switch_states(state, duty, run, fresh.random((len(counts), len(chosen))))
            counts[:, rows, columns] += on * step * self.noise[rows, columns]
            flags[:, rows, columns] |= on * np.uint8(Flag.BLINK_REMOVED)

        return damage

    def _untidy_blinks(self, own: np.random.Generator, fresh: np.random.Generator) -> Damage:
        """Switches in mid-exposure, a level that drifts, rare switches, and pairs in step."""
        rows, columns, beside, fraction = self._untidy
        count, (drift, frames) = len(rows), _LEVEL_DRIFT
        step = log_uniform(*self.faults.sizes.step_sigma, count, own) * own.choice([-1, 1], count)
        step *= self.noise[rows, columns]
        duty, run = own.uniform(0.02, 0.4, count), log_uniform(2, 80, count, own)
        slow = own.random(count) < _SLOW
        duty[slow], run[slow] = 0.3, self._lines / 2
        state, level = fresh.random(count) < duty, fresh.standard_normal(count)
        memory = np.exp(-1 / frames)

        def damage(counts: Array, radiance: Array, flags: Array) -> None:
            for frame, marks in zip(counts, flags):
                before = state.copy()
                switch_states(state, duty, run, fresh.random((1, count)))
                exposed = np.where(state == before, state, fresh.random(count))
                level[:] = memory * level + np.sqrt(1 - memory**2) * fresh.standard_normal(count)
                for column, part in ((columns, exposed), (beside, exposed * fraction)):
                    frame[rows, column] += part * step * (1 + drift * level)
                    marks[rows, column] |= (part > 0) * np.uint8(Flag.BLINK_REMOVED)

        return damage

    def _cosmic(self, _: np.random.Generator, fresh: np.random.Generator) -> Damage:
        def damage(counts: Array, radiance: Array, flags: Array) -> None:
            count = fresh.poisson(self._sizes.cosmic * counts.size)
            hits = fresh.integers(counts.shape, size=(count, 3))
            size = log_uniform(*_HIT_SIGMA, count, fresh)
            ways = fresh.choice([(0, 0, 1), (0, 0, -1), (0, 1, 0), (0, -1, 0)], count)
            spills = fresh.random(count) < _HIT_SPILLS
            beside = np.clip(hits + ways, 0, np.subtract(counts.shape, 1))[spills]
            size = np.r_[size, (size * fresh.uniform(0.3, 0.8, count))[spills]]
            at = tuple(np.vstack([hits, beside]).T)
            counts[at] += size * self.noise[at[1:]]
            flags[at] = np.where(flags[at] & Flag.REPLACED, flags[at], Flag.PASSING_FAULT)

        return damage
