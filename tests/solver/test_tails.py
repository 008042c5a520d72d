"""What lies beyond the end of a table: heavy tails, rare parts, and ages that never restart."""

import math

import numpy as np
import pytest
from scipy import special, stats

import fvsmp as fv
from fvsmp import Transition as T

EXPONENTIAL = fv.exponential(1)


def unit(life, repair=EXPONENTIAL, initial="up", **more):
    return fv.Model([T("up", "down", life), T("down", "up", repair)], initial, ["down"], **more)


def never_restarting(life, repair=5.0):
    failure = {"rate": life} if callable(life) else {"after": life}
    transitions = [T("up", "down", keep_age=True, **failure), T("down", "up", rate=repair, keep_age=True)]
    return fv.Model(transitions, "up", ["down"])


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        (stats.fisk(2), math.pi / 2),
        (stats.fisk(1.2), math.pi / 1.2 / math.sin(math.pi / 1.2)),
        (stats.burr(1.5, 0.8), 0.8 * special.beta(0.8 + 1 / 1.5, 1 - 1 / 1.5)),
        (stats.mielke(2, 3), 2 / 3 * special.beta(1, 2 / 3)),
        (fv.mixture([fv.weibull(2, 1), fv.exponential(mean=1e25)], [1, 1e-22]), math.sqrt(math.pi) / 2 + 1e3),
    ],
    ids=["fisk", "heavy fisk", "burr", "mielke", "a rare long part"],
)
def test_the_whole_tail_counts_in_a_mean(agrees, law, mean):
    agrees(unit(law), "mttf", mean)
    agrees(unit(law), "mean_residual_life", mean, t=0)
    agrees(unit(law), "steady_availability", mean / (mean + 1))


@pytest.mark.parametrize(
    "law", [stats.fisk(0.8), stats.alpha(3.57), stats.lomax(1)], ids=["fisk", "alpha", "lomax"]
)
def test_an_infinite_mean_takes_all_the_time(law):
    solution = fv.solve(unit(law))
    assert (solution.mttf(), solution.steady_availability()) == (math.inf, 1)


def test_a_scipy_law_down_to_its_underflow(agrees):
    agrees(unit(stats.erlang(10, scale=0.277)), "reliability", special.gammaincc(10, 170 / 0.277), t=170)


def test_the_far_masses_of_a_discrete_scipy_law(agrees):
    model = unit(stats.boltzmann(1.4, 19, loc=1), fv.fixed(1), time="discrete")
    agrees(model, "reliability", math.exp(-23.8) * math.expm1(-2.8) / math.expm1(-26.6), t=17)


@pytest.mark.parametrize("t", [1e3, 3e6, 1e12])
def test_the_mean_residual_life_far_out(agrees, t):
    agrees(unit(stats.lomax(3)), "mean_residual_life", (1 + t) / 2, t=t)


@pytest.mark.parametrize("age", [1e6, 1e25])
def test_a_very_old_unit_has_a_tail_of_its_own(agrees, age):
    agrees(unit(stats.lomax(1.1), initial_age=age), "mttf", (1 + age) / 0.1)


def test_a_seasonal_hazard_that_is_drawn_against_a_heavy_tail(agrees):
    """The seasonal part is long dead where the table ends, and its mean is a series of Bessel functions."""
    transitions = [
        T("up", "down", stats.lomax(1.5), probability=0.5),
        T("up", "down", rate=lambda age: 1 + 0.5 * np.cos(age), probability=0.5),
    ]
    orders = np.arange(-20, 21)
    seasonal = (1j**orders * special.iv(orders, 0.5) / (1 - 1j * orders)).sum().real
    agrees(fv.Model(transitions, "up", ["down"]), "mttf", (2 + seasonal) / 2)


def test_a_time_beyond_the_table_warns():
    estimate = fv.solve(unit(stats.lomax(0.5))).quiet_estimate("reliability", {"t": 1e70})
    assert not estimate.converged
    assert abs(estimate.value - 1e-35) <= estimate.error


@pytest.mark.parametrize("scale", [1.0, 0.1], ids=["nil", "faint"])
def test_a_hazard_that_overflows_far_out(agrees, scale):
    """Its survival is (1 + e^x)^−scale, up to a factor."""
    model = fv.Model([T("up", "down", rate=lambda x: scale * np.exp(x) / (1 + np.exp(x)))], "up", ["down"])
    agrees(model, "mttf", 2**scale * special.hyp2f1(scale, scale, scale + 1, -1) / scale)


