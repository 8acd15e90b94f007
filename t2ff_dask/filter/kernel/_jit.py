"""How kernels are compiled, and the pixel codes they share."""

import contextlib
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event

from t2ff_dask.filter.kernel._cache import SourceCache
from t2ff_dask.filter.kernel._compiler import Compiler

# What a pixel is, before detection...
GOOD, PEPPER, SALT, VOID = 0, 1, 2, 3
# ...and after it. GOOD and VOID (never changed, never a neighbour) keep their meaning.
NOISY, UNRESOLVED = 1, 2

# No fast-math: it lets a loop's vector body and scalar tail round differently, and the result
# would then depend on where chunks begin. The NumPy error model drops the zero-division branch
# that blocks vectorisation.
_FLAGS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": Compiler,
}
_INTERNAL: dict[str, Any] = _FLAGS | {"no_cpython_wrapper": True}
_ALLOCATORS = {"empty", "empty_like", "zeros", "zeros_like", "ones", "full", "copy"}

_Result = TypeVar("_Result")


def _flags(function: Callable[..., object], given: dict[str, Any]) -> dict[str, Any]:
    """Reference counts are slow to compile and to run, so only what makes an array has them.

    No other function may return an array, or call one that does.
    """
    return given | {"_nrt": not _ALLOCATORS.isdisjoint(function.__code__.co_names)}


def kernel(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """Compile on first use and keep the result on disk, if any cache folder is writable."""
    compiled = numba.njit(**_flags(function, _FLAGS))(function)
    with contextlib.suppress(RuntimeError, OSError):
        compiled._cache = SourceCache(function)
    return compiled


def helper(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """Compile a function that only kernels call."""
    return numba.njit(**_flags(function, _INTERNAL))(function)


def inline(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """Compile a function into its callers, so that their loops still vectorise."""
    return numba.njit(forceinline=True, **_flags(function, _INTERNAL))(function)


# The built-in min and max treat NaN in a way that has no single vector instruction.
@inline
def lesser(a: float, b: float) -> float:
    return a if a < b else b


@inline
def greater(a: float, b: float) -> float:
    return a if a > b else b


@inline
def insert_sorted(items: np.ndarray, count: int, value: float) -> int:
    """Add `value` to the first `count` items, keeping their order; returns the new count."""
    place = count
    while place and items[place - 1] > value:
        items[place] = items[place - 1]
        place -= 1
    items[place] = value
    return count + 1


class _WouldCompileError(Exception):
    pass


class _Tripwire(event.Listener):
    """Stops a compilation on the thread that made it, before any work is done."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def on_start(self, _: event.Event) -> None:
        if threading.get_ident() == self._thread:
            raise _WouldCompileError

    def on_end(self, _: event.Event) -> None:
        pass


def all_cached(run: Callable[[], object]) -> bool:
    """Call `run` unless it needs a kernel that is neither in memory nor on disk."""
    try:
        with event.install_listener("numba:compile", _Tripwire()):
            run()
    except _WouldCompileError:
        return False
    return True
