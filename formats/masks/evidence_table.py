"""The table of evidence: a row for each marked element and test that it failed."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from ...algorithms.evidence import Evidence
from ..raster.layout import axis_names, first_number, index_heading
from ..tables.columns import write_table
from .rasters import class_names


def write_evidence(
    path: Path, evidence: Evidence, layout: str, action: Callable[[int], str]
) -> None:
    """Write the evidence of a focal plane. `action` says what was done about a class."""
    axes, width = axis_names(layout)[1:], evidence.shape[1]
    row_from, column_from = map(first_number, axes)
    rows = (
        (
            element // width + row_from,
            element % width + column_from,
            class_names(code),
            test,
            float(f"{value:.6g}"),
            float(f"{limit:.6g}"),
            unit,
            action(code),
        )
        for element, code, test, unit, value, limit in evidence.rows.tolist()
    )
    headings = [*map(index_heading, axes), "class", "test", "value", "limit", "unit", "action"]
    write_table(path, headings, rows)
