"""How kernels are compiled: one set of options, a cache that may be read-only, and a notice."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# fastmath=True would let the compiler assume that there are no infinities.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "nogil": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. Kernels that call each other must share a file."""
    try:
        return cast(Function, numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder can hold the cache, so each process compiles for itself
        return cast(Function, numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function))


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. Without a Python wrapper it compiles much faster."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function))


class _Notice(event.Listener):
    said = False

    def on_start(self, event: event.Event) -> None:
        if not self.said:
            self.said = True
            print("fvsmp: compiling kernels, which takes a few seconds once", file=sys.stderr, flush=True)

    def on_end(self, event: event.Event) -> None:
        pass


def announce_compilation() -> None:
    """Say so on standard error, once, if a kernel has to be compiled."""
    event.register("numba:compile", _Notice())
