"""Laws that depend on a continuous index: its thresholds, its kinks and its far tail."""

import math

import pytest
from scipy import stats

import fvsmp as fv

T = fv.Transition


def unit(life, mean, **more):
    repair = fv.given_previous(lambda age: fv.gamma(2.5, mean=mean(age)))
    return fv.Model([T(0, 1, life), T(1, 0, repair)], 0, [1], **more)


def check(model, measure, right, **arguments):
    estimate = fv.solve(model).quiet_estimate(measure, arguments)
    assert abs(estimate.value - right) <= estimate.error
    assert estimate.converged


@pytest.mark.parametrize("rise", [9, 1e-5])
@pytest.mark.parametrize("limit", [0.3, 643, 2000])
def test_a_threshold(limit, rise):
    model = unit(fv.exponential(0.00254), lambda age: 7.86 * (1 + rise * (age > limit)))
    check(model, "mdt", 7.86 * (1 + rise * math.exp(-0.00254 * limit)))


def test_a_kink():
    check(unit(fv.exponential(1), lambda age: 1 + max(age - 1.47, 0)), "mdt", 1 + math.exp(-1.47))


def test_a_threshold_in_the_shape_alone():
    repair = fv.given_previous(lambda age: fv.weibull(3 if age < 1.49 else 1, 2))
    model = fv.Model([T(0, 1, fv.exponential(1)), T(1, 0, repair)], 0, [1])
    late = math.exp(-1.49)
    check(model, "mdt", 2 * late + 2 * math.gamma(4 / 3) * (1 - late))


def test_a_life_whose_hazard_is_infinite_at_first():
    model = unit(fv.weibull(0.71, 3.77), lambda age: 0.0754 * (1 + age / 5.8))
    check(model, "reliability", math.exp(-((1.6 / 3.77) ** 0.71)), t=1.6)

    model = unit(fv.weibull(0.451, 134), lambda age: 2.68 * (1 + 9 * (age > 161)))
    down = 2.68 * (1 + 9 * math.exp(-((161 / 134) ** 0.451)))
    check(model, "steady_unavailability", down / (down + 134 * math.gamma(1 + 1 / 0.451)))


def test_a_mean_that_grows_with_a_heavy_tail():
    check(unit(stats.lomax(1.8), lambda age: 1 + age), "mdt", 1 + 1 / 0.8)


def test_an_age_that_is_kept_from_a_longer_state():
    repair = fv.given_previous(lambda age: fv.gamma(2, mean=1 + age))
    model = fv.Model([T(0, 1, rate=0.01, keep_age=True), T(1, 2, rate=1), T(2, 0, repair)], 0, [2])
    check(model, "mdt", 102)


def test_a_start_that_is_older_than_the_usual_ages():
    repair = fv.given_previous(lambda age: fv.gamma(2, mean=age))
    model = fv.Model([T(0, 1, rate=1), T(1, 2, repair)], 0, [2], initial_age=200)
    check(model, "mttf", 1 + 201)


def test_a_threshold_in_the_sojourn_of_a_continuum():
    def sojourn(x):
        return fv.exponential(mean=10 if x > 0.995 else 1)

    model = fv.Continuum((0, 1), lambda x, y: 1.0, sojourn, up=[(0, 0.5)], initial=0.2)
    check(model, "steady_availability", 0.5 / (0.995 + 0.05))


def test_a_threshold_in_the_jumps_of_a_continuum():
    def jump(x, y):
        return 2 * y if x > 0.995 else 1.0

    model = fv.Continuum((0, 1), jump, lambda x: fv.exponential(1), up=[(0, 0.5)], initial=0.2)
    beyond = 0.005 / (1 + 0.005 - (1 - 0.995**2))
    check(model, "steady_availability", 0.5 - 0.25 * beyond)
