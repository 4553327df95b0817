"""A job's account of its search: the tests that it made or skipped, and what they found."""

from __future__ import annotations

from pathlib import Path
from threading import Lock
from typing import NamedTuple

import numpy as np

from ..algorithms.codes import Array, only_blinking
from ..algorithms.evidence import Evidence, Measure


class Check(NamedTuple):
    """A `test` of `subject`, a name without its folder: why it was `skipped`, or else each
    element's `smallest` fault that would have shown, in `unit`.
    """

    test: str
    subject: str
    skipped: str = ""
    smallest: Array | float = np.nan
    unit: str = ""


class Ledger:
    """Every mark passes through `enter`, from any thread and in any order.

    The elements in the plane `kept` are never marked or repaired, nor are any outside the mask
    unless the job is `searching`. `evidence` is gathered only once it has been set to something.
    The marked elements in the plane `rescaled` kept their data. An image may lie `on_map`, and a
    fault that comes and goes marks nothing unless it still `has_elements`. The bands in
    `doubtful` keep a line that may be an element's trace.
    """

    def __init__(self) -> None:
        self.kept: Array = np.zeros((), bool)
        self.rescaled: Array = np.zeros((), bool)
        self.searching = True
        self.on_map, self.has_elements = False, True
        self.doubtful: set[int] = set()
        self.evidence: Evidence | None = None
        self.checks: list[Check] = []
        self._lock = Lock()

    @property
    def tested(self) -> bool:
        """Whether any test was made."""
        return any(not check.skipped for check in self.checks)

    def spared(self, mask: Array) -> Array:
        """Return a boolean plane of the elements in which no transient may be repaired."""
        return self.kept | ~(only_blinking(mask) | self.searching)

    def enter(self, evidence: Evidence) -> Array:
        """Record some evidence, and return the mask that follows from it."""
        if self.kept.any():
            evidence = evidence & ~self.kept
        with self._lock:
            if self.evidence is not None:
                self.evidence = (self.evidence + evidence).strongest()
        return evidence.mask

    def ran(
        self, test: str, subject: str, smallest: Array | float = np.nan, unit: str = ""
    ) -> None:
        """Record that a test was made."""
        self.checks.append(Check(test, Path(subject).name, "", smallest, unit))

    def ran_all(self, evidence: Evidence, subject: str, *measures: Measure) -> None:
        """Record which of some tests are behind `evidence`, with their limits."""
        for measure in measures:
            limits = [each.limit for each in evidence.outcomes if each.measure == measure]
            if limits:
                self.ran(measure.test, subject, limits[0], measure.unit)

    def skipped(self, test: str, subject: str, why: str) -> None:
        """Record that a test could not be made."""
        self.checks.append(Check(test, Path(subject).name, why))
