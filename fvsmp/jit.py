"""How kernels are compiled: one set of options, a cache that follows the source, and a notice."""

import os
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import config, event
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])

SHARED_SOURCES = ("doubles.py", "jit.py", "piecewise.py")
"""The modules whose constants a kernel may use, besides those in its own folder."""
_WITHOUT_ALLOCATION = ("fvsmp.solver.kernels", "fvsmp.systems.kernels", "fvsmp.simulation.plant_kernels")
_PACKAGE = Path(__file__).parent
_STACK_WORDS = 2**17
"""Cost: a frame of just over 1 MB. Python rounds its piece of stack up to 2 MB, which leaves 1 MB free."""


def _options(function: Callable[..., Any]) -> dict[str, Any]:
    allocates = not function.__module__.startswith(_WITHOUT_ALLOCATION)
    return {
        "fastmath": {"reassoc", "contract"},  # True would let the compiler assume that nothing is infinite
        "error_model": "numpy",
        "nogil": True,
        "no_cfunc_wrapper": True,
        "_nrt": allocates,  # without reference counting, a kernel compiles and runs faster
    }


@cache
def cache_folder(sources: Path) -> Path | None:
    """Where the kernels from the folder `sources` are kept. None if no such place can be written.

    Numba notices a change only in a function's own file, although its callees and constants are compiled
    into it. So the folder is named by a checksum of all that goes in.
    """
    checksum = int(bool(config.BOUNDSCHECK))  # type: ignore[attr-defined]
    for path in [*sorted(sources.glob("*.py")), *(_PACKAGE / name for name in SHARED_SOURCES)]:
        checksum = zlib.crc32(path.read_bytes(), checksum)
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for parent in (os.environ.get("NUMBA_CACHE_DIR"), sources / "__pycache__", Path(user_cache, "fvsmp")):
        if not parent:
            continue
        folder = Path(parent, f"kernels-{checksum:08x}")
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def _on_a_roomy_stack(work: Callable[..., Any], *arguments: Any) -> Any:
    """Call `work` from a frame so large that Python allocates the room for all deeper frames with it.

    Python maps its stack in pieces of 16 kB, and frees each as soon as it is empty. The compiler's recursion
    crosses their borders some 200,000 times in a first run, which costs a fifth of its time.
    """
    return work(*arguments)


_on_a_roomy_stack.__code__ = _on_a_roomy_stack.__code__.replace(co_stacksize=_STACK_WORDS)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. Kernels that call each other must share a folder."""
    folder = cache_folder(Path(function.__code__.co_filename).parent)
    settings: Any = config
    usual_folder = settings.CACHE_DIR
    settings.CACHE_DIR = str(folder)  # Numba reads this once, as it wraps the function
    try:
        compiled = numba.njit(cache=folder is not None, **_options(function))(function)
    finally:
        settings.CACHE_DIR = usual_folder
    if is_jitted(compiled):  # NUMBA_DISABLE_JIT leaves a plain function
        compiled.compile = partial(_on_a_roomy_stack, compiled.compile)  # type: ignore[method-assign]
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. It allocates nothing, and needs no Python wrapper."""
    options: dict[str, Any] = _options(function) | {"no_cpython_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """A step of one kernel, pasted into it. As an `inner` function, it would compile its callees again."""
    return cast(Function, numba.njit(inline="always", **_options(function))(function))


class _Notice(event.Listener):
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._said = False

    def on_start(self, event: event.Event) -> None:
        if not self._said:
            self._said = True
            self._say("compiling kernels, which takes a few seconds once")

    def on_end(self, event: event.Event) -> None:
        pass


def announce_compilation(say: Callable[[str], None]) -> None:
    """Say so, once, if a kernel has to be compiled."""
    event.register("numba:compile", _Notice(say))
