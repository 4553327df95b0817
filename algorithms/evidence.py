"""Why elements are marked. A test returns what it measured, and the mask follows from that."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .codes import Array

_ROW = np.dtype(
    {
        "names": ["element", "code", "test", "unit", "value", "limit"],
        "formats": ["i8", "u2", "O", "O", "f8", "f8"],
    }
)


class Measure(NamedTuple):
    """What a test measures, by the name and in the unit that users read."""

    test: str
    unit: str

    def above(self, value: Array, limit: Array | float) -> Outcome:
        """Fail the elements whose value is above the limit."""
        return Outcome(self, value, limit, value > limit)

    def below(self, value: Array, limit: Array | float) -> Outcome:
        """Fail the elements whose value is below the limit."""
        return Outcome(self, value, limit, value < limit)

    def beyond(self, value: Array, limit: Array | float) -> Outcome:
        """Fail the elements whose value is further from 0 than the limit, which takes its sign."""
        return Outcome(self, value, np.copysign(limit, value), np.abs(value) > limit)


@dataclass(frozen=True)
class Outcome:
    """One test of an array of elements. `outcome & where` lets those elsewhere pass."""

    measure: Measure
    value: Array | float
    limit: Array | float
    failed: Array

    def __and__(self, where: Array | bool) -> Outcome:
        return replace(self, failed=self.failed & where)


@dataclass(frozen=True)
class Evidence:
    """A row for each test that an element failed, the most telling first.

    A row's `element` is a flat index into `shape`, and its `code` the class that it speaks for.
    """

    shape: tuple[int, ...]
    rows: Array

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> Evidence:
        """Return the evidence of elements that are all good."""
        return cls(shape, np.zeros(0, _ROW))

    @property
    def mask(self) -> Array:
        """Each element's class, which is that of its first row."""
        elements, first = np.unique(self.rows["element"], return_index=True)
        mask = np.zeros(self.shape, np.uint16)
        mask.flat[elements] = self.rows["code"][first]
        return mask

    def __add__(self, other: Evidence) -> Evidence:
        return replace(self, rows=np.concatenate([self.rows, other.rows]))

    def __and__(self, where: Array | bool) -> Evidence:
        chosen = np.broadcast_to(where, self.shape).flat[self.rows["element"]]
        return replace(self, rows=self.rows[chosen])

    def placed(self, index: tuple[Array | int, ...], shape: tuple[int, ...]) -> Evidence:
        """Return the evidence of a list of elements that lie at `index` in an array of `shape`."""
        rows = self.rows.copy()
        rows["element"] = np.ravel_multi_index(np.broadcast_arrays(*index), shape)[rows["element"]]
        return Evidence(shape, rows)

    def reclassed(self, codes: Array) -> Evidence:
        """Return the same rows under the classes in the array `codes`, and none where that is 0."""
        rows = self.rows.copy()
        rows["code"] = codes.flat[rows["element"]]
        return replace(self, rows=rows[rows["code"] != 0])

    def strongest(self) -> Evidence:
        """Keep the row furthest from its limit for each element and test, in a fixed order."""
        rows = self.rows
        test = np.unique(rows["test"].astype(str), return_inverse=True)[1]
        excess = np.abs(rows["value"] - rows["limit"])
        order = np.lexsort((rows["value"], -excess, test, rows["element"]))
        first = np.diff(np.stack([rows["element"], test])[:, order], prepend=-1).any(0)
        return replace(self, rows=rows[order[first]])


def judge(*findings: tuple[Outcome, Array | int]) -> Evidence:
    """Gather (outcome, class) pairs. An element gets the class of the first test that it fails."""
    shape = np.broadcast_shapes(*(outcome.failed.shape for outcome, _ in findings))
    parts = []
    for outcome, code in findings:
        elements = np.flatnonzero(np.broadcast_to(outcome.failed, shape))
        rows = np.zeros(len(elements), _ROW)
        rows["element"], (rows["test"], rows["unit"]) = elements, outcome.measure
        for name, each in (("code", code), ("value", outcome.value), ("limit", outcome.limit)):
            rows[name] = np.broadcast_to(each, shape).flat[elements]
        parts.append(rows)
    return Evidence(shape, np.concatenate(parts))
