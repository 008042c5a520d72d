"""A file on which no write ever seems to fail.

After a failed write the HDF5 library cannot close its file, and may crash the process later. So it is
never told. A full disk, or Ctrl-C in one of its calls back into Python, is noted here and raised by
`check`, at a moment when the library is not running.
"""

import io
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any


class Shield(io.RawIOBase):
    """From the first failure on, what is written stays in memory, where it can still be read back."""

    def __init__(self, file: io.FileIO) -> None:
        self._file, self._position, self._size = file, 0, 0
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []
        self.held_signals: list[Any] = []

    def check(self) -> None:
        """Raise what was held back. A long write calls this now and then."""
        while self.held_signals:
            self.held_signals.pop()()
        if self._failure is not None:
            raise self._failure

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = (
            offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}[whence]
        )
        return self._position

    def write(self, data: Any) -> int:
        whole = rest = memoryview(data).cast("B")
        try:
            self._file.seek(self._position)
            while rest and self._failure is None:
                rest = rest[self._file.write(rest) :]
        except OSError as problem:
            self._failure = problem.with_traceback(None)
        if rest:
            self._unwritten.append((self._position, bytes(whole)))
        self._position += len(whole)
        self._size = max(self._size, self._position)
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        target, start = memoryview(buffer).cast("B"), self._position
        self._file.seek(start)
        target[:] = self._file.read(len(target)).ljust(len(target), b"\0")
        for offset, data in self._unwritten:
            low, high = max(offset, start), min(offset + len(data), start + len(target))
            if low < high:
                target[low - start : high - start] = data[low - offset : high - offset]
        self._position += len(target)
        return len(target)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        try:
            self._file.truncate(self._size)
        except OSError as problem:
            self._failure = self._failure or problem
        return self._size


@contextmanager
def shielded(path: Path) -> Iterator[Shield]:
    """`path`, emptied and behind a shield. Whatever it holds back is raised when the block ends."""
    with io.FileIO(path, "w+") as file:
        shield = Shield(file)
        handlers = {}
        if threading.current_thread() is threading.main_thread():
            current = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
            handlers = {number: handler for number, handler in current.items() if callable(handler)}

        def hold(number: int, frame: object) -> None:
            shield.held_signals.append(partial(handlers[signal.Signals(number)], number, None))

        try:
            for number in handlers:
                signal.signal(number, hold)
            yield shield
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
        shield.check()
