"""Curves, integrals and long runs of independent units, against closed forms and quadrature."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, special, stats
from verification.plant_checks import transforms_against_solver

import fvsmp as fv
from fvsmp.analyses import fallback
from fvsmp.systems.sources.transforms import Inversion


def quad(function, *edges):
    return sum(
        integrate.quad(function, a, b, epsabs=0, epsrel=1e-11, limit=200)[0] for a, b in pairwise(edges)
    )


def solved(formula, sense="down", **components):
    return fv.solve(fv.System(components, **{sense: formula}))


def assert_true_to(estimate, exact, slack=1e-10):
    assert estimate.converged
    assert np.all(np.abs(estimate.value - np.array(exact)) <= estimate.error + slack * np.abs(exact))


def hidden(rate, interval, first=None):
    first = interval if first is None else first
    return lambda t: -math.expm1(-rate * (t if t < first else (t - first) % interval))


@pytest.mark.parametrize("seed", [*range(20), 64, 182, 786, 2480])
def test_the_transforms_are_within_their_error(seed):
    assert [own for own in transforms_against_solver(seed) if not own.agrees] == []


def test_the_transforms_serve_an_ordinary_unit_and_leave_a_regular_one():
    times = np.linspace(50, 5000, 100)
    units = [(fv.weibull(2, 1000), fv.lognormal(mean=20, cv=0.8)), (fv.weibull(40, 30), fv.gamma(50, mean=1))]
    value, error, _ = Inversion(times).curves(units, False, False, 1e-7)
    assert (error[0] < 1e-6 * value[0]).all() and np.isinf(error[1]).all()


def test_a_product_of_small_probabilities_keeps_its_digits():
    unit = fv.Component(fv.weibull(2, mean=1e5), fv.lognormal(mean=2, cv=0.5), count=5)
    solution, share = solved("all(a)", a=unit), 2 / (1e5 + 2)
    assert_true_to(solution.estimate("steady_unavailability"), share**5)
    assert_true_to(solution.estimate("unavailability", 2e6), share**5)
    assert_true_to(solution.estimate("mdt"), 2 / 5)


@pytest.mark.parametrize("first", [None, 4380, 1000.5, 20_000, 0])
def test_staggered_tests_keep_their_phase(first):
    a, b = hidden(2e-6, 8760), hidden(3e-6, 2920, first or None)
    solution = solved(
        "a and b",
        a=fv.Component(rate=2e-6, test=8760),
        b=fv.Component(rate=3e-6, test=2920, first_test=first),
    )
    dates = sorted({0, *range(0, 43801, 8760), *np.arange(first or 0, 43800, 2920)})
    parts = [quad(lambda t: a(t) * b(t), *pair) for pair in pairwise(dates)]
    assert_true_to(solution.estimate("average_unavailability", 43800), sum(parts) / 43800)
    assert_true_to(solution.estimate("steady_unavailability"), sum(parts[dates.index(35040) :]) / 8760)
    assert_true_to(
        solution.estimate("unavailability", [8759, 8760, 30000]), [a(t) * b(t) for t in (8759, 8760, 30000)]
    )


def test_calendars_with_no_common_period_drift_through_all_phases():
    intervals = 1000.0, 1000 * math.sqrt(2)
    pairs = {
        name: fv.Component(rate=1e-4, test=own, count=2) for name, own in zip("ab", intervals, strict=True)
    }
    squares = [quad(lambda t, own=own: hidden(1e-4, own)(t) ** 2, 0, own) / own for own in intervals]
    assert_true_to(solved("all(a, b)", **pairs).estimate("steady_unavailability"), math.prod(squares))


def test_state_models_with_calendars_keep_their_phase_too():
    steps = [
        fv.Transition("ok", "failed", rate=1e-3, keep_age=True),
        fv.Transition("ok", "ok", fv.fixed(100)),
        fv.Transition("failed", "ok", fv.fixed(100)),
    ]
    valve = fv.Model(steps, "ok", ["failed"])
    exact = quad(lambda t: hidden(1e-3, 100)(t) ** 2 * hidden(2e-3, 50)(t), 0, 50, 100) / 100
    solution = solved("a and b and c", a=valve, b=valve, c=fv.Component(rate=2e-3, test=50))
    assert_true_to(solution.estimate("steady_unavailability"), exact)


def test_fixed_cycles_that_never_overlap_are_never_down_together():
    unit = {"life": fv.fixed(9), "repair": fv.fixed(1)}
    solution = solved("a and b", a=fv.Component(**unit), b=fv.Component(**unit, age=5))
    assert solution.quiet_estimate("steady_unavailability", {}).value == pytest.approx(0, abs=1e-9)
    assert solved("all(a)", a=fv.Component(**unit, count=2)).steady_unavailability() == pytest.approx(0.1)


def test_monthly_tests_over_thirty_years():
    solution = solved("all(a)", a=fv.Component(rate=1e-6, test=730, count=2))
    exact = quad(lambda t: hidden(1e-6, 730)(t) ** 2, 0, 730) / 730
    assert_true_to(solution.estimate("average_unavailability", 30 * 8760), exact)


def test_a_tested_unit_with_a_repair_time_is_a_chain_between_its_tests():
    from scipy.linalg import expm

    rates, found = np.array([[-2e-3, 2e-3, 0], [0, 0, 0], [0.02, 0, -0.02]]), np.eye(3)[[0, 2, 2]]

    def law(t):
        return np.linalg.matrix_power(expm(rates * 100) @ found, int(t // 100))[0] @ expm(rates * (t % 100))

    unit = fv.Component(rate=2e-3, repair=fv.exponential(0.02), test=100, repair_cost=1, count=2)
    solution, times = solved("all(a)", a=unit), [50, 100, 130, 777, 123_456]
    assert_true_to(solution.estimate("unavailability", times), [law(t)[1:].sum() ** 2 for t in times])
    frequency = quad(lambda t: 2 * 2e-3 * law(t)[0] * law(t)[1:].sum(), 0, 100, 200, 250)
    assert_true_to(solution.estimate("expected_failures", 250), frequency)
    assert_true_to(
        solution.estimate("steady_unavailability"),
        quad(lambda t: law(t)[1:].sum() ** 2, 1e5, 1e5 + 100) / 100,
    )
    assert_true_to(solution.estimate("steady_reward", "cost"), 2 * law(1e5 - 1e-9)[1] / 100, slack=1e-9)


@pytest.mark.parametrize(("shape", "mean", "repair"), [(2.5, 700, 0), (0.7, 300, 30), (2, 3e6, 130)])
def test_a_tested_unit_that_ages_is_up_for_its_life_in_each_cycle(shape, mean, repair):
    life = stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))
    cycle = 100 * life.sf(100 * np.arange(400_000) - repair).sum()
    unit = fv.Component(fv.weibull(shape, mean=mean), fv.fixed(repair) if repair else None, test=100)
    solution = solved("a", a=unit)
    assert_true_to(solution.estimate("steady_unavailability"), 1 - mean / cycle)
    assert_true_to(solution.estimate("steady_rocof"), 1 / cycle)


def test_an_old_tested_unit_with_a_random_repair():
    life, repair = stats.weibull_min(2, scale=300), stats.lognorm(0.5, scale=20)
    unit = fv.Component(
        fv.weibull(2, 300), fv.lognormal(median=20, sigma=0.5), test=100, first_test=60, age=80
    )
    first, found = life.sf(80 + 130) / life.sf(80), 1 - life.sf(80 + 60) / life.sf(80)
    working = first + found * quad(lambda r: repair.pdf(r) * life.sf(70 - r), 0, 20, 70)
    assert_true_to(solved("a", a=unit).estimate("availability", 130), working)
    beyond = sum(
        quad(lambda r, k=k: repair.pdf(r) * life.sf(100 * k - r), 0, 20, 100, 3000) for k in range(25)
    )
    assert_true_to(
        solved("a", a=unit).estimate("steady_availability"), life.mean() / (100 * beyond), slack=1e-9
    )


def test_units_that_go_to_service_together_fail_the_system_once():
    unit = fv.Component(
        fv.weibull(3, 1e5),
        fv.exponential(mean=1e-3),
        service_age=600,
        service=fv.gamma(4, mean=0.01),
        count=3,
    )
    solution, lasting = solved("all(a)", a=unit), math.exp(-3 * 0.006**3)
    assert solution.expected_failures([599, 600, 900]) == pytest.approx([0, lasting, lasting], abs=1e-9)
    exact = lasting * quad(lambda x: stats.gamma.sf(x, 4, scale=0.0025) ** 3, 0, 0.01, 1) / 900
    assert_true_to(solution.estimate("average_unavailability", 900), exact, slack=1e-8)


def test_a_unit_that_comes_back_as_another_goes_leaves_no_gap():
    unit = {"rate": 0, "service_age": 96, "service": fv.fixed(4)}
    solution = solved("a and b", a=fv.Component(**unit), b=fv.Component(**unit, age=4))
    assert solution.quiet_estimate("expected_failures", {"t": 1000}).value == pytest.approx(0, abs=1e-9)
    (compared,) = fv.simulate(
        fv.Case(solution.model, [fv.Measure("expected_failures", t=1000)]), 100, solve=False
    )
    assert compared.simulated.value == 0


def test_a_peak_between_the_nodes_is_found():
    brief = fv.Component(fv.normal(431, 0.2), fv.gamma(4, mean=0.1))
    solution = solved("a and b", a=brief, b=fv.Component(probability=0.5))
    assert_true_to(solution.estimate("average_unavailability", 800), 0.5 * 0.1 / 800)
    assert_true_to(solution.estimate("expected_failures", 800), 0.5)


def test_without_repair_the_reliability_needs_no_joint_process():
    engine, tank = stats.weibull_min(2, scale=1000), stats.lognorm(1, scale=3000)
    components = {
        "engine": fv.Component(fv.weibull(2, 1000), count=40),
        "tank": fv.Component(fv.lognormal(median=3000, sigma=1)),
    }
    solution = solved("at_least(25, engine) and tank", "up", **components)

    def lasting(t):
        return stats.binom.sf(24, 40, engine.sf(t)) * tank.sf(t)

    assert_true_to(solution.estimate("reliability", [100, 700]), lasting(np.array([100, 700])))
    assert_true_to(solution.estimate("mttf"), quad(lasting, 0, 500, 1000, 3000))
    assert_true_to(
        solution.estimate("mean_residual_life", 800), quad(lasting, 800, 1000, 3000) / lasting(800)
    )
    assert lasting(solution.life_quantile(0.1)) == pytest.approx(0.9)


def test_heavy_tails_in_series():
    """The survival is (1 + t^shape)^−2, whose integral is a beta function if it has one."""
    finite, endless = (
        solved("any(a)", a=fv.Component(fv.loglogistic(shape, 1), count=2)) for shape in (0.8, 0.4)
    )
    assert_true_to(finite.estimate("mttf"), special.beta(1 / 0.8, 2 - 1 / 0.8) / 0.8)
    assert endless.mttf() == math.inf


@pytest.mark.parametrize("share", [1e-7, 1e-9, 1e-11, 1e-13])
def test_a_low_and_long_shelf_counts_in_the_mean_life(share):
    shares, rates = np.array([1 - share, share]), np.array([1.0, 1e-9])
    unit = fv.Component(fv.mixture([fv.exponential(rate=rate) for rate in rates], shares))
    in_series = solved("a or b", a=unit, b=fv.Component(rate=1e-9))
    assert_true_to(in_series.estimate("mttf"), shares @ (1 / (rates + 1e-9)))
    first_of_two = shares @ (1 / np.add.outer(rates, rates)) @ shares
    assert_true_to(
        solved("a and b", a=unit, b=unit).estimate("mttf"), 2 * shares @ (1 / rates) - first_of_two
    )


def test_a_system_that_may_never_fail_has_no_finite_mean_life():
    solution = solved("a and b", a=fv.Component(rate=1), b=fv.Component(probability=0.999))
    assert solution.mttf() == math.inf
    assert solution.reliability(50) == pytest.approx(0.001)


def test_an_infinite_hazard_at_the_start_counts_only_where_it_matters():
    young = fv.Component(fv.weibull(0.5, 100), fv.exponential(1))
    other = fv.Component(rate=0.1, repair=fv.exponential(1))
    assert solved("a or b", a=young, b=other).rocof(0) == math.inf
    assert solved("(a and c) or b", a=young, b=other, c=fv.Component(probability=0)).rocof(
        0
    ) == pytest.approx(0.1)


def test_costs_add_up_over_repairs_tests_and_downtime():
    components = {"a": fv.Component(rate=1e-3, test=100, first_test=0, test_cost=5, repair_cost=40, count=2)}
    solution = fv.solve(fv.System(components, down="all(a)", downtime_cost=7))
    found, both = -math.expm1(-0.1), lambda t: hidden(1e-3, 100)(t) ** 2
    assert_true_to(
        solution.estimate("reward", "cost", 200), 2 * 5 * 3 + 2 * 40 * 2 * found + 7 * 2 * quad(both, 0, 100)
    )
    each = math.exp(-0.5)
    exact = (2 * 5 + 2 * 40 * found * each + 7 * quad(lambda t: both(t) * math.exp(-0.005 * t), 0, 100)) / (
        1 - each
    )
    assert_true_to(solution.estimate("reward", "cost", math.inf, discount=0.005), exact)
    assert solution.reward("cost", math.inf) == math.inf


@pytest.mark.parametrize("rate", [1, 1000])
def test_a_fast_change_just_after_a_test_is_seen(rate):
    solution = solved("a", a=fv.Component(rate=rate, test=8760))
    assert_true_to(solution.estimate("average_availability", 87600), 1 / rate / 8760)
    assert_true_to(solution.estimate("steady_availability"), 1 / rate / 8760)


def test_infant_mortality_before_the_first_node_is_seen():
    life = fv.mixture([fv.exponential(10), fv.exponential(1e-6)], [0.01, 0.99])
    exact = 1 - (0.01 * 0.1 - 0.99e6 * math.expm1(-8760e-6)) / 8760
    assert_true_to(
        solved("a", a=fv.Component(life, test=8760)).estimate("average_unavailability", 8760), exact
    )


@pytest.mark.parametrize(
    ("formula", "name", "args", "exact"),
    [
        ("any(a)", "expected_failures", {"t": 25}, 4),
        ("b_1 and not c", "expected_failures", {"t": 9.5}, 1),
        ("all(b)", "steady_rocof", {}, 0.1),
        ("all(b)", "mdt", {}, 1),
    ],
)
def test_instants_that_the_diagram_cannot_order_are_simulated(monkeypatch, formula, name, args, exact):
    monkeypatch.setattr(fallback, "PATHS", 2000)
    serviced = {"rate": 0, "service_age": 9, "service": fv.fixed(1)}
    components = {
        "a": fv.Component(fv.fixed(10), fv.fixed(0), count=2),
        "b": fv.Component(**serviced, count=2),
        "c": fv.Component(**serviced),
    }
    estimate = fv.Solution(fv.System(components, down=formula), fv.Settings()).quiet_estimate(name, args)
    assert "a simulation" in estimate.note
    assert abs(estimate.value - exact) <= estimate.error < 0.05 * exact


def test_the_mean_life_of_a_tested_pair_in_series_is_a_geometric_sum():
    valve, logic = fv.Component(rate=4e-4, test=500, count=2), fv.Component(rate=1e-4)

    def lasting(t):
        return math.exp(-1e-4 * t) * (1 - math.expm1(-4e-4 * t) ** 2)

    solution = solved("all(valve) or logic", valve=valve, logic=logic)
    assert_true_to(solution.estimate("mttf"), quad(lasting, 0, 500) / (1 - lasting(500)))
