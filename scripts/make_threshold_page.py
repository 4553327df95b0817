"""Writes the table in docs/thresholds.md from the one that the algorithms use."""

from __future__ import annotations

from dataclasses import fields

from blindpix.algorithms.thresholds import Thresholds
from blindpix.scripts import make_tool_reference as reference

PAGE = reference.PAGE.with_name("thresholds.md")
START = "<!-- Written by scripts/make_threshold_page.py from algorithms/thresholds.py. -->"
END = "<!-- End of the written part. -->"


def page() -> str:
    """Return the page with a current table between its two marks."""
    before, rest = PAGE.read_text(encoding="utf-8").split(START)
    rows = [
        (
            f"`{entry.name}`",
            f"{entry.default:.3g}",
            *(reference.plain(entry.metadata[key]) for key in ("unit", "meaning", "source")),
        )
        for entry in fields(Thresholds)
    ]
    table = reference.table(("Name", "Value", "Unit", "Decides that", "Source"), *rows)
    return f"{before}{START}\n\n{table}\n\n{END}{rest.split(END)[1]}"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