@pytest.mark.parametrize("shape", [1.05, 1.5, 2.5])
def test_a_steady_start_with_a_heavy_tail_is_stationary(agrees, shape):
    up = 1 / (1 + 1 / (shape - 1))
    model = unit(EXPONENTIAL, stats.lomax(shape), "steady")
    agrees(model, "availability", [up] * 3, t=[0, 1, 30])
    agrees(model, "steady_availability", up)


def test_the_oldest_ages_count_in_the_limiting_interval_reliability(agrees):
    agrees(unit(stats.lomax(1.1)), "limiting_interval_reliability", 10 / 11 * 2**-0.1, s=1)


@pytest.mark.parametrize("shape", [1.2, 2])
def test_an_infinite_life_from_a_steady_start_is_not_given_as_finite(shape):
    estimate = fv.solve(unit(stats.lomax(shape), initial="steady")).quiet_estimate("mttf", {})
    assert estimate.value == math.inf or not estimate.converged


@pytest.mark.parametrize("shape", [1.4, 1.5, 1.51, 1.6])
def test_no_digit_of_an_infinite_life_is_claimed(shape):
    """Near the shape 1.5, the rough table ends at the very age at which the fine one is lumped."""
    estimate = fv.solve(unit(stats.lomax(shape), initial="steady")).quiet_estimate("mttf", {})
    assert estimate.error >= estimate.value


@pytest.mark.parametrize("brief", [0, 1e-20])
def test_a_steady_start_with_lives_that_mostly_end_at_once(agrees, brief):
    life = fv.mixture([fv.fixed(brief), fv.uniform(0, 2)], [0.7, 0.3])
    agrees(unit(life, initial="steady"), "mttf", 0.3 * (4 / 3) / 2 / 1.3)


def test_the_oldest_of_a_steady_start_count_in_its_life(agrees):
    """It is E[X²] / 2 over the mean cycle."""
    agrees(unit(stats.lomax(2.5), initial="steady"), "mttf", 0.8)


def test_a_heavy_tail_of_starting_ages_reaches_the_error():
    estimate = fv.solve(unit(stats.lomax(3), initial_age=stats.lomax(1.2))).quiet_estimate("mttf", {})
    assert abs(estimate.value - 3) <= estimate.error


def test_a_density_that_is_infinite_at_its_end(agrees):
    agrees(unit(stats.beta(2, 0.2)), "mttf", 2 / 2.2)


@pytest.mark.parametrize("rate", [1e-8, 1e-14])
def test_a_rare_state_keeps_its_digits_from_a_steady_start(agrees, rate):
    """To first order, it takes two more failures within one repair."""
    failures = [T(k, k + 1, rate=rate, keep_age=k > 0) for k in range(3)]
    repairs = [T(k + 1, k, fv.fixed(0.1)) for k in range(3)]
    load = 0.1 * rate
    agrees(fv.Model(failures + repairs, "steady", [3]), "unavailability", load**3 / 6 * (1 + load), t=0.05)


def test_a_state_that_only_a_far_tail_leads_to_from_a_steady_start(agrees):
    transitions = [T("up", "up", fv.weibull(2, 1)), T("up", "down", fv.fixed(9)), T("down", "up", rate=1)]
    expected = math.exp(-81) / (math.sqrt(math.pi) / 2)
    agrees(fv.Model(transitions, "steady", ["down"]), "unavailability", expected, t=0)


def test_a_duty_cycle_from_a_steady_start(agrees):
    life = fv.lognormal(3, 1.2)
    transitions = [
        T("running", "idle", rate=0.01, keep_age=True),
        T("idle", "running", rate=0.1, keep_age=True),
        T("running", "down", life),
        T("idle", "down", life),
        T("down", "running", rate=0.1),
    ]
    agrees(fv.Model(transitions, "steady", ["down"]), "unavailability", 10 / (10 + math.exp(3.72)), t=500)


@pytest.mark.parametrize("order", [1, -1])
def test_a_steady_start_is_refused_for_separate_classes(order):
    transitions = [T("a", "b", rate=1), T("b", "a", rate=1), T("c", "d", rate=1), T("d", "c", rate=9)]
    with pytest.raises(fv.InputError, match="ambiguous"):
        fv.Model(transitions[::order], "steady", ["b", "d"])


