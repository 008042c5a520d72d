"""Discrete time, where a sojourn outlasts the steps that are listed singly."""

import math

import numpy as np
import pytest
from scipy import special, stats

import fvsmp as fv

T = fv.Transition
SLOW = [1e-3, 1e-5, 1e-9]


def discrete(transitions, down, initial=0, **more):
    return fv.Model(transitions, initial, down, time="discrete", **more)


def unit(life, repair=2, **more):
    return discrete([T(0, 1, life), T(1, 0, fv.fixed(repair))], [1], **more)


def check(model, measure, right, converged=True, **arguments):
    estimate = fv.solve(model).quiet_estimate(measure, arguments)
    assert np.all(np.isclose(estimate.value, right, rtol=0, atol=estimate.error))
    assert estimate.converged or not converged


def wearing(p, **more):
    first, second = fv.geometric(p), fv.geometric(0.25)
    return discrete([T(0, 1, first, keep_age=True), T(1, 2, second), T(2, 0, fv.fixed(1))], [2], **more)


@pytest.mark.parametrize("p", SLOW)
def test_a_kept_age_changes_nothing_for_geometric_laws(p):
    check(wearing(p), "mttf", 1 / p + 4)
    check(wearing(p), "steady_unavailability", 1 / (1 / p + 5))


def test_a_slow_leak_from_a_fast_exchange():
    p = 1e-9
    there = T(0, {1: 1 - p, 2: p}, fv.geometric(0.3), keep_age=True)
    model = discrete([there, T(1, 0, fv.geometric(0.5), keep_age=True)], [2])
    check(model, "mttf", (1 / 0.3 + 2) / p - 2)


@pytest.mark.parametrize("p", SLOW)
def test_a_branch_by_age(p):
    shares = {1: lambda age: np.exp(-p * age), 2: lambda age: -np.expm1(-p * age)}
    right = p * math.exp(-p) / -math.expm1(math.log1p(-p) - p)
    check(discrete([T(0, shares, fv.geometric(p))], [1, 2]), "absorption_probability", right, state=1)


@pytest.mark.parametrize("limit", [7000, 3_000_000])
def test_a_threshold_in_the_tail(limit):
    shares = {1: lambda age: 1.0 * (age > limit), 2: lambda age: 1.0 * (age <= limit)}
    model = discrete([T(0, shares, fv.geometric(1 / limit))], [1, 2])
    check(model, "absorption_probability", math.exp(limit * math.log1p(-1 / limit)), state=1)


def test_shares_that_alternate_for_ever_are_not_guessed():
    p = 1e-6
    model = discrete([T(0, {1: lambda age: age % 2, 2: lambda age: 1 - age % 2}, fv.geometric(p))], [1, 2])
    check(model, "absorption_probability", 1 / (2 - p), converged=False, state=1)
    check(model, "mttf", 1 / p, converged=False)


@pytest.mark.parametrize(
    ("life", "mean"),
    [
        (stats.zipf(3.5), special.zeta(2.5) / special.zeta(3.5)),
        (stats.zipf(2.5), special.zeta(1.5) / special.zeta(2.5)),
        (stats.zipf(2.1), special.zeta(1.1) / special.zeta(2.1)),
        (stats.zipf(1.7), math.inf),
        (stats.yulesimon(1.5), 3.0),
        (fv.scaled(fv.geometric(1e-5), 3), 3e5),
        (fv.fixed(10_000_000), 1e7),
        (fv.mixture([fv.geometric(0.5), fv.geometric(1e-8)], [0.5, 0.5]), 1 + 0.5e8),
        (fv.discrete_weibull(0.9, 0.2), fv.discrete_weibull(0.9, 0.2).mean),
    ],
)
def test_mean_times(life, mean):
    check(unit(life), "mttf", mean)


@pytest.mark.parametrize("p", [1e-3, 1e-9])
def test_a_steady_start_stays_steady(p):
    check(unit(fv.geometric(p), initial="steady"), "unavailability", 2 / (1 / p + 2), t=[0, 1, 7, 5000])
    check(wearing(p, initial="steady"), "unavailability", 1 / (1 / p + 5), t=[0, 30])


def test_the_long_run_of_an_ageing_life():
    life = fv.discrete_weibull(1 - 1e-7, 1.5)
    survival = life.survival(np.arange(1e6))
    beyond = survival[::-1].cumsum()[::-1]
    s = np.array([1, 100, 8000])
    check(unit(life), "limiting_interval_reliability", beyond[s] / (beyond[0] + 2), s=s)
    check(unit(life), "mean_residual_life", beyond[s] / survival[s], t=s)
    check(unit(life, initial="steady"), "mttf", beyond.sum() / (beyond[0] + 2))


def test_the_long_run_of_a_heavy_tail():
    mean = special.zeta(1.5) / special.zeta(2.5)
    check(unit(stats.zipf(2.5)), "limiting_interval_reliability", (mean - 1) / (mean + 2), s=1)


def test_the_life_of_a_steady_start_with_a_heavy_tail():
    """It is (E[X²] + E[X]) / 2 over the mean cycle."""
    mean, square = special.zeta([3.5, 2.5]) / special.zeta(4.5)
    check(unit(stats.zipf(4.5), initial="steady"), "mttf", (square + mean) / 2 / (mean + 2))


def test_an_infinite_life_from_a_steady_start_is_not_given_as_finite():
    estimate = fv.solve(unit(stats.zipf(2.5), initial="steady")).quiet_estimate("mttf", {})
    assert estimate.value == math.inf or not estimate.converged


@pytest.mark.parametrize("p", SLOW)
def test_a_discounted_total(p):
    rewards = {"uptime": fv.Reward({0: 1})}
    model = discrete([T(0, 1, fv.geometric(p))], [1], rewards=rewards)
    right = 1 / -math.expm1(math.log1p(-p) - p / 3)
    check(model, "reward", right, reward="uptime", t=math.inf, discount=p / 3)


def test_an_age_that_never_restarts():
    there, back = fv.geometric(1e-5), fv.geometric(2e-4)
    model = discrete([T(0, 1, there, keep_age=True), T(1, 0, back, keep_age=True)], [1])
    check(model, "steady_unavailability", 1 / 21)
    check(model, "mdt", 5000)
    check(model, "limiting_interval_reliability", 20 / 21 * (1 - 1e-5) ** 50, s=50)


def test_an_age_that_never_restarts_and_never_settles():
    seasonal = {1: lambda age: 1.0 * (age % 4 < 2), 0: lambda age: 1.0 * (age % 4 >= 2)}
    jumps = [T(state, seasonal, fv.geometric(0.5), keep_age=True) for state in (0, 1)]
    check(discrete(jumps, [1]), "steady_availability", 0.5, converged=False)


def test_a_very_old_start():
    check(unit(fv.geometric(1e-6), initial_age=1e18), "mttf", 1e6)


def test_a_later_window_of_a_steady_start():
    right = 1e4 / (1e4 + 2) * (1 - 1e-4) ** 20
    check(unit(fv.geometric(1e-4), initial="steady"), "interval_reliability", right, t=10, s=20)


def test_a_steady_start_with_a_long_delay():
    check(unit(fv.fixed(9000), initial="steady"), "reliability", 8000 / 9002, t=1000)


def test_round_off_grows_with_the_table():
    t = np.array([3, 116, 271])
    check(unit(fv.geometric(0.00645), 9), "reliability", np.exp(t * math.log1p(-0.00645)), t=t)
