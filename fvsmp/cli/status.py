"""Where long work is, on standard error."""

import logging
import sys
import threading
import time
from typing import Self

from fvsmp.cli.terminal import PASSING_LINE, printable, say
from fvsmp.progress import BEGINS, ENDS, LOGGER

QUIET_SECONDS = 2.0
"""Work that ends sooner says nothing."""
_REWRITE_EVERY, _LINE_EVERY = 0.25, 15.0
"""Seconds, on a terminal and elsewhere."""


class Status(logging.Handler):
    """Within its block, it shows the steps that are under way, and what `progress` has said in the last.

    A thread does the showing, since the step that began in the first second may take a minute. Output is
    printed outside of all steps, where nothing is shown.
    """

    def __init__(self) -> None:
        super().__init__()
        self.text = ""
        self.is_hidden = False
        self._steps: list[str] = []
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)

    def emit(self, record: logging.LogRecord) -> None:
        said = [record.getMessage()]
        if hasattr(record, BEGINS):
            self._steps.append(said.pop())
        elif hasattr(record, ENDS):
            del self._steps[-1:]
        with PASSING_LINE.lock:
            self.text = printable(": ".join(filter(None, [*self._steps, *said])))
            if not self.text:
                PASSING_LINE.show("")

    def __enter__(self) -> Self:
        self._before = LOGGER.level, LOGGER.propagate
        LOGGER.setLevel(logging.DEBUG)
        LOGGER.propagate = False  # a Python case may have set up logging, even on standard output
        LOGGER.addHandler(self)
        self._thread.start()
        return self

    def __exit__(self, *problem: object) -> None:
        self._stopped.set()
        self._thread.join()
        PASSING_LINE.show("")
        LOGGER.removeHandler(self)
        LOGGER.setLevel(self._before[0])
        LOGGER.propagate = self._before[1]

    def hide(self, is_hidden: bool = True) -> None:
        """Leave the screen to others, or take it back."""
        with PASSING_LINE.lock:
            self.is_hidden = is_hidden
            PASSING_LINE.show("")

    def _follow(self) -> None:
        start, pause, on_terminal = time.monotonic(), QUIET_SECONDS, sys.stderr.isatty()
        while not self._stopped.wait(pause):
            pause, seconds = _REWRITE_EVERY, f" ({time.monotonic() - start:.0f} s)"
            with PASSING_LINE.lock:
                if self.is_hidden or not self.text:
                    continue
                if on_terminal:
                    PASSING_LINE.show(f"fvsmp: {self.text}", seconds)
                else:
                    say(self.text + seconds)
                    pause = _LINE_EVERY
