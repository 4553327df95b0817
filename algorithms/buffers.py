"""Memory for a window's arrays that is used again, since fresh pages are slow to get."""

from __future__ import annotations

import threading
import weakref

import numpy as np

from .codes import Array

_own = threading.local()  # a job's threads end with it, and so does their memory


def empty_floats(shape: tuple[int, ...]) -> Array:
    """Return a float32 array, whose memory returns to this thread once nothing refers to it."""
    size, free = int(np.prod(shape)), vars(_own).setdefault("free", [])
    while free and free[-1].size < size:
        free.pop()
    memory = free.pop() if free else np.empty(size, np.float32)
    values = np.frombuffer(memory.data, np.float32, size)  # the base of all views of it
    weakref.finalize(values, free.append, memory)
    return values.reshape(shape)
