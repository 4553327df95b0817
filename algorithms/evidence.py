"""Why elements are marked. A test returns what it measured, and the mask follows from that.

A row holds the comparison that sets the class. Conditions that only acquit have none. A stripe's
row gives its size and not its significance, and a blink seen in one window only has a count.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .codes import Array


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


class Failures(NamedTuple):
    """The flat `elements` that failed one test, and the classes that this speaks for."""

    measure: Measure
    elements: Array
    codes: Array
    values: Array
    limits: Array

    def take(self, which: Array) -> Failures:
        """Return some of them."""
        return Failures(self.measure, *(field[which] for field in self[1:]))


@dataclass(frozen=True)
class Evidence:
    """The `failures` in an array of elements of some `shape`, the most telling test first.

    Fresh from `judge`, it also holds the `outcomes` of the elements that passed.
    """

    shape: tuple[int, ...]
    failures: Sequence[Failures] = ()
    outcomes: Sequence[Outcome] = ()

    @classmethod
    def stacked(cls, rows: Sequence[Evidence]) -> Evidence:
        """Return the evidence of a plane from that of each of its rows."""
        (width,) = rows[0].shape
        failures = [
            each._replace(elements=each.elements + number * width)
            for number, row in enumerate(rows)
            for each in row.failures
        ]
        return cls((len(rows), width), failures)

    @property
    def mask(self) -> Array:
        """Each element's class, which is that of the first test that it failed."""
        mask = np.zeros(self.shape, np.uint16)
        for each in reversed(self.failures):
            mask.ravel()[each.elements] = each.codes
        return mask

    def of(self, measure: Measure) -> Evidence:
        """Return the evidence from one test."""
        return Evidence(self.shape, [each for each in self.failures if each.measure == measure])

    def __add__(self, other: Evidence) -> Evidence:
        return Evidence(self.shape, [*self.failures, *other.failures])

    def __and__(self, where: Array) -> Evidence:
        chosen = np.broadcast_to(where, self.shape).ravel()
        return Evidence(self.shape, [each.take(chosen[each.elements]) for each in self.failures])

    def placed(self, index: tuple[Array, ...], shape: tuple[int, ...]) -> Evidence:
        """Return the evidence of elements that lie at a numpy `index` in an array of `shape`."""
        flat = np.ravel_multi_index(index, shape).ravel()
        return Evidence(
            shape, [each._replace(elements=flat[each.elements]) for each in self.failures]
        )

    def reclassed(self, mask: Array) -> Evidence:
        """Return the evidence for the elements of `mask`, under the classes that it gives them."""
        failures = [each._replace(codes=mask.take(each.elements)) for each in self.failures]
        return Evidence(self.shape, failures) & (mask != 0)

    def strongest(self) -> Evidence:
        """Keep each element's worst failure of each test. Their order makes no difference."""
        failures = []
        for measure in sorted({each.measure for each in self.failures}):
            fields = zip(*(each[1:] for each in self.of(measure).failures))
            whole = Failures(measure, *map(np.concatenate, fields))
            order = np.lexsort((whole.values, -np.abs(whole.values - whole.limits)))
            failures.append(whole.take(order[np.unique(whole.elements[order], True)[1]]))
        return Evidence(self.shape, failures)


def judge(*findings: tuple[Outcome, Array | int]) -> Evidence:
    """Gather (outcome, class) pairs. An element gets the class of the first test that it fails."""
    shape, failures = findings[0][0].failed.shape, []
    for outcome, code in findings:
        if (elements := np.flatnonzero(outcome.failed)).size:
            fields = code, outcome.value, outcome.limit
            picked = (np.broadcast_to(field, shape).flat[elements] for field in fields)
            failures.append(Failures(outcome.measure, elements, *picked))
    return Evidence(shape, failures, [outcome for outcome, _ in findings])


# The tests that several detectors make.
COUNTS = "data units"  # those of the recording that is tested, after any calibration
UNREAD = Measure("usable readings", "readings")
STUCK = Measure("changes of reading", "changes")
LEVEL = Measure("level", f"{COUNTS} from the local median")
RESPONSE = Measure("response", "of the local median response")
RESPONSE_ERROR = Measure("response error", "of the local median response")
NOISE = Measure("noise", "times the local median noise")
DOUBTFUL = Measure("a sharp line that may be real", "cells")  # in a band of a map; it marks nothing
