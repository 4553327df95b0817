"""The form of every repair of fixed faults: a weighted sum of a frame's good samples."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..block import Block
from ..calibration.gain_offset import GainOffset
from ..codes import Array, Flag, has
from ..on_demand import sparse
from ..stats.robust import divide

# A masked sample that is itself no-data may lie in a no-data area. It gets a value only if more
# than this fraction of its donors' weight is on valid samples.
_VALID_FRACTION = 0.6
_LARGE_FRAME = 1 << 13  # elements


@dataclass(frozen=True)
class Fill:
    """Predicts the elements `targets`, flat indices into the plane, from the others.

    `weights` is (target, element). They act on readings after `correction`, if there is one. Where
    donors are unusable `complete`, if given, first writes values into such (frame, row, column)
    readings. Otherwise the remaining donors' weights are scaled up.
    """

    targets: Array
    weights: sparse.csr_matrix
    correction: GainOffset | None = None
    complete: Callable[[Array], None] | None = None
    bias: Array | None = None  # added to each target's sum

    @classmethod
    def of(cls, plane: tuple[int, ...], targets: Array, donors: Array, weights: Array) -> Fill:
        """Make a fill from (target, donor) arrays of flat indices and weights. -1 is no donor."""
        used = (donors >= 0) & (weights != 0)
        entries = weights[used].astype(np.float32), (np.nonzero(used)[0], donors[used])
        return cls(targets, sparse.csr_matrix(entries, (len(targets), plane[0] * plane[1])))

    def after(self, correction: GainOffset | None) -> Fill:
        """Return a fill that works on readings after `correction`, and gives readings."""
        return replace(self, correction=correction)

    def predict(self, frames: Array) -> Array:
        """Return (frame, target) values for (frame, row, column) floats, or NaN."""
        return self._predict(frames)[0]

    def repair(self, block: Block) -> Block:
        """Replace the targets in `block`, and flag those for which there is no donor."""
        if not self.targets.size:
            return block
        values, valid_fraction = self._predict(block.floats())
        flat = block.flat()
        index = np.arange(len(block))[:, None] * block.values[0].size + self.targets
        invalid = has(flat.flags[index], Flag.INVALID)
        done = np.isfinite(values) & (~invalid | (valid_fraction > _VALID_FRACTION))
        flat.put(index[done], values[done], Flag.REPLACED)
        flat.flags[index[~done & ~invalid]] |= Flag.UNREPAIRED
        return block

    @cached_property
    def _on_readings(self) -> tuple[sparse.coo_matrix, Array]:
        """The weights and the bias with the donors' correction folded in.

        In the order of the donors, their product with a frame reads it once from end to end.
        """
        bias = np.where(
            np.diff(self.weights.indptr) == 0, np.nan, 0 if self.bias is None else self.bias
        )
        if self.correction is None:
            return self.weights.tocsc().tocoo(), bias
        gain, offset = (plane.ravel() for plane in self.correction)
        weights = self.weights.copy()
        weights.data = weights.data * gain[weights.indices]
        return weights.tocsc().tocoo(), bias + self.weights @ offset.astype(np.float64)

    def _predict(self, frames: Array) -> tuple[Array, Array]:
        weights, bias = self._on_readings
        values, valid_fraction = _sums(weights, frames) + bias, np.ones((len(frames), 1))
        holed = np.flatnonzero(np.isnan(values[:, ~np.isnan(bias)]).any(1))
        if holed.size:
            valid_fraction = np.ones(values.shape)
            renewed, valid_fraction[holed] = self._without_gaps(frames[holed])
            values[holed] = np.where(np.isnan(values[holed]), renewed, values[holed])
        if self.correction is not None:
            values = self.correction.undo(values, np.unravel_index(self.targets, frames.shape[1:]))
        return values, valid_fraction

    def _without_gaps(self, frames: Array) -> tuple[Array, Array]:
        """Predict where donors are unusable. Also return the usable ones' part of the weight."""
        frames = frames if self.correction is None else self.correction.apply(frames)
        valid, size = (~np.isnan(frames)).astype(np.float32), abs(self.weights)
        valid_fraction = divide(_sums(size, valid), np.asarray(size.sum(1)).T, 0)
        if self.complete is None:
            total = _sums(self.weights, valid)
            values = divide(
                _sums(self.weights, np.nan_to_num(frames)), np.where(total > 0, total, 0)
            )
        else:
            self.complete(frames)
            values = np.where(np.diff(size.indptr) == 0, np.nan, _sums(self.weights, frames))
        return values + (0 if self.bias is None else self.bias), valid_fraction


def _sums(weights: sparse.spmatrix, frames: Array) -> Array:
    """Return (frame, target) sums. Large frames are taken one by one, which spares a transpose."""
    flat = frames.reshape(len(frames), -1)
    if flat.shape[1] < _LARGE_FRAME:
        return (weights @ flat.T).T
    return np.stack([weights @ frame for frame in flat])
