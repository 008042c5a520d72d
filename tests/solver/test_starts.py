"""Starts that are not at age 0, and the densities that they come from."""

import math

import numpy as np
import pytest

import fvsmp as fv
from fvsmp import Transition as T

PLAIN = [T("up", "down", fv.weibull(2, 1)), T("down", "up", fv.lognormal(mean=0.3, cv=0.7))]
TIMED = [T("up", "down", fv.uniform(0.2, 1.5)), T("up", "up", fv.fixed(1)), T("down", "up", fv.fixed(0.25))]
KEPT = [
    T("up", "worn", fv.weibull(2, 1), keep_age=True),
    T("worn", "down", fv.gamma(3, mean=2)),
    T("down", "up", fv.gamma(0.7, mean=0.3)),
]
STEPPED = [
    T("up", "down", fv.discrete_weibull(0.9, 1.4), probability=0.7),
    T("up", {"up": 0.6, "down": 0.4}, fv.fixed(2), probability=0.3, keep_age=True),
    T("down", "up", fv.pmf([0.2, 0, 0.8])),
]
MODELS = [(PLAIN, "continuous"), (TIMED, "continuous"), (KEPT, "continuous"), (STEPPED, "discrete")]


def test_an_age(agrees):
    model = fv.Model(PLAIN, "up", ["down"], initial_age=2)
    agrees(model, "reliability", math.exp(4 - 144), t=10)
    assert fv.solve(model).time_in_state("up", 0) == 0


def test_a_density_over_the_age(agrees):
    """With the hazard 2x, an exponential age of rate 3 survives t with exp(−t²) · 3 / (3 + 2t)."""
    model, t = fv.Model(PLAIN, "up", ["down"], initial_age=fv.exponential(3)), np.array([0.1, 1, 2])
    agrees(model, "reliability", np.exp(-t * t) * 3 / (3 + 2 * t), t=t)


@pytest.mark.parametrize(("transitions", "time"), MODELS)
def test_the_long_run_regime_stays_as_it_is(agrees, transitions, time):
    steady = fv.solve(fv.Model(transitions, "up", ["down"], time=time), tolerance=1e-10).steady_availability()
    agrees(fv.Model(transitions, "steady", ["down"], time=time), "availability", [steady] * 3, t=[0, 1, 6])


@pytest.mark.parametrize(("transitions", "time"), MODELS)
def test_a_mission_in_two_equal_phases_is_one_mission(agrees, transitions, time):
    model = fv.Model(transitions, "up", ["down"], time=time)
    second = model.replace(initial=fv.solve(model).state_law(3))
    agrees(second, "unavailability", fv.solve(model, tolerance=1e-10).unavailability([3, 4, 7]), t=[0, 1, 4])


def test_a_second_phase_with_a_harsher_law_inherits_the_age(agrees):
    first = fv.Model([T("up", "down", fv.weibull(2, 10))], "up", ["down"])
    second = fv.Model([T("up", "down", fv.weibull(2, 5))], fv.solve(first).state_law(4), ["down"])
    agrees(second, "reliability", math.exp(-16 / 100 - (49 - 16) / 25), t=3)


def test_a_restart_from_old_ages_on_the_lattice_keeps_the_mean(agrees):
    model = fv.Model(
        [T("a", "b", fv.geometric(1e-4)), T("b", "a", fv.geometric(0.3))], "a", ["b"], time="discrete"
    )
    later = model.replace(initial=fv.solve(model).state_law(9000))
    agrees(later, "mttf", 1e4 * 0.3 / 0.3001)


@pytest.mark.parametrize(("transitions", "time"), MODELS)
def test_densities_and_point_masses_add_up_to_the_probability(transitions, time):
    solution = fv.solve(fv.Model(transitions, "up", ["down"], time=time), 5)
    for state in solution.model.states:
        density = solution.density(state, 2)
        mass = density.density @ density.age_width + density.atom_mass.sum()
        assert mass == pytest.approx(solution.state_probability(state, 2), abs=1e-7)


def test_the_density_of_a_poisson_process():
    density = fv.solve(fv.Model([T("a", "a", rate=2)], "a", []), 3).density("a", 1.5)
    low, high = (np.minimum(density.age + side * density.age_width / 2, 1.5) for side in (-1, 1))
    assert density.density * density.age_width == pytest.approx(
        np.exp(-2 * low) - np.exp(-2 * high), abs=1e-9
    )
    assert (density.atom_age.tolist(), density.atom_mass) == ([1.5], pytest.approx([math.exp(-3)]))


def test_rare_states_survive_a_restart(agrees):
    rare = fv.Model([T("u", "d", fv.gamma(2, 1e9)), T("d", "u", fv.gamma(2, 0.5))], "u", ["d"])
    solution = fv.solve(rare, 5)
    agrees(
        rare.replace(initial=solution.state_law(5)),
        "unavailability",
        fv.solve(rare, tolerance=1e-11).unavailability(5),
        t=0,
    )
    assert solution.density("d", 0.01).probability == pytest.approx(
        solution.unavailability(0.01), rel=1e-6, abs=0
    )
    doomed = fv.Model([T("u", "d", fv.gamma(2, 1))], "u", ["d"])
    agrees(doomed.replace(initial=fv.solve(doomed).state_law(100)), "availability", 102 * math.exp(-101), t=1)
    with pytest.warns(fv.AccuracyWarning, match="the tolerance was not met"):
        fv.solve(doomed.replace(initial=fv.solve(doomed).state_law(400))).availability(1)


def test_a_rare_state_of_the_long_run_regime(agrees):
    chain = fv.markov_chain(1e-10 * np.eye(10, k=1) + np.eye(10, k=-1), "steady", [9])
    agrees(chain, "unavailability", 1e-90 * (1 - 1e-10), t=0)


def test_a_late_restart_meets_fixed_delays_on_time():
    model = fv.Model([T("u", "d", fv.fixed(0.1)), T("d", "u", fv.fixed(0.2))], "u", ["d"])
    later = model.replace(initial=fv.solve(model).state_law(1000.15))
    assert fv.solve(later).availability([0.0499, 0.05, 0.15]).tolist() == [0, 1, 0]
    assert not fv.solve(model).interval_reliability(0.3 * np.arange(20) + 0.05, 0.05).any()


def test_an_early_transient_shows_in_the_old_ages_of_a_memoryless_state():
    """The inflow into "u" is (10/11) (1 − exp(−11 s))."""
    model = fv.Model([T("u", "d", rate=1), T("d", "u", rate=10)], "u", ["d"])
    density = fv.solve(model).density("u", 2)
    low, high = (np.minimum(density.age + side * density.age_width / 2, 2) for side in (-1, 1))
    exact = np.exp(-low) - np.exp(-high) - (np.exp(10 * high - 22) - np.exp(10 * low - 22)) / 10
    assert np.abs(density.density * density.age_width - exact * 10 / 11).sum() < 1e-6
