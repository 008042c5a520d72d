"""Fixtures: a scratch folder with a small case, two ways to run `fvsmp`, and a check of estimates."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import fvsmp as fv
from fvsmp.cli import main

UNIT = """\
title = "Repairable unit"
time_unit = "h"

[parameters]
failure = 0.5
repair = 2

[model]
initial = "up"
down = ["down"]
transitions = [
  { from = "up", to = "down", rate = "failure" },
  { from = "down", to = "up", rate = "repair" },
]

[[measures]]
name = "unavailability"
t = [1, 4]

[[measures]]
name = "mttf"
"""

SHOCKS = """\
time_unit = "h"

[model]
initial = "up"
down = ["down"]
transitions = [
  { from = "up", to = "down", rate = 0.1 },
  { from = "up", to = "up", after = "exponential(rate=1)", clock = "<b>$knock/1" },
  { from = "up", to = "up", after = "exponential(rate=0.25)", clock = "surge", speed = 2 },
]

[[measures]]
name = "reliability"
t = 2

[solve]
"""


class Done(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def unit_case(scratch):
    """Writes the case of a Markov unit, whose unavailability is λ/(λ+μ) (1 − exp(−(λ+μ) t)).

    It takes a path, text to append, and pairs (old, new) to replace.
    """

    def write(path="unit.toml", more="", changes=()):
        text = UNIT
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_text(text + more, encoding="utf-8")
        return Path(path)

    return write


@pytest.fixture
def shocks_case(scratch):
    """Writes a case with two named clocks and these lines under [solve].

    All is independent: it is up with probability exp(−t/10). The age of the first clock is min(t, X) and
    that of "surge" is min(2t, Y), where X and Y are exponential with the rates 1 and 1/4.
    """

    def write(solve="snapshots = [0, 2]"):
        Path("shocks.toml").write_text(SHOCKS + solve, encoding="utf-8")
        return Path("shocks.toml")

    return write


@pytest.fixture
def command(scratch, capsys, monkeypatch):
    """Runs `fvsmp` in this process. It shows no status and no compilation, which depend on the machine."""
    monkeypatch.setattr("fvsmp.cli.status.QUIET_SECONDS", 1e5)
    monkeypatch.setattr("fvsmp.cli._announce_compilation", lambda: None)

    def run(*words):
        capsys.readouterr()
        code = main([str(word) for word in words])
        return Done(code, *capsys.readouterr())

    return run


@pytest.fixture
def spawn(scratch):
    """Starts Python in a process of its own, which is killed at the end of the test if it still runs."""
    started = []

    def start(*words, env=None, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
        started.append(
            subprocess.Popen([sys.executable, *map(str, words)], env=os.environ | (env or {}), **options)
        )
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture
def wait_until():
    """Waits for a condition. The deadline only turns a hang into a failure."""

    def wait(condition):
        deadline = time.monotonic() + 180
        while not condition():
            assert time.monotonic() < deadline, "the condition never came true"
            time.sleep(0.02)

    return wait


@pytest.fixture
def agrees():
    """Asserts that a measure converges, and lies within its own error of an independent value."""

    def check(model, name, expected, **arguments):
        estimate = fv.solve(model).estimate(name, **arguments)
        assert estimate.converged
        assert np.shape(estimate.value) == np.shape(expected)
        assert np.all(np.abs(estimate.value - expected) <= estimate.error + 1e-11 * np.abs(expected)), (
            estimate
        )

    return check
