"""Laws on their way through case files, `check`, the report and the simulator."""

import json
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats

import fvsmp as fv
from fvsmp.plots import write_report

CASE = """
[model]
time = "{time}"
initial = "up"
down = ["down"]
transitions = [{exits}, {{ from = "down", to = "up", after = "fixed(1)" }}]

[[measures]]
name = "reliability"
t = 3

[[measures]]
name = "mttf"

[[measures]]
name = "unavailability"
t = 7
"""


def try_everywhere(command, exits, survival, mean, time="continuous", sojourn=None):
    """The exits of "up" give this survival at 3, and this mean time to failure."""
    rows = ", ".join(f'{{ from = "up", {row} }}' for row in exits)
    Path("unit.toml").write_text(CASE.format(time=time, exits=rows))
    case = fv.load_case("unit.toml")
    fv.save_case(case, "copy.toml")
    assert fv.load_case("copy.toml").model == case.model

    checked = command("check", "unit.toml", "--json")
    assert json.loads(checked.out)["mean_sojourn"][0] == (
        "inf" if (sojourn or mean) == math.inf else pytest.approx(sojourn or mean)
    )
    assert "never fires" not in checked.err

    compared = fv.simulate(case, 20_000)
    assert [one.solved.value for one in compared[:2]] == pytest.approx([survival, mean])
    assert all(one.solved.converged and one.verdict in ("inside", "near") for one in compared)

    assert command("report", "unit.toml").code == 0
    assert ">nan<" not in Path("results/unit.html").read_text("utf-8")


LOGNORMAL = stats.lognorm(math.sqrt(math.log(1.25)), scale=4 / math.sqrt(1.25))
NORMAL = stats.truncnorm(-2 / 3, np.inf, loc=2, scale=3)


@pytest.mark.parametrize(
    ("law", "survival", "mean"),
    [
        ("lognormal(mean=4, sd=2)", LOGNORMAL.sf(3), 4),
        ("normal(2, 3)", NORMAL.sf(3), NORMAL.mean()),
        ("loglogistic(4, 2)", 1 / (1 + 1.5**4), 2 * (math.pi / 4) / math.sin(math.pi / 4)),
        ("gompertz(0.1, 0.5)", math.exp(-0.2 * math.expm1(1.5)), 2 * math.exp(0.2) * special.exp1(0.2)),
        ("gompertz(0.1, -0.5)", math.exp(0.2 * math.expm1(-1.5)), math.inf),
        ("mixture([fixed(2), fixed(inf)], [0.3, 0.7])", 0.7, math.inf),
    ],
)
def test_a_law(command, law, survival, mean):
    try_everywhere(command, [f'to = "down", after = "{law}"'], survival, mean)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_an_infinite_delay_alone(command, time):
    try_everywhere(command, ['to = "down", after = "fixed(inf)"'], 1, math.inf, time)


def test_an_infinite_delay_in_a_race(command):
    exits = ['to = "up", after = "fixed(inf)"', 'to = "down", rate = 0.5']
    try_everywhere(command, exits, math.exp(-1.5), 2)


@pytest.mark.parametrize(
    ("time", "law", "left"),
    [
        ("continuous", "exponential(1)", math.exp(-3)),
        ("discrete", "geometric(0.5)", 1 / 8),
    ],
)
def test_an_infinite_delay_that_is_drawn(command, time, law, left):
    exits = [
        'to = "down", after = "fixed(inf)", probability = 0.25',
        f'to = "down", after = "{law}", probability = 0.75',
    ]
    try_everywhere(command, exits, 0.25 + 0.75 * left, math.inf, time)


@pytest.mark.parametrize("law", ["normal(2, 3)", "loglogistic(4, 2)", "gompertz(0.1, 0.5)"])
def test_discrete_time_refuses_a_density(command, law):
    exits = f'{{ from = "up", to = "down", after = "{law}" }}'
    Path("unit.toml").write_text(CASE.format(time="discrete", exits=exits))
    done = command("check", "unit.toml")
    assert done.code == 2 and "transition 1 (up -> down): discrete time needs" in done.err


def overflowing(level):
    """A logistic hazard, which is inf / inf from the age 71 on."""
    return f"{level} * exp(10 * age) / (1 + exp(10 * age))"


@pytest.mark.parametrize("level", [3, 20])
def test_a_hazard_that_overflows_where_nothing_survives(command, level):
    def survival(age):
        return math.exp(-level / 10 * (np.logaddexp(0, 10 * age) - math.log(2)))

    mean = integrate.quad(survival, 0, 100, points=[0.1, 1, 10])[0]
    try_everywhere(command, [f'to = "down", rate = "{overflowing(level)}"'], survival(3), mean)


@pytest.mark.parametrize("level", [0.53, 0.6])
def test_a_hazard_that_overflows_where_little_survives(command, level):
    exits = f'{{ from = "up", to = "down", rate = "{overflowing(level)}" }}'
    Path("unit.toml").write_text(CASE.format(time="continuous", exits=exits))
    mean = integrate.quad(lambda age: ((1 + math.exp(10 * age)) / 2) ** (-level / 10), 0, 70, points=[1])[0]
    assert json.loads(command("check", "unit.toml", "--json").out)["mean_sojourn"][0] == pytest.approx(mean)
    assert fv.solve(fv.load_case("unit.toml").model).mttf() == pytest.approx(mean, rel=1e-8)
    life = fv.simulate(fv.load_case("unit.toml"), 20_000, solve=False)[1].simulated
    assert life.low < mean < life.high
    assert command("report", "unit.toml").code == 0


def test_an_old_start_that_reaches_the_overflow_is_not_simulated():
    wear = fv.Transition("up", "down", rate=lambda age: 0.6 * np.exp(10 * age) / (1 + np.exp(10 * age)))
    case = fv.Case(fv.Model([wear], "up", ["down"], initial_age=69), [fv.Measure("reliability", t=3)])
    (one,) = fv.simulate(case, 1000, solve=False)
    assert one.simulated.value is None and "is NaN at ages" in one.simulated.note


@dataclass(frozen=True, repr=False)
class Rayleigh(fv.Law):
    scale: float
    name = "rayleigh"

    def hazards(self, age):
        return (age / self.scale) ** 2, 2 * age / self.scale**2

    @property
    def typical(self):
        return self.scale


def test_a_law_of_ones_own(scratch):
    model = fv.Model([fv.Transition("up", "down", Rayleigh(2.0))], "up", ["down"])
    assert repr(model.transitions[0]) == "Transition('up', 'down', rayleigh(scale=2))"
    outcome = fv.Case(model, [fv.Measure("mttf")]).run()
    assert outcome.results[0].estimate.value == pytest.approx(math.sqrt(math.pi))
    write_report(outcome, "own.html")
    assert "rayleigh(scale=2)" in Path("own.html").read_text("utf-8")
