"""Simulated recordings with their truth. Each scenario is a module in `scenarios`."""

from __future__ import annotations

import importlib
import inspect
import pkgutil
from pathlib import Path
from typing import Any

from ..algorithms.errors import BlindpixError, require_choice
from ..formats.reader import FileName
from . import scenarios
from .feedback import Feedback
from .options import Results


def simulate(
    *,
    output: FileName,
    scenario: str = "flight",
    seed: int = 1,
    feedback: Feedback | None = None,
    **settings: Any,
) -> Results:
    """Write a scenario's files into the folder `output`.

    Of `settings`, each scenario takes those that it knows. None leaves the scenario's default.
    """
    known = [module.name for module in pkgutil.iter_modules(scenarios.__path__)]
    require_choice("SCENARIO", scenario, known)
    if seed < 0:
        raise BlindpixError(f"SEED cannot be {seed}. Choose a whole number from 0 up.")
    write = importlib.import_module(f"{scenarios.__name__}.{scenario}").write
    names = inspect.signature(write).parameters
    own = {name: value for name, value in settings.items() if name in names and value is not None}
    return {"OUTPUT": str(output), **write(Path(output), seed=seed, feedback=feedback, **own)}
