"""Messages name parameters as QGIS does. Here they get the spelling of another interface."""

from __future__ import annotations

import re
from collections.abc import Callable, Container

_NAME = re.compile(r"(?<![\w/\\.`-])([A-Z][A-Z_]+)(?:=([a-z](?:[\w/-]*\w)?))?(?![\w/\\]|\.\w)")


def respelt(text: str, names: Container[str], spell: Callable[[str, str | None], str]) -> str:
    """Replace NAME and NAME=value, outside files' names, by `spell(name, value)`."""
    return _NAME.sub(
        lambda found: spell(found[1], found[2]) if found[1] in names else found[0], text
    )
