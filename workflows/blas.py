"""Keeps the linear algebra library to one thread while a job runs threads of its own.

Otherwise each of ours starts a team whose members spin, and all of them fight for the cores.
"""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from threading import Lock
from typing import Any

import numpy.linalg  # noqa: F401  (loads the library)

_FUNCTIONS = (
    "openblas_{}_num_threads",
    "openblas_{}_num_threads64_",
    "scipy_openblas_{}_num_threads",
    "scipy_openblas_{}_num_threads64_",
)
_lock = Lock()
_earlier: list[int] = []  # one for each running job; the first is the process's own setting


@cache
def _controls() -> tuple[Any, Any] | None:
    """Return OpenBLAS's getter and setter, where numpy's own module leads to them."""
    with suppress(OSError, KeyError):
        library = ctypes.CDLL(sys.modules["numpy.linalg._umath_linalg"].__file__)
        for name in _FUNCTIONS:
            if hasattr(library, name.format("set")):
                return getattr(library, name.format("get")), getattr(library, name.format("set"))
    return None


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Restore the setting when the last job ends. With another library, do nothing."""
    controls = _controls()
    if controls is None:
        yield
        return
    get_threads, set_threads = controls
    with _lock:
        _earlier.append(get_threads())
        set_threads(1)
    try:
        yield
    finally:
        with _lock:
            set_threads(_earlier.pop())
