"""Optima against closed forms. A fuse's mean life is whatever function a test gives it."""

import math

import numpy as np
import pytest
from scipy import optimize
from verification import decisions

import fvsmp as fv

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def fuse(life):
    """A case whose MTTF is `life` of its parameters."""

    def case(**point):
        model = fv.Model([fv.Transition("up", "down", fv.exponential(mean=life(**point)))], "up", ["down"])
        return fv.Case(model, [fv.Measure("mttf")])

    return case


def best(life, vary, **options):
    return fv.optimise(fuse(life), vary, **{"minimise": "mttf", "workers": 1} | options)


@pytest.mark.parametrize("interval", [(10, 5000), (0, 1e5), (1e-3, 1e7), (400, 600)])
def test_the_replacement_age(interval):
    found = fv.optimise(decisions.replacement, {"T": interval}, minimise="steady_reward", workers=1)
    age = decisions.best_age()
    assert found.parameters["T"] == pytest.approx(age, rel=1e-4)
    assert abs(found.value - decisions.cost_rate(age)) <= found.error
    assert decisions.cost_rate(np.array(found.near["T"])) == pytest.approx(1.01 * found.value, rel=2e-4)
    assert found.standing == pytest.approx(decisions.cost_rate(1000))
    assert len(found.warnings) == (interval[0] == 0)  # a replacement at the age 0 cannot be solved


def test_the_replacement_age_takes_few_solves():
    assert fv.optimise(decisions.replacement, {"T": (10, 5000)}, minimise=1, workers=1).solves <= 60


@pytest.mark.parametrize("high", [3000, 1e7])
def test_without_wear_the_best_age_is_the_bound_even_past_a_flat_stretch(high):
    found = fv.optimise(
        decisions.replacement, {"T": (10, high)}, minimise=1, parameters={"shape": 1}, workers=1
    )
    assert found.parameters == {"T": high}
    assert "upper bound" in found.warnings[0]


def test_the_lower_of_two_dips_wins_though_the_scan_sees_less_of_it():
    def life(x):
        return 3 - math.exp(-((math.log(x / 10)) ** 2)) - 1.1 * math.exp(-((math.log(x / 1210) / 0.25) ** 2))

    assert best(life, {"x": (1, 1e4)}).parameters["x"] == pytest.approx(1210, rel=1e-4)


def test_a_minimum_at_a_kink_or_just_inside_a_bound():
    assert best(lambda x: 1 + abs(x - 3.3), {"x": (1, 9)}).parameters["x"] == pytest.approx(3.3, abs=1e-3)
    assert best(lambda x: 1 + (x - 1.02) ** 2, {"x": (1, 9)}).parameters["x"] == pytest.approx(1.02, abs=1e-4)


def test_what_changes_nothing_is_said_to():
    assert "does not depend on" in best(lambda x: 5, {"x": (1, 9)}).warnings[0]


def test_a_jagged_line_is_a_warning():
    assert any("jagged" in own for own in best(lambda x: 2 + math.sin(5 * x), {"x": (1, 9)}).warnings)


def test_the_longest_test_interval_of_a_system():
    def valve(interval=4380.0):
        system = fv.System({"valve": fv.Component(rate=2e-6, test=interval)}, up="valve")
        return fv.Case(system, time_unit="h")

    limit = "steady_unavailability <= 1e-3"
    found = fv.optimise(valve, {"interval": (24, 2e5)}, maximise="interval", subject_to=limit, workers=1)
    exact = optimize.brentq(lambda x: 1 + math.expm1(-x) / x - 1e-3, 1e-4, 1) / 2e-6
    assert abs(found.value - exact) <= found.error < 1e-6 * exact
    assert found.constraints[limit].value <= 1e-3
    shorter = fv.optimise(
        valve, {"interval": (24, 2e5)}, maximise="interval", subject_to=[limit, "interval < 4 weeks"]
    )
    assert 672 * (1 - 1e-6) < shorter.value < 672


@pytest.mark.parametrize("years", [2, 5, 9])
def test_the_best_tooth_of_a_sawtooth(years):
    """Over a finite life, the cost falls by a whole test's wherever one drops out of it."""
    life = 8760 * years

    def cost(T):
        tests = math.floor(life / T)
        return 500 * tests + 2e-5 * (tests * T**2 + (life - tests * T) ** 2) + 1

    found = best(cost, {"T": (730, 17520)})
    assert found.value == pytest.approx(
        min(cost(life / n * (1 + 1e-12)) for n in range(years, 12 * years)), rel=1e-4
    )
    assert cost(float(f"{found.parameters['T']:.{found._digits}g}")) == pytest.approx(found.value, rel=2e-4)
    assert "jagged" in found.warnings[0]


def test_round_off_does_not_decide_a_constraint():
    def bank(n=1):
        system = fv.System({"fuse": fv.Component(probability=0.1, count=n)}, up="any(fuse)")
        return fv.Case(system, [fv.Measure("unavailability", t=1)])

    for relation, needed in (("<=", 3), ("<", 4)):
        found = fv.optimise(
            bank, {"n": range(1, 7)}, minimise="n", subject_to=f"unavailability {relation} 1e-3", workers=1
        )
        assert found.parameters == {"n": needed}


