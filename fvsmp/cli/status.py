"""Where long work on one case is, on standard error."""

import logging
import sys
import threading
import time
from typing import Self

from fvsmp.cli.terminal import PASSING_LINE, say
from fvsmp.progress import LOGGER

QUIET_SECONDS = 2.0
"""Work that ends sooner says nothing."""
_REWRITE_EVERY, _LINE_EVERY = 0.25, 15.0
"""Seconds, on a terminal and elsewhere."""


class Status(logging.Handler):
    """Within its block, it shows the latest text that was given to `progress`.

    A thread does the showing, since the step that began in the first second may take a minute.
    """

    def __init__(self) -> None:
        super().__init__()
        self._text = ""
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)

    def emit(self, record: logging.LogRecord) -> None:
        self._text = record.getMessage()

    def __enter__(self) -> Self:
        self._before = LOGGER.level, LOGGER.propagate
        LOGGER.setLevel(logging.INFO)
        LOGGER.propagate = False  # a Python case may have set up logging, even on standard output
        LOGGER.addHandler(self)
        self._thread.start()
        return self

    def __exit__(self, *problem: object) -> None:
        self.stop()
        LOGGER.removeHandler(self)
        LOGGER.setLevel(self._before[0])
        LOGGER.propagate = self._before[1]

    def stop(self) -> None:
        """Leave the screen for good."""
        self._stopped.set()
        if self._thread.is_alive():
            self._thread.join()
        PASSING_LINE.show("")

    def _follow(self) -> None:
        start, pause, on_terminal = time.monotonic(), QUIET_SECONDS, sys.stderr.isatty()
        while not self._stopped.wait(pause):
            pause = _REWRITE_EVERY
            if not self._text:
                continue
            line = f"{self._text} ({time.monotonic() - start:.0f} s)"
            if on_terminal:
                PASSING_LINE.show(f"fvsmp: {line}")
            else:
                say(line)
                pause = _LINE_EVERY
