"""Named clocks that amount to one age, against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import fvsmp as fv
from fvsmp import Transition
from fvsmp.model.one_age import with_one_age

from .reduced import near, value

WEAR = fv.weibull(shape=2, scale=10)


def integral(function, low, high):
    return integrate.quad(function, low, high, epsabs=0, epsrel=1e-10)[0]


def parallel(a, b, speed=1, first="a failed", **keywords):
    transitions = [
        Transition("ok", first, a, clock="a"),
        Transition("ok", "b failed", b, clock="b"),
        Transition("a failed", "down", b, clock="b", speed=speed),
        Transition("b failed", "down", a, clock="a", speed=speed),
    ]
    return fv.Model(transitions, "ok", ["down"], **keywords)


def one_crew(life, repair):
    transitions = []
    for unit, other in ("ab", "ba"):
        transitions += [
            Transition("ok", unit, life, clock=unit),
            Transition(unit, unit + other, life, clock=other),
            Transition(unit, "ok", repair, clock="repair"),
            Transition(unit + other, other, repair, clock="repair"),
        ]
    return fv.Model(transitions, "ok", ["ab", "ba"])


@pytest.mark.parametrize("ages", [{}, {"a": 4}, {"a": 80, "b": 3}])
def test_units_that_start_together_share_the_age(ages):
    other = fv.lognormal(mean=8, cv=0.5)
    model = parallel(WEAR, other, clock_ages=ages)
    failed = [
        1 - law.survival(ages.get(name, 0) + 2) / law.survival(ages.get(name, 0))
        for name, law in (("a", WEAR), ("b", other))
    ]
    assert value(model, "unreliability", t=2) == near(math.prod(failed))


def test_a_branch_may_restart_the_age_while_another_keeps_it():
    transitions = [
        *parallel(WEAR, WEAR, first={"a failed": 0.9, "down": 0.1}).transitions,
        Transition("down", "ok", fv.fixed(3)),
    ]
    first = WEAR.mean / math.sqrt(2)
    up = first + 2 * (WEAR.mean - first) * 0.95
    assert value(fv.Model(transitions, "ok", ["down"]), "steady_unavailability") == near(3 / (3 + up))


def test_cold_standby_with_one_repairer():
    repair = fv.lognormal(mean=4, cv=0.5)
    transitions = [
        Transition("two", "one", WEAR, clock="life"),
        Transition("one", "none", WEAR, clock="life"),
        Transition("one", "two", repair, clock="repair"),
        Transition("none", "one", repair, clock="repair"),
    ]
    late = integral(lambda x: WEAR.density(x) * repair.survival(x), 0, 60)
    model = fv.Model(transitions, "two", ["none"])
    assert value(model, "mttf") == near(WEAR.mean * (1 + 1 / late))
    assert len(with_one_age(model).clocks) == 3


def test_a_clock_that_is_paused_from_the_start_keeps_its_age():
    transitions = [
        Transition("main", "spare", WEAR),
        Transition("main", "down", WEAR, clock="spare", speed=0),
        Transition("spare", "down", WEAR, clock="spare", speed=2),
    ]
    model = fv.Model(transitions, "main", ["down"], clock_ages={"spare": 7})
    assert value(model, "mttf") == near(WEAR.mean + WEAR.mean_beyond(7) / WEAR.survival(7) / 2)


@pytest.mark.parametrize("law", [fv.exponential(0.2), WEAR, fv.erlang(2, mean=5)])
def test_branches_read_the_age_of_their_clock(law):
    """The clock ages twice as fast, from 3, and its age matters although the first state does not read it."""
    shares = {"early": lambda age: np.exp(-age / 5), "late": lambda age: -np.expm1(-age / 5)}
    transitions = [
        Transition("new", "used", fv.fixed(1)),
        Transition("new", "late", law, clock="wear"),
        Transition("used", shares, law, clock="wear", speed=2),
    ]
    model = fv.Model(transitions, "new", ["late"], clock_ages={"wear": 3})
    early = integral(lambda age: law.density(age) * math.exp(-age / 5), 4, 10) / law.survival(3)
    assert value(model, "state_probability", state="early", t=4) == near(early)


def test_a_timer_over_stages_of_wear():
    transitions = [
        Transition("ok", "error", fv.erlang(2, rate=0.02)),
        Transition("error", "failed", fv.erlang(2, rate=0.01)),
        Transition("ok", "restart", fv.fixed(150), clock="timer"),
        Transition("error", "restart", fv.fixed(150), clock="timer"),
        Transition("failed", "found", fv.uniform(0, 5)),
        Transition("found", "ok", fv.uniform(0, 25)),
        Transition("restart", "ok", fv.uniform(0, 5)),
    ]
    model = fv.Model(transitions, "ok", ["failed", "found", "restart"])
    expected = [0.0195590023536, 0.538005325055, 0.0358748556281]
    assert value(model, "unavailability", t=[100, 152, 1500]) == near(expected)
    assert value(model, "steady_unavailability") == near(0.029987960985)
    rates = np.array([0.02, 0.02, 0.01, 0.01])
    lasts = linalg.expm(100 * (np.diag(-rates) + np.diag(rates[:-1], 1)))[0].sum()
    assert value(model, "interval_availability", t=100, alpha=1) == near(lasts)


def test_promises_do_not_see_the_stages():
    life, repair = fv.erlang(3, mean=10), fv.uniform(1, 2)
    plain = fv.Model([Transition("up", "down", life), Transition("down", "up", repair)], "up", ["down"])
    transitions = [
        Transition("up", "down", life, clock="life"),
        Transition("up", "up", rate=1),
        Transition("down", "up", repair),
        Transition("down", "up", fv.erlang(2, mean=1), clock="idle", speed=0),
    ]
    model = fv.Model(transitions, "up", ["down"])
    expected = fv.solve(plain).interval_availability(t=20, alpha=0.85)
    assert value(model, "interval_availability", t=20, alpha=0.85) == pytest.approx(expected, rel=2e-6)


def test_a_change_of_stage_earns_nothing():
    transitions = [
        Transition("up", "up", fv.fixed(2), clock="test"),
        Transition("up", "up", rate=0.5),
        Transition("up", "worn", fv.erlang(3, mean=50), clock="wear"),
        Transition("worn", "up", rate=1),
        Transition("worn", "worn", fv.fixed(2), clock="test"),
    ]
    tests = fv.Reward(transitions={("up", "up"): 1, ("worn", "worn"): 1})
    model = fv.Model(transitions, "up", ["worn"], rewards={"tests": tests})
    assert value(model, "steady_reward", reward="tests") == near(1 / 2 + 0.5 * 50 / 51)


@pytest.mark.parametrize("period", [0.1, 1 / 3])
@pytest.mark.parametrize("test_first", [True, False])
def test_of_two_delays_that_tie_the_first_fires_and_the_other_follows(period, test_first):
    timers = [
        Transition("up", "up", fv.fixed(period), clock="test"),
        Transition("up", "service", fv.fixed(round(3 * period, 9)), clock="service"),
    ]
    transitions = [*timers[:: 1 if test_first else -1], Transition("service", "up", fv.fixed(period))]
    tests = fv.Reward(transitions={("up", "up"): 1})
    model = fv.Model(transitions, "up", ["service"], rewards={"tests": tests})
    assert value(model, "steady_unavailability") == near(1 / 4)
    assert value(model, "steady_reward", reward="tests") == near((3 if test_first else 2) / (4 * period))


def test_nothing_comes_between_two_delays_that_tie():
    transitions = [
        Transition("a", "b", fv.fixed(1), clock="first"),
        Transition("a", "a", fv.fixed(1), clock="second"),
        Transition("b", "a", fv.fixed(1), clock="second"),
        Transition("b", "c", rate=1),
        Transition("c", "a", fv.fixed(1), clock="second"),
    ]
    model = fv.Model(transitions, "a", ["b", "c"])
    assert value(model, "expected_failures", t=3.5) == near(3)
    assert len(with_one_age(model).clocks) == 2


def test_wear_goes_on_across_periodic_tests():
    wear = fv.weibull(shape=4, scale=10)
    transitions = [
        Transition("up", "hidden", wear, clock="wear"),
        Transition("up", "up", fv.fixed(3), clock="test"),
        Transition("hidden", "up", fv.fixed(3), clock="test"),
    ]
    model = fv.Model(transitions, "up", ["hidden"])
    cycle = 3 * wear.survival(3 * np.arange(30)).sum()
    assert value(model, "steady_availability") == near(wear.mean / cycle)
    assert value(model, "reliability", t=20) == near(wear.survival(20))


def test_an_old_clock_starts_in_its_late_stages():
    life = fv.erlang(5, rate=1)
    model = parallel(life, life, speed=2, clock_ages={"a": 2000})
    weights = stats.poisson.logpmf(np.arange(5), 2000)
    left = np.exp(weights - weights.max()) / np.exp(weights - weights.max()).sum() @ (5 - np.arange(5))
    assert value(model, "mttf") == near((left + 5) / 2)  # the two always age by 2 in all


def test_only_the_clocks_that_need_it_are_split():
    model = one_crew(fv.erlang(2, mean=100), fv.erlang(150, mean=3))
    transitions = [*model.transitions, Transition("ok", "scrap", rate=1e-3), Transition("scrap", "ok", WEAR)]
    assert len(with_one_age(fv.Model(transitions, "ok", ["ab"])).clocks) == 4 + 2 * 2 + 2 + 1


@pytest.mark.parametrize(
    "model",
    [
        one_crew(WEAR, fv.fixed(1)),
        one_crew(fv.erlang(100, mean=10), fv.lognormal(mean=1, cv=1)),
        one_crew(fv.gamma(shape=2.5, mean=10), fv.exponential(1)),
        parallel(WEAR, WEAR, speed=2),
        parallel(WEAR, WEAR, speed=0),
        parallel(fv.empirical([1, 2]), fv.empirical([2, 3])),
        parallel(fv.fixed(0.1), fv.empirical([1000.2, 2000]), clock_ages={"b": 1000.1}),
        parallel(fv.empirical([1, 2]), fv.uniform(0, 2)),
    ],
)
def test_several_ages_and_ties_of_random_delays_are_left_to_the_other_engine(model):
    assert with_one_age(model) is None
