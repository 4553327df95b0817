"""Inputs and outputs that are objects in memory, and stand where a file's name would."""

from __future__ import annotations

import os


class Held:
    """`name` is what messages and the history call it."""

    name: str

    def __str__(self) -> str:
        return self.name


def name_of(given: str | os.PathLike[str] | Held) -> str:
    """Return the name of a file, or of what stands for one."""
    return given.name if isinstance(given, Held) else os.fspath(given)
