"""Prints the manual's accuracy tables: `scripts/python -m blindpix.benchmarks.accuracy [CASE ...]`.

Each module in `cases` has `tables(folder, data)`, which works in an empty folder, reads the real
data in BLINDPIX_TEST_DATA, and yields `Table`s.
"""

from __future__ import annotations

import importlib
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from .table import Table, print_tables, real_data

CASES = sorted(path.stem for path in (Path(__file__).parent / "cases").glob("[a-z]*.py"))


def _tables(case: str, folder: Path) -> Iterable[Table]:
    return importlib.import_module(f"{__package__}.cases.{case}").tables(folder, real_data())


if __name__ == "__main__":
    print_tables({case: partial(_tables, case) for case in CASES}, __doc__)
