"""The tools' messages and help, in the words of someone who holds arrays."""

from __future__ import annotations

import re
from collections.abc import Container

from ..tools.common.spelling import respelt

PHRASES = {
    "Add them to its header, give a WAVELENGTHS table,": "Give WAVELENGTHS,",
    "Add them to its header, or give a WAVELENGTHS table": "Give WAVELENGTHS",
    "add fwhm to its header or to a WAVELENGTHS table": "give FWHM",
    " It overrides the header.": "",
    ", after any scale and offset in its header": "",
    "LAYOUT and the sizes in its header": "AXES",
    "heck LAYOUT": "heck AXES",
    "Write OUTPUT_COLD, OUTPUT_WARM or OUTPUT_DARK and use those": (
        "Pass `repaired_references=True` and use those of the result"
    ),
    "CORRECTION and OUTPUT_CORRECTION have no use. Choose auto or on, or leave them out": (
        "CORRECTION has no use. Choose auto or on, or leave it out"
    ),
    "convert it with importmask and its INVERT option": "invert it",
    "is not a flags raster. Choose the OUTPUT_FLAGS of the tool that made": (
        "is not of the type uint8. Give the `flags` of the result that held"
    ),
    "declare that value as no-data": "give that value as NODATA",
    "Choose the maker's gain file": "Give the maker's gains",
    "needs dark frames, and `data` ends in none": "needs dark frames",
    " is given as WARM without": " is given without",
    "blindpix:clean": "`clean`",
}


def keyword(name: str) -> str:
    """Return what a tool's parameter or output is called among arrays."""
    return "data" if name in ("INPUT", "OUTPUT") else name.lower().removeprefix("output_")


def quoted(name: str) -> str:
    """Return a parameter as messages show it."""
    return f"`{keyword(name)}`"


def reworded(text: str, names: Container[str]) -> str:
    """Spell the parameters `names` as keywords, and replace advice that suits only files."""
    for phrase, instead in PHRASES.items():
        text = text.replace(phrase, instead)
    text = respelt(
        text, names, lambda n, value: f'`{keyword(n)}="{value}"`' if value else quoted(n)
    )
    text = re.sub(r"blindpix:(\w+)", r"the file tool \1", text)
    return re.sub(r"(`\w+`), \1,", r"\1", text)  # a parameter, and then its array's name
