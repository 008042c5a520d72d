"""How kernels are compiled: one set of options, a cache that may be read-only, and a notice."""

import gc
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# fastmath=True would let the compiler assume that there are no infinities.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}


def _options(function: Callable[..., Any]) -> dict[str, Any]:
    """The solver's kernels allocate nothing, and compile and run faster without reference counting."""
    return {**_OPTIONS, "_nrt": not function.__module__.startswith("fvsmp.solver.kernels")}


@cache
def _stamp(folder: Path) -> tuple[int, ...]:
    return tuple(zlib.crc32(path.read_bytes()) for path in sorted(folder.glob("*.py")))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. Kernels that call each other must share a folder."""
    try:
        compiled = numba.njit(cache=True, **_options(function))(function)
    except RuntimeError:  # no folder can hold the cache, so each process compiles for itself
        return cast(Function, numba.njit(**_options(function))(function))
    # Numba would notice a change only in the function's own file.
    with suppress(AttributeError, OSError):
        compiled._cache._cache_file._source_stamp = _stamp(Path(function.__code__.co_filename).parent)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. Without a Python wrapper it compiles much faster."""
    options: dict[str, Any] = {**_options(function), "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


class _Watch(event.Listener):
    said, depth, collecting = False, 0, False

    def on_start(self, event: event.Event) -> None:
        if not self.said:
            self.said = True
            print("fvsmp: compiling kernels, which takes a few seconds once", file=sys.stderr, flush=True)
        if self.depth == 0:  # the compiler makes many objects and frees few, so collecting only slows it
            self.collecting = gc.isenabled()
            gc.disable()
        self.depth += 1

    def on_end(self, event: event.Event) -> None:
        self.depth -= 1
        if self.depth == 0 and self.collecting:
            gc.freeze()
            gc.enable()


def announce_compilation() -> None:
    """Say so on standard error, once, if a kernel has to be compiled. This is for the command line."""
    event.register("numba:compile", _Watch())