@pytest.mark.parametrize(
    ("life", "availability"),
    [
        (fv.weibull(1.05, 1), 0.0),
        (fv.weibull(2, 1), 0.0),
        (fv.weibull(9, 1000), 0.0),
        (stats.weibull_min(2), 0.0),
        (fv.gompertz(0.01, 0.3), 0.0),
        (fv.weibull(0.5, 1), 1.0),
        (fv.lognormal(0, 1), 1.0),
        (fv.gamma(3, 2), 5 / 5.5),
        (fv.piecewise_hazard([1e9], [1, 20]), 0.2),
    ],
)
def test_minimal_repair_ends_as_its_hazard_does(agrees, life, availability):
    model = never_restarting(life)
    agrees(model, "steady_availability", availability)
    agrees(model, "steady_unavailability", 1 - availability)


def test_minimal_repair_from_a_spread_of_ages(agrees):
    agrees(
        never_restarting(fv.weibull(3, 10)).replace(initial_age=fv.uniform(0, 5)), "steady_availability", 0.0
    )


def test_the_mean_down_time_of_minimal_repair(agrees):
    agrees(never_restarting(fv.weibull(1.3, 1)), "mdt", 0.2)


def test_seasonal_rates_give_their_time_average(agrees):
    """The periodic solution of A' = 2 − (2.5 + 0.4 sin t) A, as a Fourier series."""
    coupling = 0.2j * (np.eye(41, k=1) - np.eye(41, k=-1))
    series = np.linalg.solve(np.diag(1j * np.arange(-20, 21) + 2.5) + coupling, 2 * np.eye(41)[20])
    model = never_restarting(lambda age: 0.5 + 0.4 * np.sin(age), repair=2)
    agrees(model, "steady_availability", series[20].real)


@pytest.mark.parametrize(
    "hazard",
    [lambda age: 0.5 + 0.4 * np.sin(age) + 1e-11 * age, lambda age: 2 + np.sin(np.log1p(age))],
    ids=["a slow trend", "ever slower swings"],
)
def test_rates_that_never_settle_give_no_long_run(hazard):
    estimate = fv.solve(never_restarting(hazard)).quiet_estimate("steady_availability", {})
    assert estimate.value is None or not estimate.converged
    assert estimate.note


def test_seasons_that_outlast_the_table_before_a_rare_restart_warn():
    transitions = [
        *never_restarting(lambda age: 0.5 + 0.4 * np.sin(age)).transitions,
        T("down", "up", rate=1e-7),
    ]
    assert (
        not fv.solve(fv.Model(transitions, "up", ["down"]))
        .quiet_estimate("steady_availability", {})
        .converged
    )


def test_a_kept_age_that_nothing_depends_on(agrees):
    agrees(never_restarting(EXPONENTIAL), "limiting_interval_reliability", 5 / 6 / math.e, s=1)


def test_minimal_repair_has_no_limiting_ages():
    estimate = fv.solve(never_restarting(fv.weibull(2, 1))).quiet_estimate(
        "limiting_interval_reliability", {"s": 1}
    )
    assert (estimate.value, "never restarts" in estimate.note) == (None, True)


def test_a_steep_onset_stays_within_its_error(agrees):
    life, times = stats.lognorm(0.331, scale=1.84), np.linspace(0.03, 2.1, 200)
    agrees(
        unit(fv.lognormal(median=1.84, sigma=0.331)),
        "failure_rate",
        life.pdf(times) / life.sf(times),
        t=times,
    )


def test_just_after_a_singular_kink(agrees):
    late = fv.shifted(fv.gamma(0.587, rate=0.402), 2)
    agrees(
        unit(late, fv.fixed(1)), "expected_failures", special.gammainc(0.587, 0.402 * 2**-11), t=2 + 2**-11
    )
    repair = fv.shifted(fv.gamma(0.945, rate=0.534), 2)
    transitions = [T(0, 1, fv.uniform(2, 4)), T(1, {0: 0.125, 1: 0.875}, repair)]
    expected = 0.75 * (1 - 0.000176 / 2) + 0.25 * 0.125 * special.gammainc(0.945, 0.534 * 0.000176)
    agrees(fv.Model(transitions, {0: 0.75, 1: 0.25}, [1]), "availability", expected, t=2.000176)
