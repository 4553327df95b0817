"""One file for each tool: its declaration and its file-to-file job."""

from __future__ import annotations

import pkgutil

from .common.tool import Tool


def all_tools() -> list[Tool]:
    """Return the tool of every module in this folder, which is named after its id."""
    names = sorted(module.name for module in pkgutil.iter_modules(__path__) if not module.ispkg)
    # QGIS watches this function, and not importlib, to know what to forget when it reloads us.
    package = __import__(__name__, fromlist=names)
    return [
        found
        for name in names
        for found in vars(getattr(package, name)).values()
        if isinstance(found, Tool) and found.id == name
    ]
