"""Prints the manual's accuracy tables: `scripts/python -m blindpix.benchmarks.accuracy [CASE ...]`.

Each module in `cases` has `tables(folder, data)`, which works in an empty folder, reads the real
data in BLINDPIX_TEST_DATA, and yields `Table`s.
"""

from __future__ import annotations

import argparse
import importlib
import tempfile
from pathlib import Path

from .table import real_data

CASES = sorted(path.stem for path in (Path(__file__).parent / "cases").glob("[a-z]*.py"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; all by default")
    chosen = parser.parse_args().cases or CASES
    for name in set(chosen) - set(CASES):
        parser.error(f"there is no case {name}")
    for name in chosen:
        case = importlib.import_module(f"{__package__}.cases.{name}")
        with tempfile.TemporaryDirectory() as folder:
            for table in case.tables(Path(folder), real_data()):
                print(table, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
