"""The form of every repair of fixed faults: a weighted sum of a frame's good samples."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..block import Block
from ..codes import Array, Flag, has
from ..robust import divide
from ..scaling import Scaling

# A masked sample that is itself no-data may lie in a no-data area. It gets a value only if more
# than this share of its donors' weight is on valid samples.
_VALID_SHARE = 0.6


@dataclass(frozen=True)
class Fill:
    """Predicts the elements `targets`, flat indices into the plane, from the others.

    `weights` is (target, element). They act on readings after `scaling`, if there is one. Where
    donors are unusable `complete`, if given, first writes values into such (frame, row, column)
    readings. Otherwise the remaining donors' weights are scaled up.
    """

    targets: Array
    weights: sparse.csr_matrix
    scaling: Scaling | None = None
    complete: Callable[[Array], None] | None = None
    bias: Array | None = None  # added to each target's sum

    @classmethod
    def of(cls, plane: tuple[int, ...], targets: Array, donors: Array, weights: Array) -> Fill:
        """Make a fill from (target, donor) arrays of flat indices and weights. -1 is no donor."""
        used = (donors >= 0) & (weights != 0)
        entries = weights[used].astype(np.float32), (np.nonzero(used)[0], donors[used])
        return cls(targets, sparse.csr_matrix(entries, (len(targets), plane[0] * plane[1])))

    def evened(self, scaling: Scaling | None) -> Fill:
        """Return a fill that works on readings after `scaling`, and gives readings."""
        return replace(self, scaling=scaling)

    def predict(self, frames: Array) -> Array:
        """Return (frame, target) values for (frame, row, column) floats, or NaN."""
        return self._predict(frames)[0]

    def repair(self, block: Block) -> Block:
        """Replace the targets in `block`, and flag those for which there is no donor."""
        if not self.targets.size:
            return block
        values, valid_share = self._predict(block.floats())
        rows, columns = np.unravel_index(self.targets, block.values.shape[1:])
        invalid = has(block.flags[:, rows, columns], Flag.INVALID)
        done = np.isfinite(values) & (~invalid | (valid_share > _VALID_SHARE))
        frame, target = np.nonzero(done)
        block.put((frame, rows[target], columns[target]), values[done], Flag.REPLACED)
        frame, target = np.nonzero(~done & ~invalid)
        block.flags[frame, rows[target], columns[target]] |= Flag.UNREPAIRED
        return block

    @cached_property
    def _donors(self) -> tuple[Array, sparse.csr_matrix]:
        """The elements that serve as donors, and the weights on those alone."""
        used = np.unique(self.weights.indices)
        return used, self.weights[:, used]

    def _gather(self, frames: Array) -> Array:
        return frames.reshape(len(frames), -1).T[self._donors[0]]

    def _predict(self, frames: Array) -> tuple[Array, Array]:
        used, weights = self._donors
        donors = self._gather(frames)
        if self.scaling is not None:
            donors *= self.scaling.gain.reshape(-1, 1)[used]
            donors += self.scaling.offset.reshape(-1, 1)[used]
        values, valid_share = weights @ donors, np.ones((1, 1))
        if np.isnan(values).any():
            valid = ~np.isnan(donors)
            size = abs(weights)
            valid_share = divide(size @ valid, np.asarray(size.sum(1)), 0)
            if self.complete is None:
                total = weights @ valid * (valid_share > 0)
                renewed = divide(weights @ np.nan_to_num(donors), np.where(total > 0, total, 0))
            else:
                whole = frames.copy() if self.scaling is None else self.scaling.apply(frames)
                self.complete(whole)
                renewed = weights @ self._gather(whole)
            values = np.where(np.isnan(values), renewed, values)
        values[np.diff(weights.indptr) == 0] = np.nan
        if self.bias is not None:
            values = values + self.bias[:, None]
        if self.scaling is None:
            return values.T, valid_share.T
        elements = np.unravel_index(self.targets, frames.shape[1:])
        return self.scaling.undo(values.T, elements), valid_share.T
