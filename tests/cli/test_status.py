import io
import logging
import sys

import pytest

from fvsmp.cli import parallel, status
from fvsmp.cli.terminal import say
from fvsmp.progress import LOGGER, progress


class Screen(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.isatty = lambda: is_terminal

    def lines(self):
        """What is left to see, once each carriage return has let text be written over."""
        shown = []
        for line in self.getvalue().split("\n"):
            seen = ""
            for part in line.split("\r"):
                seen = part + seen[len(part) :]
            shown.append(seen.rstrip())
        return shown


@pytest.fixture
def screen(monkeypatch):
    def attach(is_terminal, quiet=0.0):
        monkeypatch.setattr(status, "QUIET_SECONDS", quiet)
        monkeypatch.setattr(sys, "stderr", Screen(is_terminal))
        return sys.stderr

    return attach


def test_a_terminal_keeps_nothing_but_the_messages(screen, wait_until):
    terminal = screen(is_terminal=True)
    with status.Status():
        progress("solving something long at the order 8")
        wait_until(lambda: "order 8" in terminal.getvalue())
        say("warning")
        progress("order 11")
        wait_until(lambda: "order 11" in terminal.getvalue())
    assert terminal.lines() == ["fvsmp: warning", ""]


def test_a_log_gets_plain_lines(screen, wait_until):
    log = screen(is_terminal=False)
    with status.Status():
        progress("order 8")
        wait_until(lambda: "order 8" in log.getvalue())
    assert log.getvalue().startswith("fvsmp: order 8 (") and "\r" not in log.getvalue()
    assert (LOGGER.handlers, LOGGER.level, LOGGER.propagate) == ([], logging.NOTSET, True)


def test_short_work_says_nothing(screen):
    terminal = screen(is_terminal=True, quiet=1e5)
    with status.Status():
        progress("order 8")
    assert terminal.getvalue() == ""


def test_a_batch_is_counted_instead(screen):
    screen(is_terminal=False, quiet=1e5)
    display = parallel.Display("cases")
    with display.status:
        display(0, 1)
        assert display.status._thread.is_alive()
        display(0, 2)
        assert not display.status._thread.is_alive()
