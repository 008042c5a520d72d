"""The PFDavg, and rewards until the first failure, by the solver, the simulator and the command."""

import json
from pathlib import Path

import numpy as np
import pytest

import fvsmp as fv

COST = fv.Reward(
    {"up": 2, "check": 3, "down": 50}, {("up", "down"): 100, ("down", "up"): 7, ("up", "check"): 1}
)
RATES = [("up", "down", 0.1), ("up", "check", 0.4), ("check", "up", 2), ("down", "up", 1)]
CHECKED = fv.Model(
    [fv.Transition(a, b, rate=rate) for a, b, rate in RATES], "up", ["down"], rewards={"cost": COST}
)
STEPS = fv.Model(
    [fv.Transition("up", "down", fv.geometric(0.25)), fv.Transition("down", "up", fv.fixed(1))],
    "up",
    ["down"],
    time="discrete",
    rewards={"cost": fv.Reward({"up": 2, "down": 50}, {("up", "down"): 100, ("down", "up"): 7})},
)


def holds(model, name, expected, **arguments):
    """The solver is within its error of the value, and the simulator's interval holds it."""
    (one,) = fv.simulate(fv.Case(model, [fv.Measure(name, **arguments)]), 20_000, confidence=0.9999)
    assert one.solved.converged
    assert one.solved.value == pytest.approx(expected, rel=1e-6, abs=0)
    slack = 1 + 1e-9
    assert np.all(one.simulated.low <= np.multiply(expected, slack))
    assert np.all(one.simulated.high >= np.divide(expected, slack))
    return one.simulated


def earned_until_failure(t, discount):
    from scipy.linalg import expm

    generator = np.array([[-0.5, 0.4], [2, -2]]) - discount * np.eye(2)
    ever = np.linalg.solve(-generator, [2 + 0.1 * 100 + 0.4 * 1, 3])
    return ever[0] if t == np.inf else (ever - expm(generator * t) @ ever)[0]


@pytest.mark.parametrize("discount", [0, 0.2])
def test_a_reward_until_failure_counts_the_failing_jump_and_nothing_later(discount):
    t = [0.5, 8, np.inf]
    expected = [earned_until_failure(time, discount) for time in t]
    simulated = holds(CHECKED, "reward", expected, reward="cost", t=t, discount=discount, until_failure=True)
    assert simulated.high[-1] < 1.2 * simulated.low[-1]
    assert fv.solve(CHECKED).reward("cost", t, discount, True) == pytest.approx(expected)


def test_a_reward_until_failure_in_discrete_time_and_from_a_down_start():
    holds(STEPS, "reward", [2 + 25, 2 * 4 + 100], reward="cost", t=[1, np.inf], until_failure=True)
    holds(CHECKED, "reward", [0, 0], reward="cost", t=[1, np.inf], until_failure=True, initial="down")


def test_the_average_unavailability():
    unit = fv.markov_chain([[-1, 1], [4, -4]], initial=0, down=[1])
    holds(unit, "average_unavailability", [0, 0.2 * (1 + np.expm1(-10) / 10)], t=[0, 2])
    holds(STEPS, "average_unavailability", (0 + 0.25 + 0.75 * 0.25) / 3, t=2)


def test_a_tiny_average_unavailability_keeps_its_digits():
    fuse = fv.Model([fv.Transition("up", "down", fv.weibull(2, 1e6))], "up", ["down"])
    assert fv.solve(fuse).average_unavailability(1) == pytest.approx(1e-12 / 3, rel=1e-6, abs=0)


def test_simulated_quantiles():
    fuse = fv.Model([fv.Transition("up", {"down": 0.8, "safe": 0.2}, fv.loglogistic(0.8, 3))], "up", ["down"])
    simulated = holds(fuse, "life_quantile", [0, 3 / 3**1.25, 3, np.inf], p=[0, 0.2, 0.4, 0.9])
    assert simulated.high[2] < 1.3 * simulated.low[2]
    holds(STEPS, "life_quantile", [1, 3], p=[0.1, 0.5])


MEASURES = """
[rewards.cost]
states = { up = 3, down = 50 }

[[measures]]
name = "life_quantile"
p = "linspace(0, 0.9, 31)"

[[measures]]
name = "reward"
reward = "cost"
t = "inf"
until_failure = true
expected = 6

[[measures]]
name = "average_unavailability"
t = 4
"""


def test_they_pass_through_files_plots_and_the_report(command, unit_case):
    from fvsmp.plots import plot_measure

    case = unit_case(more=MEASURES)
    done = command("run", case, "--json")
    assert done.code == 0 and json.loads(done.out)["results"][3]["args"]["until_failure"] is True
    _, _, life, cost, _ = fv.load_result("results/unit.h5").results
    assert life.estimate.value == pytest.approx(-2 * np.log1p(-np.linspace(0, 0.9, 31)))
    assert cost.measure.args["until_failure"] is True
    ax = plot_measure(life, time_unit="h")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("failed share p", "life quantile [h]")
    assert command("report", "results/unit.h5").code == 0
    assert "until_failure" in Path("results/unit.html").read_text("utf-8")
    for words in (
        ["inspect", "results/unit.h5"],
        ["sweep", case, "--vary", "repair=1,2"],
        ["simulate", case],
    ):
        done = command(*words)
        assert done.code == 0 and "life_quantile" in done.out
    fv.save_case(fv.load_case(case), "copy.toml")
    assert command("run", "copy.toml").code == 0


@pytest.mark.parametrize("given", ["1", '"yes"'])
def test_until_failure_is_true_or_false(command, unit_case, given):
    done = command("run", unit_case(more=MEASURES.replace("= true", f"= {given}")))
    assert done.code == 2 and "measure 4 (reward): until_failure must be true or false" in done.err
