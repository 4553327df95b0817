"""The user's verdicts on the elements of a run, and the files that hand them to `clean`."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...algorithms.codes import Array
from ...engine.job import Job
from ...formats.raster.layout import element_headings, element_origin
from ...formats.tables.columns import write_table
from ...workflows.pipeline.masks import edited
from .run import Element, Run


class Marks:
    """Verdicts in the order in which they were given. The last on an element counts."""

    def __init__(self) -> None:
        self._given: list[tuple[Element, bool]] = []

    def __bool__(self) -> bool:
        return bool(self._given)

    def give(self, element: Element, *, good: bool) -> None:
        """Call an element good or bad."""
        if self.verdicts().get(element) != good:
            self._given.append((element, good))

    def undo(self) -> Element:
        """Take back the last verdict, and return its element."""
        return self._given.pop()[0]

    def verdicts(self) -> dict[Element, bool]:
        """Return whether each element that has a verdict is good."""
        return dict(self._given)


def save(run: Run, verdicts: dict[Element, bool], mask: Path) -> dict[str, str]:
    """Write the edited mask, and the keep list beside it. Return them as MASK and KEEP.

    The mask's history records the edit as the step of `editmask` that repeats it.
    """
    bad, good = np.zeros((2, *run.plane), bool)
    for element, is_good in verdicts.items():
        (good if is_good else bad)[element] = True
    kept, keep = (run.kept | good) & ~bad, mask.with_name(f"{mask.stem}_keep.csv")
    with Job(
        "editmask",
        inputs={"INPUT": run.mask_file},
        outputs={"OUTPUT": mask},
        documents={"KEEP": keep},
        settings={"MARK": _listed(bad, run.layout), "CLEAR": _listed(good, run.layout)},
        layout=run.layout,
    ) as job:
        job.save_mask(edited(run.mask, bad, good))
        rows = (np.argwhere(kept) + element_origin(run.layout)).tolist()
        write_table(job.document("KEEP"), element_headings(run.layout), rows)
    return {"MASK": str(mask), **({"KEEP": str(keep)} if kept.any() else {})}


def _listed(elements: Array, layout: str) -> str:
    numbers = (np.argwhere(elements) + element_origin(layout)).tolist()
    return ",".join(f"{row}:{column}" for row, column in numbers)
