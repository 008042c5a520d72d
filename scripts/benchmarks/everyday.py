"""The example cases as they are, and not only the problems that suit fvsmp best."""

import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from timing import Row, duration, timed

import fvsmp as fv

CASES = Path(__file__).parents[2] / "cases"
NAMED = (
    "cocozza-3-stiff-repair",
    "preventive-maintenance",
    "proof-tests",
    "yearly-contract",
    "safety-function",
    "pump-station",
    "two-of-three-pumps",
)


def _measures(path: Path, _: float) -> object:
    """Each repeat reads the file again, and builds a new model."""
    return fv.load_case(path).run()


def _command(name: str, path: Path, _: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-m", "fvsmp", name, path, "--out", folder]
        subprocess.run(words, capture_output=True, check=True)


def measure() -> Iterator[Row]:
    paths = [path for path in sorted(CASES.iterdir()) if path.suffix in (".toml", ".py")]
    seconds = {path.stem: timed(partial(_measures, path), budget=0.5, fewest=2)[0] for path in paths}
    quickest, slowest = (choose(seconds, key=seconds.__getitem__) for choose in (min, max))
    low, median, high = statistics.quantiles(seconds.values(), n=4)
    yield (
        f"all measures of each of the {len(paths)} files in `cases/`",
        f"median {duration(median)}, and half of them from {duration(low)} to {duration(high)}. "
        f"The quickest takes {duration(seconds[quickest])}, and `{slowest}` {duration(seconds[slowest])}",
        "reported",
        None,
    )
    for name in NAMED:
        run, report = (
            timed(partial(_command, command, CASES / f"{name}.toml"), budget=0, fewest=2)[0]
            for command in ("run", "report")
        )
        commands = f"`fvsmp run` {duration(run)}; `fvsmp report` {duration(report)}"
        measured = f"its measures {duration(seconds[name])}; {commands}"
        yield f"`{name}`", measured, "reported", None
