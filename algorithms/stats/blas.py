"""Two things about numpy's linear algebra library that decide our speed inside QGIS.

Debian's QGIS loads GSL first, whose plain `cblas_` functions then shadow those of the library that
numpy was linked to: a matrix product takes over 20 times as long. `matmul` goes round them.

Each of a job's threads would also start a team of the library's own, and all would fight for the
cores. `one_thread` prevents that. Where neither applies or can be told, both do nothing special.
"""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from threading import Lock
from typing import Any

import numpy as np

from ..codes import Array

_THREAD_CONTROLS = (
    "openblas_{}_num_threads",
    "openblas_{}_num_threads64_",
    "scipy_openblas_{}_num_threads",
    "scipy_openblas_{}_num_threads64_",
)
_ROW_MAJOR, _AS_IT_IS, _TRANSPOSED = 101, 111, 112  # CBLAS's constants
_WORTH_A_CALL = 10_000  # multiplications in one matrix product
_lock = Lock()
_earlier: list[int] = []  # one for each running job; the first is the process's own setting


def matmul(first: Array, second: Array, out: Array | None = None) -> Array:
    """Do as `numpy.matmul`, for matrices or stacks of them."""
    product = shadowed_products().get(first.dtype) if first.dtype == second.dtype else None
    if product is None or not {first.ndim, second.ndim} <= {2, 3}:
        return np.matmul(first, second, out=out)
    if out is None and 1 in (first.shape[-2], second.shape[-1]):  # quicker for a vector
        return np.einsum("...ij,...jk->...ik", first, second)
    return direct_matmul(product, first, second, out)


def direct_matmul(product: Any, first: Array, second: Array, out: Array | None) -> Array:
    """Multiply by `product`, one of `linked_products()`, where the shapes allow and repay it."""
    (rows, inner), columns = first.shape[-2:], second.shape[-1]
    stack = np.broadcast_shapes(first.shape[:-2], second.shape[:-2])
    shape = (*stack, rows, columns)
    result = np.empty(shape, first.dtype) if out is None else out
    target = _layout(result)
    if (
        rows * inner * columns < _WORTH_A_CALL
        or (second.shape[-2], result.shape, result.dtype) != (inner, shape, first.dtype)
        or target is None
        or target[0] == _TRANSPOSED
        or any(np.may_share_memory(result, each) for each in (first, second))
    ):
        result[...] = first @ second  # numpy 1.24 writes out of bounds for a transposed `out`
        return result
    arrays = [each if _layout(each) else each.copy() for each in (first, second)] + [result]
    (turn_a, lead_a), (turn_b, lead_b), (_, lead_c) = (_layout(each) or (0, 0) for each in arrays)
    steps = [each.strides[0] if each.ndim == 3 and len(each) > 1 else 0 for each in arrays]
    starts = [each.ctypes.data for each in arrays]
    for index in range(stack[0] if stack else 1):
        a, b, c = (start + index * step for start, step in zip(starts, steps))
        product(
            _ROW_MAJOR, turn_a, turn_b, rows, columns, inner, 1, a, lead_a, b, lead_b, 0, c, lead_c
        )
    return result


def _layout(matrices: Array) -> tuple[int, int] | None:
    """Return CBLAS's transposition and leading dimension, if it can read these matrices."""
    for turn, (slow, fast) in ((_AS_IT_IS, (-2, -1)), (_TRANSPOSED, (-1, -2))):
        length, size = matrices.shape[fast], matrices.itemsize
        lead = matrices.strides[slow] // size if matrices.shape[slow] > 1 else length
        unbroken = length == 1 or matrices.strides[fast] == size
        if unbroken and length <= lead < 1 << 31 and matrices.flags.aligned:
            return turn, lead
    return None


@cache
def _linked() -> Any:
    """Return numpy's own module as a library, through which its dependencies' functions show."""
    with suppress(OSError, KeyError):
        return ctypes.CDLL(sys.modules["numpy.linalg._umath_linalg"].__file__)
    return None


@cache
def linked_products() -> dict[np.dtype[Any], Any]:
    """Return, by type, the matrix products of the library that numpy was linked to."""
    products = {}
    for letter, number in (("s", ctypes.c_float), ("d", ctypes.c_double)):
        if product := getattr(_linked(), f"cblas_{letter}gemm", None):
            matrix = ctypes.c_void_p, ctypes.c_int
            product.argtypes = (*[ctypes.c_int] * 6, number, *matrix, *matrix, number, *matrix)
            product.restype = None
            products[np.dtype(number)] = product
    return products


@cache
def shadowed_products() -> dict[np.dtype[Any], Any]:
    """Return `linked_products()` if GSL's take their place in this process, and otherwise none."""
    if sys.platform != "linux" or not linked_products():
        return {}
    found = getattr(ctypes.CDLL(None), "cblas_sgemm", None), _linked().cblas_sgemm
    addresses = {ctypes.cast(each, ctypes.c_void_p).value for each in found if each}
    return linked_products() if len(addresses) > 1 else {}


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep OpenBLAS to one thread, and restore its setting when the last job ends."""
    name = next((name for name in _THREAD_CONTROLS if hasattr(_linked(), name.format("set"))), None)
    if name is None:
        yield
        return
    get_threads, set_threads = (getattr(_linked(), name.format(verb)) for verb in ("get", "set"))
    with _lock:
        _earlier.append(get_threads())
        set_threads(1)
    try:
        yield
    finally:
        with _lock:
            set_threads(_earlier.pop())
