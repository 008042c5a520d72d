"""Kept ages and discrete time, against closed forms and direct recursions."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import fvsmp as fv
from fvsmp import Transition as T


def test_hazards_that_read_the_time_since_the_start(agrees):
    failure, repair = fv.weibull(2, 2), fv.weibull(1.5, 0.5)
    model = fv.Model([T("a", "b", failure, keep_age=True), T("b", "a", repair, keep_age=True)], "a", ["b"])

    def slope(t, down):
        return failure.hazard(t) * (1 - down) - repair.hazard(t) * down

    exact = integrate.solve_ivp(slope, (0, 3), [0.0], "DOP853", [1, 3], rtol=1e-13, atol=1e-15).y[0]
    agrees(model, "unavailability", exact, t=[1, 3])


def test_the_average_demand_failure_of_proof_tests(agrees):
    tests = [T(state, "ok", fv.fixed(730)) for state in ("ok", "hidden")]
    model = fv.Model([*tests, T("ok", "hidden", rate=1e-4, keep_age=True)], "ok", ["hidden"])
    agrees(model, "steady_unavailability", 1 + math.expm1(-0.073) / 0.073)
    agrees(model, "unavailability", [0, -math.expm1(-0.01)], t=[7300, 7400])


def test_a_kept_jump_that_may_fail_leaves_mean_times_finite(agrees):
    """A repeated jump that keeps the age changes nothing, so the hazard is 0.4 + 1.5 / (1 + x)."""
    model = fv.Model(
        [T("a", {"a": 0.6, "b": 0.4}, rate=1, keep_age=True), T("a", "b", stats.lomax(1.5))], "a", ["b"]
    )
    exact = integrate.quad(lambda x: math.exp(-0.4 * x) * (1 + x / 2) ** -1.5, 0, np.inf, epsrel=1e-13)[0]
    agrees(model, "mean_residual_life", exact, t=1)


def test_the_same_in_discrete_time(agrees):
    timer = T("a", {"a": 0.6, "b": 0.4}, fv.fixed(1), probability=0.3, keep_age=True)
    model = fv.Model([T("a", "b", fv.geometric(0.3), probability=0.7), timer], "a", ["b"], time="discrete")
    agrees(model, "mttf", 1 + (0.7 * 0.7 + 0.3 * 0.6) / 0.3)


def test_discrete_time_is_the_renewal_recursion():
    up, down = np.array([0, 0.1, 0.2, 0.3, 0.4]), np.array([0, 0.5, 0, 0.5])
    model = fv.Model(
        [T("u", "d", fv.pmf(up[1:])), T("d", "u", fv.pmf(down[1:]))], "u", ["d"], time="discrete"
    )
    cycle, renewals = np.convolve(up, down), np.eye(1, 200)[0]
    for n in range(1, 200):
        renewals[n] = sum(cycle[k] * renewals[n - k] for k in range(1, min(n + 1, len(cycle))))
    exact = np.convolve(renewals, 1 - up.cumsum())[:200]
    assert fv.solve(model).availability(np.arange(200)) == pytest.approx(exact, abs=1e-14)


def test_a_geometric_sojourn_over_a_long_horizon(agrees):
    model = fv.Model(
        [T("a", "b", fv.geometric(1e-4)), T("b", "a", fv.geometric(2e-4))], "a", ["b"], time="discrete"
    )
    t = np.array([1, 5000, 200_000])
    agrees(model, "unavailability", -np.expm1(t * math.log1p(-3e-4)) / 3, t=t)


def test_the_embedded_chain_of_a_race():
    model = fv.Model(
        [T("a", "b", rate=1), T("a", "a", fv.fixed(1)), T("b", "a", fv.gamma(2, mean=3))], "a", ["b"]
    )
    chain, p = fv.solve(model).embedded_chain(), -math.expm1(-1)
    assert chain.matrix == pytest.approx(np.array([[1 - p, p], [1, 0]]))
    assert chain.stationary == pytest.approx(np.array([1, p]) / (1 + p))
    assert chain.mean_sojourn == pytest.approx([p, 3])
