"""How many solves an optimum takes, and what a study of uncertainty costs beyond its solves."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sweeps import LIGHT, bare_solves, seconds
from timing import Row, duration, timed

import fvsmp as fv

REPLACEMENT = """
parameters = { T = 1000, failure = 5 }
measures = [{ name = "steady_reward", reward = "cost" }]

[model]
initial = "up"
down = []
transitions = [
  { from = "up", to = "failed", after = "weibull(shape=2.5, scale=1000)" },
  { from = "up", to = "up", after = "fixed(T)" },
  { from = "failed", to = "up", after = "fixed(0)" },
]

[rewards.cost]
transitions = [{ from = "up", to = "failed", value = "failure" }, { from = "up", to = "up", value = 1 }]
"""
POINTS = 1024


def _replacement(case: Path) -> Row:
    def job(factor: float) -> fv.Optimum:
        return fv.optimise(case, {"T": (10, 5000)}, minimise=1, parameters={"failure": 5 * factor})

    took, best = timed(job)
    measured = f"{best.solves} solves in {duration(took)}, for T = {best.parameters['T']:.3f}"
    return (
        "the best replacement age, with its curve and its 1% range",
        measured,
        "at most 60 solves",
        best.solves <= 60,
    )


def _uncertain(case: Path) -> Row:
    def study() -> fv.Uncertainty:
        return fv.uncertainty(
            case, {"repair_time": "lognormal(median=8, sigma=0.3)"}, points=POINTS, workers=1
        )

    drawn = study().points["repair_time"]
    alone, whole = np.min([(seconds(lambda: bare_solves(drawn)), seconds(study)) for _ in range(5)], axis=0)
    measured = f"{whole / alone:.2f} times ({whole:.2f} s against {alone:.2f} s)"
    work = f"uncertainty at {POINTS:,} points on one core, against its bare solves"
    return work, measured, "at most 1.3 times", bool(whole <= 1.3 * alone)


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        replacement, light = Path(folder, "replacement.toml"), Path(folder, "light.toml")
        replacement.write_text(REPLACEMENT)
        light.write_text(LIGHT)
        yield _replacement(replacement)
        yield _uncertain(light)
