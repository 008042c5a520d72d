import io
import logging
import sys
from pathlib import Path

import pytest

from fvsmp.cli import parallel, status
from fvsmp.cli.terminal import say
from fvsmp.progress import LOGGER, progress, step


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


def test_a_text_lasts_as_long_as_its_step(screen):
    screen(is_terminal=True, quiet=1e5)
    with status.Status() as shown:
        with step("pump"):
            with step("solving"):
                progress("order 8")
                assert shown.text == "pump: solving: order 8"
            assert shown.text == "pump"
        assert shown.text == ""


def test_a_long_line_is_cut_and_keeps_its_seconds(screen, wait_until):
    terminal = screen(is_terminal=True)
    with status.Status(), step("泵" * 50):
        wait_until(lambda: f"\rfvsmp: {'泵' * 32}" in terminal.getvalue())
    assert "泵" * 34 not in terminal.getvalue() and " s)\r" in terminal.getvalue()
    assert terminal.lines() == [""]


def test_a_batch_is_counted_instead(screen):
    screen(is_terminal=False, quiet=1e5)
    with status.Status() as shown:
        display = parallel.Display("cases", shown)
        display(0, 1)
        assert not shown.is_hidden
        display(0, 2)
        assert shown.is_hidden
        display.close()
        assert not shown.is_hidden


def test_a_run_says_each_of_its_steps(command, unit_case, monkeypatch):
    texts, emit = [], status.Status.emit

    def noting(self, record):
        emit(self, record)
        texts.append(self.text)

    monkeypatch.setattr(status.Status, "emit", noting)
    command("run", unit_case())
    assert {
        "reading unit.toml",
        "unit: solving measure 2 (mttf)",
        "unit: solving the densities",
        f"unit: writing {Path('results/unit.h5')}",
    } <= set(texts)
    assert texts[-1] == ""
