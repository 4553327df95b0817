"""What the benchmarks share: their Markdown tables, and the real data."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple


class Table(NamedTuple):
    """Cells are shown as they are given."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]

    def __str__(self) -> str:
        lines = [self.columns, ["---"] * len(self.columns), *self.rows]
        return "\n".join([self.title, "", *(f"| {' | '.join(map(str, row))} |" for row in lines)])


def real_data() -> Path:
    """Return the folder of real measurements."""
    folder = Path(os.environ.get("BLINDPIX_TEST_DATA") or "no such folder")
    if not folder.is_dir():
        raise SystemExit("Set BLINDPIX_TEST_DATA to the folder of real data; see docs/accuracy.md.")
    return folder
