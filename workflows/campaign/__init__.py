"""Every flight line under a folder through `clean`, here or on a cluster."""

from __future__ import annotations

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    """`api.clean_campaign` is released under this module's name too."""
    if name != "clean_campaign":
        raise AttributeError(name)
    return import_module("..api", __name__).clean_campaign
