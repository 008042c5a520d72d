"""Continuous families of states, as quadratures."""

import numpy as np
import pytest
from scipy import integrate, special

import fvsmp as fv
from fvsmp import Transition, given_previous


def continuum(**changes):
    arguments = {
        "interval": (-2, 2),
        "jump": lambda x, y: (2 - abs(y)) / 4,
        "sojourn": lambda x: fv.weibull(abs(x) + 1, 1),
        "up": [(0, 2)],
        "initial": 1,
    }
    return fv.Continuum(**{**arguments, **changes})


@pytest.mark.parametrize(("options", "within"), [({"level": 3}, 1e-8), ({"cells": True}, 1e-5)])
def test_the_nodes_integrate_the_next_sojourn(options, within):
    graph = continuum().graph(**options)
    clock = graph.clocks[graph.start[0].state][0]
    mean = np.dot(clock.shares, [graph.clocks[target][0].law.mean for target in clock.targets])
    exact = integrate.quad(lambda y: (2 - y) / 2 * special.gamma(1 + 1 / (y + 1)), 0, 2)[0]
    assert mean == pytest.approx(exact, rel=within)
    assert np.dot(clock.shares, graph.down[list(clock.targets)]) == pytest.approx(0.5)


def test_another_down_set_and_a_density_at_the_start():
    model = continuum().replace(down=[(-2, -1), (1.5, 2)], initial=lambda y: 0.25)
    graph = model.graph()
    assert model.up == [(-1, 1.5)]
    assert sum(part.mass for part in graph.start if graph.down[part.state]) == pytest.approx(0.375)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"jump": lambda x, y: 1}, "integrates to 4"),
        ({"jump": lambda x, y: y}, "negative"),
        ({"sojourn": lambda x: fv.weibull(x, 1)}, "at x=-1.* shape must be positive"),
        ({"sojourn": fv.fixed(1)}, "must be functions"),
        ({"sojourn": lambda x: fv.fixed(0)}, "takes no time"),
        ({"up": [(0, 3)]}, "between -2 and 2"),
        ({"up": (0, 2)}, "each part of up"),
        ({"initial": 5}, "between -2 and 2"),
        ({"interval": (2, -2)}, "low < high"),
        ({"rewards": {"cost": 3}}, "expected a Reward"),
    ],
)
def test_a_continuum_is_checked(changes, cause):
    with pytest.raises(fv.InputError, match=cause):
        continuum(**changes)


def test_overlapping_down_parts_are_their_union():
    assert continuum().replace(down=[(-2, 1), (-1, 0)]).up == [(1, 2)]


def dependent(life, **options):
    repair = given_previous(lambda age: fv.exponential(mean=np.sqrt(age)))
    transitions = [Transition("up", "down", life, **options), Transition("down", "up", repair)]
    return fv.Model(transitions, "up", ["down"])


@pytest.mark.parametrize(
    ("life", "ages", "within"),
    [(fv.weibull(2, 3), [0.1, 1, 2.5, 6], 1e-8), (fv.empirical([1, 4, 9]), [1, 4, 9], 1e-15)],
)
def test_a_dependent_law_is_interpolated_in_the_previous_age(life, ages, within):
    graph = dependent(life).graph(level=4)
    clock = graph.clocks[0][0]
    means = [graph.clocks[target][0].law.mean for target in clock.targets]
    assert means @ clock.shares(np.array(ages, float)) == pytest.approx(np.sqrt(ages), rel=within)
    assert set(graph.label[list(clock.targets)]) == {1}


def test_a_dependent_state_needs_a_previous_one():
    with pytest.raises(fv.InputError, match="no previous age"):
        dependent(fv.fixed(1)).replace(initial="down")
    with pytest.raises(fv.InputError, match="keep_age"):
        dependent(fv.fixed(1), keep_age=True)
