"""The repair of miscalibrated elements. A mask holds no gains, so the scene must tell them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..block import Block
from ..codes import Array, Flag, Mapper, has
from ..detect.rescaling import fit_rescaling, neighbours
from ..detect.survey import Scene
from ..kind import Kind
from ..stats.gain_offset import GainOffset
from ..stats.interpolation import places
from .fill import Fill

_FITTED_SAMPLES = 1 << 18  # at a time


class Rescaler(NamedTuple):
    """Undoes the `gain` and the `offset` of some elements."""

    rows: Array
    columns: Array
    gain: Array
    offset: Array

    def plane(self, shape: tuple[int, ...]) -> Array:
        """Tell which elements of a (row, column) plane are rescaled."""
        plane = np.zeros(shape, bool)
        plane[self.rows, self.columns] = True
        return plane

    def before(self, flat: GainOffset | None) -> Rescaler:
        """Return the same for readings as they are before `flat`."""
        if flat is None:
            return self
        gain, offset = (plane[self.rows, self.columns] for plane in flat)
        return self._replace(offset=(self.offset + (self.gain - 1) * offset) / gain)

    def repair(self, block: Block) -> None:
        """Rescale in place."""
        rows, columns = self.rows, self.columns
        usable = ~has(block.flags[:, rows, columns], Flag.UNUSABLE)
        frame, target = places(usable)
        values = ((block.values[:, rows, columns] - self.offset) / self.gain)[usable]
        block.adjust((frame, rows[target], columns[target]), values, Flag.RESCALED)


def fit_rescaler(
    scene: Scene, miscalibrated: Array, excluded: Array, reference: Fill, each: Mapper
) -> Rescaler:
    """Measure the gains and offsets of the elements `miscalibrated`, which `reference` predicts.

    They are compared with no element `excluded`. Those that it would not mend are left out.
    """
    frames, (rows, columns) = scene.frames, np.nonzero(miscalibrated)
    order = np.argsort(reference.targets)
    among = order[np.searchsorted(reference.targets[order], np.flatnonzero(miscalibrated))]
    predicted, beside = reference.predict(frames)[:, among], neighbours(excluded, (rows, columns))

    def fit(elements: Array, *, pooled: bool) -> Array:
        """Return (2, element) gains and offsets, NaN where they do not mend the element."""
        row, column = rows[elements], columns[elements]
        others = np.where(beside[elements].T < 0, np.nan, frames[:, row, beside[elements].T])
        series = np.hstack([frames[:, None, row, column], predicted[:, None, elements], others]).T
        if pooled:
            series = series.transpose(1, 2, 0).reshape(1, series.shape[1], -1)
        found = fit_rescaling(series[:, 0], series[:, 1], series[:, 2:], scene.limits)
        return np.where(found.mends(scene.limits), [found.gain, found.offset], np.nan)

    gain, offset = fitted = np.full((2, len(rows)), np.nan)
    # A still scene tells nothing about one element, but a whole column shares its readout.
    whole = excluded.all(0) & miscalibrated.any(0) & (scene.kind is Kind.FRAMES)
    for column in np.flatnonzero(whole):
        fitted[:, columns == column] = fit(columns == column, pooled=True)
    single, step = np.flatnonzero(~whole[columns]), max(1, _FITTED_SAMPLES // len(frames))
    parts = [single[at : at + step] for at in range(0, len(single), step)]
    for part, found in zip(parts, each(lambda part: fit(part, pooled=False), parts)):
        fitted[:, part] = found
    mended = ~np.isnan(gain)
    return Rescaler(rows[mended], columns[mended], gain[mended], offset[mended])
