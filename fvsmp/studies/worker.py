"""A freshly spawned process that applies pickled functions, and ends when its parent does.

A fork is not safe after Numba or BLAS have started threads. multiprocessing's spawn would run the
user's script again in each child, unless that script guards its top level, and it leaves workers
running when their parent is killed.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from fvsmp.files.atomic import discard_unfinished

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from fvsmp.studies.worker import serve; serve()"


class WorkerDied(Exception):
    """The process ended before it answered."""


def apply(function: Callable[[Any], Any], items: list[Any]) -> tuple[list[Any], float]:
    """The results for `items`, and the seconds that they took."""
    start = time.perf_counter()
    results = [function(item) for item in items]
    return results, time.perf_counter() - start


class Worker:
    """The parent's end. One thread uses it, and any thread may stop it.

    The function is sent once, so what it has parsed or loaded serves all later items.
    """

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = _pickled(function)
        self._process: Any = None
        self._stopped = False
        self._lock = threading.Lock()

    def start(self) -> bool:
        """Start the process unless it runs, and tell whether it is ready for work."""
        try:
            with self._lock:
                if self._function is None:
                    return False
                if self._stopped or self._process is not None:
                    return not self._stopped
                self._process = process = subprocess.Popen(
                    [sys.executable, "-c", _PROGRAM, *sys.path],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=_ONE_THREAD | dict(os.environ),
                    start_new_session=True,  # Ctrl-C is for the parent alone
                )
            return bool(_ask(process, self._function))
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self._end()
            return False

    def apply(self, items: list[Any]) -> tuple[list[Any], float]:
        """`apply`, in the process."""
        if not self.start() or (process := self._process) is None:
            raise WorkerDied("no worker process could be started")
        try:
            return _ask(process, pickle.dumps(items))
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self._end()
            raise WorkerDied(f"its process died with code {process.returncode}; out of memory?") from None

    def stop(self) -> None:
        """End the process for good, in the middle of its work if need be."""
        self._stopped = True
        self._end()

    def _end(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process is None:
            return
        with suppress(OSError):
            process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.1)  # time to remove a half-written file
        process.kill()
        process.wait()
        process.stdout.close()


def _pickled(function: Callable[[Any], Any]) -> bytes | None:
    """With its code, if it stems from a script or a notebook. None if it holds what cannot travel."""
    import cloudpickle

    try:
        return cloudpickle.dumps(function)
    except (pickle.PicklingError, TypeError, ValueError):
        return None


def _ask(process: Any, request: bytes) -> Any:
    pickle.dump(request, process.stdin)
    process.stdin.flush()
    return pickle.load(process.stdout)


def serve() -> None:
    """The child's end."""
    # On Windows, importing NumPy hangs while another thread waits on piped standard input.
    import numpy  # noqa: F401

    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a Python case prints must not get among the answers
    requests: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    function = pickle.loads(requests.get())
    answer: Any = _warm_up()
    while True:
        try:
            answers.write(pickle.dumps(answer))
            answers.flush()
        except OSError:
            os._exit(0)
        answer = apply(function, pickle.loads(requests.get()))
        sys.stdout.flush()


def _listen(requests: SimpleQueue[bytes]) -> None:
    try:
        with os.fdopen(os.dup(0), "rb") as parent:
            while True:
                requests.put(pickle.load(parent))
    finally:
        discard_unfinished()
        os._exit(0)


def _warm_up() -> bool:
    """Load the kernels before taking any work, which the parent would otherwise have to wait for."""
    from fvsmp import Model, Transition, weibull
    from fvsmp.settings import Settings
    from fvsmp.solution import Solution

    wear = weibull(shape=2, mean=1)
    model = Model([Transition("up", "down", wear), Transition("down", "up", wear)], "up", ["down"])
    Solution(model, Settings(horizon=1.0)).availability(1.0)
    return True
