"""Timetables, samples and large chains as whole commands, and one measure at many times."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np
import ordinary_cases
from scaling import contract_model
from timing import Row, duration, timed

import fvsmp as fv


def _command(folder: str, *words: str) -> bytes:
    return subprocess.run(
        [sys.executable, "-m", "fvsmp", *words], cwd=folder, capture_output=True, check=True
    ).stdout


def _run(folder: str, *words: str) -> tuple[float, bool]:
    """The time of `fvsmp run`, and whether all its values have converged."""
    seconds, printed = timed(lambda _: _command(folder, "run", *words, "--json"), budget=0)
    return seconds, all(own["converged"] for own in json.loads(printed)["results"])


def commands() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        _command(folder, "new", "starter.toml")
        for number, kind in enumerate(ordinary_cases.KINDS):
            starter, _ = _run(folder, "starter.toml")
            seconds, is_converged = _run(folder, ordinary_cases.__file__, "--set", f"kind={number}")
            measured = f"{seconds / starter:.1f} times ({duration(seconds)})"
            yield (
                f"`fvsmp run` against the starter case: {kind.__doc__}",
                measured if is_converged else f"{measured}, and not converged",
                "at most 5 times",
                is_converged and seconds <= 5 * starter,
            )


def _missions(times: np.ndarray, factor: float) -> np.ndarray:
    return fv.solve(contract_model(factor)).interval_reliability(times, s=100)


def many_times() -> Iterator[Row]:
    one, many = (timed(partial(_missions, np.linspace(8760, 0, count)))[0] for count in (1, 1000))
    yield (
        "`interval_reliability` at 1,000 times, against one",
        f"{many / one:.1f} times ({duration(many)} against {duration(one)})",
        "at most 30 times",
        many <= 30 * one,
    )
