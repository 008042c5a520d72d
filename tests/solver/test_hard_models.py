"""Models that break solvers, against closed forms. Each value must lie within its own stated error."""

import math

import numpy as np
import pytest
from scipy import linalg, special, stats

import fvsmp as fv
from fvsmp import Transition as T


def alternating(up, down, **options):
    return fv.Model([T("up", "down", up), T("down", "up", down)], "up", ["down"], **options)


def lifetime(law, **options):
    return fv.Model([T("up", "down", law)], "up", ["down"], **options)


def test_sojourns_twelve_decades_apart(agrees):
    model, t = alternating(fv.exponential(mean=1e6), fv.exponential(mean=1e-6)), np.geomspace(1e-7, 1e6, 14)
    agrees(model, "unavailability", -np.expm1(-(1e6 + 1e-6) * t) / (1e12 + 1), t=t)


def test_a_renewal_function_with_an_infinite_hazard_at_0(agrees):
    t = np.array([1e-6, 0.01, 1, 30])
    model = alternating(fv.gamma(0.5, 1), fv.fixed(0))
    agrees(model, "expected_failures", special.gammainc(np.arange(1, 400)[:, None] / 2, t).sum(axis=0), t=t)


def test_an_early_flow_inside_the_first_panel(agrees):
    law, t = fv.weibull(4.4, 14), np.array([1e-3, 0.03, 1e3])
    agrees(lifetime(law), "rocof", law.density(t), t=t)


@pytest.mark.parametrize("t", [3, 12, 24])
def test_a_far_tail_keeps_its_digits(agrees, t):
    agrees(lifetime(fv.weibull(2, 1)), "reliability", math.exp(-t * t), t=t)
    agrees(lifetime(fv.weibull(2, 1)), "failure_rate", 2 * t, t=t)


def test_a_very_sharp_law(agrees):
    agrees(lifetime(fv.weibull(1e5, 5)), "mttf", 5 * math.gamma(1 + 1e-5))


def test_an_infinite_mean(agrees):
    model = alternating(stats.lomax(0.8), fv.exponential(1))
    assert fv.solve(model).mttf() == math.inf
    agrees(model, "steady_availability", 1)
    agrees(lifetime(stats.lomax(1.2)), "mttf", 5)
    agrees(lifetime(stats.lomax(1.2)), "mean_residual_life", 5 * (1 + np.array([1, 1e3])), t=[1, 1e3])


@pytest.mark.parametrize(
    ("law", "mean"),
    [(stats.lomax(1.001), 1000), (stats.lomax(1.01), 100), (fv.lognormal(0, 9), math.exp(40.5))],
)
def test_a_finite_mean_that_lies_far_out_in_the_tail(agrees, law, mean):
    agrees(lifetime(law), "mttf", mean)


def test_a_mean_beyond_the_tables_is_not_called_infinite():
    with pytest.warns(fv.AccuracyWarning, match="the tolerance was not met"):
        assert fv.solve(lifetime(fv.weibull(0.02, 1))).mttf() < math.inf


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
@pytest.mark.parametrize("t", [110.97, 250.5])
def test_a_slowly_fading_oscillation_is_not_smoothed_away(tolerance, t):
    n = np.arange(400)
    exact = (special.gammainc(1100 * n + 1000, 1000 * t) - special.gammainc(1100 * (n + 1), 1000 * t)).sum()
    solution = fv.solve(alternating(fv.gamma(1000, 1e-3), fv.gamma(100, 1e-3)), tolerance=tolerance)
    estimate = solution.estimate("unavailability", t)
    assert abs(estimate.value - exact) <= estimate.error


@pytest.mark.parametrize("share", [1, 1e-4])
def test_the_last_trace_of_a_service_calendar(agrees, share):
    """A rare class of states oscillates too, though the sum of all states hardly does."""
    calendar = [T("u", "d", fv.fixed(1)), T("d", "u", rate=20), T("x", "y", rate=1), T("y", "x", rate=1)]
    n = np.arange(1, 243)
    exact = share * stats.poisson.pmf(n - 1, 20 * (242.55 - n)).sum()
    agrees(fv.Model(calendar, {"u": share, "x": 1 - share}, ["d"]), "unavailability", exact, t=242.55)


def test_an_oscillation_in_a_far_tail(agrees):
    up, down = fv.gamma(1000, 1e-3), fv.gamma(100, 1e-3)
    model = fv.Model([T("u", "d", up), T("d", {"u": 0.9, "x": 0.1}, down)], "u", ["d"])
    n = np.arange(500)
    inside = special.gammainc(1100 * n + 1000, 330_970) - special.gammainc(1100 * (n + 1), 330_970)
    agrees(model, "unavailability", 0.9 ** n[270:] @ inside[270:], t=330.97)


def test_a_very_rare_point_mass(agrees):
    model = fv.Model([T("u", {"d": 1e-150, "u": 1}, fv.fixed(1))], "u", ["d"])
    agrees(model, "unreliability", 1e-149, t=10.5)
    agrees(model, "interval_breach", 7e-150, t=5, start=5, alpha=0.5)


