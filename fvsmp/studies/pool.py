"""Apply one function to many items: here, on the other cores once that pays, or on any executor.

The calling thread starts on the items at once, so a short job never waits for a process to start.
Workers join in when they are ready. Items go out in chunks of about a tenth of a second, and only
as they are needed, so memory does not grow with their number.
"""

import os
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

from fvsmp.errors import whole
from fvsmp.studies.worker import Worker, WorkerDied, apply

_CHUNK_SECONDS = 0.1
_WORKER_START_SECONDS = 1.0
"""About what a new process needs to import Numba and load the kernels."""
_IN_FLIGHT = 64
"""Chunks handed to an executor at once, unless it has the workers for more."""

Deliver = Callable[[Sequence[tuple[Any, Any]]], None]


@dataclass(frozen=True)
class Lost:
    """Stands for the result of an item whose process died on it, twice."""

    reason: str


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def checked_workers(workers: int | None) -> int | None:
    """The argument `workers`, or an error."""
    return None if workers is None else whole("workers", workers, low=1)


def spread(
    function: Callable[[Any], Any],
    items: Iterable[Any],
    count: int,
    deliver: Deliver,
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    largest_chunk: int = 1,
) -> None:
    """Call `deliver` with pairs (item, function(item)) for all `count` items, in any order.

    The items must pickle, and a `function` that does not stays in this process. `deliver` and the
    iteration over `items` never run at the same time, though they may run in another thread. `workers`
    counts the calling process too.
    """
    queue = _Queue(items, count, deliver, largest_chunk)
    if executor is not None:
        _on_executor(function, queue, executor, max(_IN_FLIGHT, 2 * (workers or 0)))
    else:
        _on_this_machine(function, queue, min(workers or cores(), count) - 1, at_once=workers is not None)


class _Queue:
    """The items that nobody has taken yet, and the pace at which the others were done."""

    def __init__(self, items: Iterable[Any], count: int, deliver: Deliver, largest_chunk: int) -> None:
        self._items, self._deliver, self._largest_chunk = iter(items), deliver, largest_chunk
        self._lock = threading.Lock()
        self._count, self._taken, self._done = count, 0, 0
        self._seconds_each, self._started = float("inf"), time.monotonic()
        self.closed = threading.Event()

    def take(self) -> list[Any]:
        with self._lock:
            if self.closed.is_set():
                return []
            size = int(min(_CHUNK_SECONDS / self._seconds_each, self._largest_chunk))
            chunk = list(islice(self._items, max(size, 1)))
            self._taken += len(chunk)
            return chunk

    def finish(self, chunk: list[Any], results: list[Any], seconds: float) -> None:
        with self._lock:
            if not self.closed.is_set():
                self._done += len(chunk)
                self._seconds_each = max(seconds / len(chunk), 1e-9)
                self._deliver(list(zip(chunk, results, strict=True)))

    def give_up(self, item: Any, reason: str) -> None:
        self.finish([item], [Lost(reason)], _CHUNK_SECONDS)

    def close(self) -> None:
        with self._lock:
            self.closed.set()

    def workers_that_pay(self) -> int:
        """How many processes would each find more work left than it takes to start them."""
        waiting = self._count - self._taken
        seconds_left = waiting * (time.monotonic() - self._started) / (self._done + 1)
        return min(waiting, int(seconds_left / _WORKER_START_SECONDS))


def _on_this_machine(function: Callable[[Any], Any], queue: _Queue, others: int, at_once: bool) -> None:
    helpers = [_Helper(function, queue, 0 if at_once else rank + 1) for rank in range(others)]
    try:
        for helper in helpers:
            helper.start()
        _do_own_share(function, queue, helpers)
        for helper in helpers:
            with helper.busy:
                if helper.problem is not None:
                    raise helper.problem
    finally:
        queue.close()
        for helper in helpers:
            helper.worker.stop()


def _do_own_share(function: Callable[[Any], Any], queue: _Queue, helpers: Sequence["_Helper"]) -> None:
    """Once there are workers, BLAS gets one thread here too: its idle threads spin on their cores."""
    with ExitStack() as stack:
        alone = True
        while chunk := queue.take():
            if alone and any(helper.needed for helper in helpers):
                from threadpoolctl import threadpool_limits

                stack.enter_context(threadpool_limits(1, "blas"))
                alone = False
            queue.finish(chunk, *apply(function, chunk))


class _Helper(threading.Thread):
    """Feeds one worker process, which it starts when `rank` of them would pay."""

    def __init__(self, function: Callable[[Any], Any], queue: _Queue, rank: int) -> None:
        super().__init__(daemon=True)
        self.queue, self.rank, self.needed = queue, rank, rank == 0
        self.worker, self.busy = Worker(function), threading.Lock()
        self.problem: Exception | None = None

    def run(self) -> None:
        while self.queue.workers_that_pay() < self.rank:
            if self.queue.closed.wait(0.05):
                return
        self.needed = True
        # A worker that cannot start takes nothing, and the calling thread does its share.
        while self.worker.start():
            with self.busy:
                try:
                    if not (chunk := self.queue.take()):
                        return
                    self._work(chunk)
                except Exception as problem:
                    self.problem = problem
                    self.queue.close()

    def _work(self, chunk: list[Any], again: bool = False) -> None:
        try:
            self.queue.finish(chunk, *self.worker.apply(chunk))
        except WorkerDied as death:
            for item in chunk:
                if again:
                    self.queue.give_up(item, str(death))
                else:
                    self._work([item], again=True)


def _on_executor(function: Callable[[Any], Any], queue: _Queue, executor: Executor, in_flight: int) -> None:
    running: dict[Future[Any], tuple[list[Any], bool]] = {}

    def submit(chunk: list[Any], again: bool) -> None:
        try:
            # As one callable, the items are safe from Dask, which reads tasks into nested arguments.
            running[executor.submit(partial(apply, function, chunk))] = chunk, again
        except Exception as problem:
            raise ConnectionError(f"the executor takes no more work: {problem}") from problem

    try:
        while True:
            while len(running) < in_flight and (chunk := queue.take()):
                submit(chunk, again=False)
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                chunk, again = running.pop(future)
                if (problem := CancelledError() if future.cancelled() else future.exception()) is None:
                    queue.finish(chunk, *future.result())
                elif again:
                    queue.give_up(chunk[0], f"its worker failed: {type(problem).__name__}: {problem!s:.200}")
                else:
                    for item in chunk:
                        submit([item], again=True)
    finally:
        for future in running:
            future.cancel()