def test_a_window_between_two_points_of_the_scan_is_found():
    found = best(lambda x: 1 + (x - 4.51) ** 2, {"x": (1, 9)}, minimise="x", subject_to="mttf <= 1.0001")
    assert found.value == pytest.approx(4.5, rel=1e-6)


def test_nothing_meets_the_constraints():
    found = best(lambda x: 2 + (x - 4) ** 2, {"x": (1, 9)}, minimise="x", subject_to="1 >= mttf")
    assert (found.parameters, found.value) == (None, None)
    assert found.nearest["x"] == pytest.approx(4, abs=1e-3)
    assert "nothing that was tried meets" in found.warnings[0]


def test_points_that_fail_are_counted_and_bound_the_search():
    found = best(lambda x: 1 / x if x < 5 else -1, {"x": (1, 9)})
    assert found.parameters["x"] == pytest.approx(5, abs=2e-3)
    assert "failed. At x=5" in found.warnings[-1]


def test_two_intervals_in_a_slanted_valley():
    found = best(
        lambda x, y: 1 + 50 * math.log(y / x / 30) ** 2 + math.log(x / 2) ** 2,
        {"x": (0.01, 100), "y": (1, 1e4)},
    )
    assert found.parameters == pytest.approx({"x": 2, "y": 60}, rel=1e-3)
    assert found.near["y"] == pytest.approx(60 * np.exp(np.array([-1, 1]) * math.sqrt(0.01 / 50)), rel=2e-3)


def test_two_intervals_share_a_constraint():
    found = best(
        lambda x, y: x + 4 * y,
        {"x": (1, 1e3), "y": (1, 1e3)},
        minimise="1 / x + 1 / y",
        subject_to="mttf <= 90",
    )
    assert found.parameters == pytest.approx({"x": 30, "y": 15}, rel=1e-3)
    assert found.value == pytest.approx(0.1, rel=1e-6)
    assert found.constraints["mttf <= 90"].value <= 90


def test_a_choice_with_an_interval():
    found = best(lambda n, x: 1 + (x - n) ** 2 + (n - 3.2) ** 2, {"n": range(1, 7), "x": (0.5, 9)})
    assert found.parameters == pytest.approx({"n": 3, "x": 3}, rel=1e-4)
    assert found.profiles["n"].objective == pytest.approx(1 + (np.arange(1, 7) - 3.2) ** 2)


def test_very_many_choices_are_narrowed_down():
    found = best(
        lambda m, n: 1 + math.log(m / 37) ** 2 + (n - 811) ** 2 / 1e4,
        {"m": range(1, 100_000), "n": range(1, 2000)},
    )
    assert found.parameters == {"m": 37, "n": 811}
    assert found.solves < 1000
    assert "choices were tried" in found.warnings[0]


def test_the_smallest_crew_against_the_machine_repair_formula():
    def fleet(size=3):
        bus = fv.Component(rate=0.01, repair=fv.exponential(mean=24), count=6, crew="garage")
        return fv.Case(fv.System({"bus": bus}, up="at_least(4, bus)", crews={"garage": size}))

    def unavailability(size):
        weights = np.cumprod([1, *((6 - k) * 0.24 / min(k + 1, size) for k in range(6))])
        return weights[3:].sum() / weights.sum()

    found = fv.optimise(fleet, {"size": range(1, 7)}, minimise="size + 20 * steady_unavailability", workers=1)
    costs = [size + 20 * unavailability(size) for size in range(1, 7)]
    assert found.parameters == {"size": np.argmin(costs) + 1}
    assert abs(found.value - min(costs)) <= found.error + 1e-12
    with pytest.raises(fv.InputError, match=r"whole number.*as in 1:12"):
        fv.optimise(fleet, {"size": (1, 6)}, minimise="steady_unavailability", workers=1)


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"scael": (1, 2)}, {"minimise": 1}, 'unknown parameter "scael". Did you mean "scale"'),
        ({"scale": (1, 2)}, {"minimise": "mtff"}, 'unknown measure or parameter "mtff". Did you mean "mttf"'),
        ({"scale": (1, 2)}, {"minimise": 4}, "no measure 4"),
        ({"scale": (1, 2)}, {"minimise": "availability"}, 'needs the argument "t"'),
        (
            {"scale": (1, 2)},
            {"minimise": 2, "parameters": {"t": [1, 2]}},
            "curve of 2 values, and one number is needed",
        ),
        ({"scale": (2, 2)}, {"minimise": 1}, "it is empty"),
        ({"scale": []}, {"minimise": 1}, "it is empty"),
        ({"scale": (1, 2)}, {}, "exactly one of"),
        ({"scale": (1, 2)}, {"minimise": "scale"}, "nothing to solve"),
        ({"scale": (1, 2)}, {"minimise": 1, "subject_to": "mttf = 3"}, "needs one of <="),
        ({"scale": (1, 2)}, {"minimise": 1, "parameters": {"scale": 3}}, "both set and varied"),
        ({"scale": (-2, -1)}, {"minimise": 1}, "no point could be solved.*must be positive"),
    ],
)
def test_refusals(vary, options, message):
    with pytest.raises(fv.InputError, match=message):
        fv.optimise(decisions.unit, vary, workers=1, **options)
