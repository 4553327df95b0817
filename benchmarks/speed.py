"""Prints the manual's speed tables: `scripts/python -m blindpix.benchmarks.speed [PART ...]`.

Every figure is a ratio within this run. Keep the machine otherwise idle.
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

from . import flicker_speed, streaming_speed, tes_speed

PARTS = {
    "streaming": streaming_speed.tables,
    "tes": tes_speed.tables,
    "flicker": flicker_speed.tables,
    "huge": streaming_speed.huge_tables,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    chosen = parser.parse_args().parts or PARTS
    for name in set(chosen) - set(PARTS):
        parser.error(f"there is no part {name}")
    for name in chosen:
        with tempfile.TemporaryDirectory() as folder:
            for table in PARTS[name](Path(folder)):
                print(table, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