def test_a_narrow_spike_in_a_hazard(agrees):
    law = fv.piecewise_hazard([5, 5 + 1e-6], [0.01, 1e6, 0.01])
    agrees(lifetime(law), "reliability", np.exp([-0.04, -1.06 + 1e-8]), t=[4, 6])


def test_fixed_delays_jump_exactly_when_they_are_due():
    solution = fv.solve(alternating(fv.fixed(0.1), fv.fixed(0.2)))
    assert solution.availability([0.0999, 0.1, 0.2999, 0.3, 300, 300.1]).tolist() == [1, 0, 0, 1, 1, 0]
    assert solution.expected_failures(300.1) == 1001
    assert solution.steady_availability() == pytest.approx(1 / 3, rel=1e-14)


def test_a_delay_of_0_that_races_another_clock(agrees):
    model = fv.Model([T("a", "c", rate=1), T("c", "d", fv.fixed(0)), T("c", "d", rate=1)], "a", ["d"])
    agrees(model, "expected_failures", -np.expm1([-0.5, -2]), t=[0.5, 2])


def test_nothing_fails_before_a_shift(agrees):
    agrees(lifetime(fv.shifted(fv.lognormal(mean=3, cv=1), 6)), "unreliability", [0, 0], t=[1, 5])


def test_a_rare_event_to_relative_accuracy(agrees):
    """Four stages in a row, each a billion times slower than the repair that undoes them."""
    stages = [T(k, k + 1, rate=1e-9) for k in range(4)] + [T(k, 0, rate=1) for k in range(1, 4)]
    model, q = fv.Model(stages, 0, [4]), 1e-9 / (1 + 1e-9)
    agrees(model, "mttf", (1e9 + (1 + q + q * q) / (1 + 1e-9)) / q**3)
    reached = 1e-9 * q**3 * (1e3 - 3)
    assert fv.solve(model).unreliability(1e3) == pytest.approx(reached, rel=1e-6, abs=0)


def test_two_closed_classes(agrees):
    split = [T("s", {"a": 0.25, "c": 0.75}, fv.weibull(2, 1))]
    loops = [T("a", "b", fv.fixed(1)), T("b", "a", fv.fixed(3)), T("c", "d", rate=1), T("d", "c", rate=4)]
    model = fv.Model(split + loops, "s", ["b", "d"])
    agrees(model, "steady_unavailability", 0.25 * 0.75 + 0.75 * 0.2)
    agrees(model, "absorption_probability", 0.25, state="b")


def test_a_state_too_rare_for_doubles_is_left_out(agrees):
    wear = [T("up", "broken", fv.weibull(1000, 1000)), T("up", "service", fv.fixed(490))]
    model = fv.Model([*wear, T("broken", "up", rate=1), T("service", "up", fv.fixed(10))], "up", ["service"])
    agrees(model, "steady_availability", 0.98)


def test_a_large_chain_by_uniformisation(agrees):
    """The number of failed units is binomial."""
    failed, p = np.arange(201), -math.expm1(-1.1 * 2) / 11
    generator = np.diag(0.1 * (200 - failed[:-1]), 1) + np.diag(1.0 * failed[1:], -1)
    for most in (20, 150):
        chain = fv.markov_chain(generator, 0, up=range(most + 1))
        agrees(chain, "unavailability", stats.binom.sf(most, 200, p), t=2)
    generator -= np.diag(generator.sum(axis=1))
    chain = fv.markov_chain(generator, 0, up=range(21))
    agrees(chain, "reliability", linalg.expm(2 * generator[:21, :21])[0].sum(), t=2)
    assert fv.solve(chain).probabilities(2) == pytest.approx(stats.binom.pmf(failed, 200, p), abs=1e-12)


@pytest.mark.parametrize("equal_cells", [0, 250])
def test_a_work_limit_gives_a_warning_and_an_honest_error(monkeypatch, equal_cells):
    model = alternating(fv.gamma(900, mean=1), fv.gamma(900, mean=1))
    exact = fv.solve(model).availability(40.3)
    monkeypatch.setattr("fvsmp.solver.schemes.adaptive._MOST_WORK", 1e4)
    monkeypatch.setattr("fvsmp.solver.schemes.even._MOST_NODES", equal_cells)
    monkeypatch.setattr("fvsmp.solver.schemes.even._MOST_CELLS", equal_cells)
    with pytest.warns(fv.AccuracyWarning, match="the tolerance was not met"):
        estimate = fv.solve(model).estimate("availability", 40.3)
    assert not estimate.converged
    assert abs(estimate.value - exact) <= estimate.error


def test_spikes_that_come_round_again_stay_within_the_error():
    renewal = fv.mixture([fv.gamma(5.87, rate=4.37), fv.lognormal(median=0.668, sigma=0.00399)], [0.75, 0.25])
    transitions = [
        fv.Transition(0, 1, fv.piecewise_hazard([0.436], [0.715, 0.472])),
        fv.Transition(0, 0, renewal),
    ]
    solution = fv.solve(fv.Model(transitions, 0, [1]))
    alive, failed = (
        solution.estimate(name, [0.03774202, 3.112467, 3.195257]) for name in ("reliability", "unreliability")
    )
    assert (np.abs(alive.value + failed.value - 1) <= alive.error + failed.error).all()
