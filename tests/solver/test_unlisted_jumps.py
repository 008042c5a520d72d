"""Functions of the age that jump without saying where. One in ten does so beside the edge of a panel."""

import numpy as np
import pytest

import fvsmp as fv
from fvsmp import Transition as T
from fvsmp.laws.jumps import unseen_edges

AGES = np.random.default_rng(0).uniform(100, 1000, 50).tolist()


def step(at, before, after):
    return lambda age: np.where(age < at, before, after)


def branching(at, **more):
    return T("up", {"a": step(at, 0.2, 0.9), "b": step(at, 0.8, 0.1)}, fv.weibull(2, 1000), **more)


def ends_in_a(at):
    return 0.2 + 0.7 * np.exp(-((at / 1000) ** 2))


@pytest.mark.parametrize("at", [1.0001, 1.3, 1.9999])
def test_a_jump_is_found_to_the_last_digit(at):
    found = unseen_edges(lambda age: np.sin(age) + (age >= at), np.array([1.0, 2]), np.array([2.0, 3]))
    assert found.tolist() == [at]


@pytest.mark.parametrize("function", [np.sqrt, np.ones_like, lambda age: np.sin(40 * age), step(2, 0.0, 1.0)])
def test_nothing_is_found_within_smooth_panels(function):
    assert not len(unseen_edges(function, np.array([1.0, 2]), np.array([2.0, 3])))


@pytest.mark.parametrize("is_rate", [False, True])
def test_the_steps_of_round_off_are_no_jumps(is_rate):
    edges = np.geomspace(1e-18, 1, 200)
    assert not len(unseen_edges(lambda age: 1 - np.exp(-age), edges[:-1], edges[1:], is_rate))


def test_a_kink_beside_an_edge_is_brought_among_the_nodes():
    (cut,) = unseen_edges(lambda age: np.abs(age - 1.002), np.array([1.0]), np.array([2.0]))
    assert 1.002 < cut < 1.01


def test_a_share_that_is_a_root_of_the_age_has_no_breaks(agrees):
    shares = {"a": lambda age: (-np.expm1(-age)) ** 0.3, "b": lambda age: 1 - (-np.expm1(-age)) ** 0.3}
    model = fv.Model([T("up", shares, fv.exponential(1))], "up", up=["up"])
    agrees(model, "state_probability", (-np.expm1(-2)) ** 1.3 / 1.3, state="a", t=2)


def test_a_hazard(agrees):
    for at in AGES[20:]:
        model = fv.Model([T("up", "down", rate=step(at, 1e-4, 3e-3))], "up", ["down"])
        agrees(model, "reliability", np.exp(-1e-4 * at - 3e-3 * (1200 - at)), t=1200)


def test_a_quick_repair_that_keeps_the_age(agrees):
    before, after = 1e-3 / 1.001, 1e-3 / 0.251
    for at in AGES[:20]:
        mend = T("down", "up", rate=step(at, 1.0, 0.25), keep_age=True)
        model = fv.Model([T("up", "down", rate=1e-3, keep_age=True), mend], "up", ["down"])
        agrees(model, "unavailability", after + (before - after) * np.exp(-0.251 * 3), t=at + 3)


@pytest.mark.parametrize("keep_age", [False, True])
def test_branches(agrees, keep_age):
    for at in AGES[:20]:
        transitions = [branching(at, keep_age=keep_age), T("b", "gone", fv.weibull(2, 1e4))]
        agrees(fv.Model(transitions, "up", up=["up"]), "state_probability", ends_in_a(at), state="a", t=9000)


def test_branches_beside_another_clock(agrees):
    for at in AGES[:4]:
        transitions = [branching(at, clock="wear"), T("up", "up", fv.weibull(1.5, 300), clock="rounds")]
        agrees(fv.Model(transitions, "up", up=["up"]), "absorption_probability", ends_in_a(at), state="a")


def test_the_density_of_a_continuum(agrees):
    """Each jump lands below `at`, and lands on the down part (0, 0.1) with the chance 0.1 / at."""
    for at in np.divide(AGES[:12], 1000).tolist():
        model = fv.Continuum(
            (0, 1), lambda x, y, at=at: (y < at) / at, lambda x: fv.exponential(1), up=[(0.1, 1)], initial=0.5
        )
        agrees(model, "mttf", at / 0.1)


def test_working_days_and_weekends(agrees):
    def hazard(age):
        return np.where(age % 168 < 110.3, 1e-4, 1e-5)

    t = np.array([168.0 * 3, 168 * 100 + 50])
    cumulative = t // 168 * (110.3e-4 + 57.7e-5) + t % 168 * 1e-4
    agrees(
        fv.Model([T("up", "down", rate=hazard)], "up", ["down"]), "unreliability", -np.expm1(-cumulative), t=t
    )
