"""What is left of a duration keeps its digits and its point masses."""

import mpmath
import numpy as np
import pytest

import fvsmp as fv
from fvsmp.laws.composite import Residual
from fvsmp.laws.hazard import HazardFunction


@pytest.mark.parametrize(("shape", "age"), [(2, 30.0), (0.5, 1e4), (2e4, 1.0001)])
def test_short_times_keep_their_digits(shape, age):
    times = age / shape * np.geomspace(1e-20, 1, 61)
    with mpmath.workdps(60):
        exact = [float((mpmath.mpf(age) + time) ** shape - mpmath.mpf(age) ** shape) for time in times]
    gained = Residual(fv.weibull(shape, 1), age).cumulative_hazard(times)
    assert gained == pytest.approx(exact, rel=3e-9 if shape > 100 else 1e-12, abs=0)


def test_a_low_hazard_after_a_high_one_keeps_its_digits():
    left = Residual(fv.piecewise_hazard([1], [50, 1e-15]), 2.0)
    assert left.cdf([0.5, 100, 1e6]) == pytest.approx([0.5e-15, 1e-13, 1e-9], rel=1e-9, abs=0)


def test_point_masses_stay_where_they_are():
    left = Residual(fv.empirical([0.1, 0.3, 0.7, 0.7]), 0.1)
    ages, chances = left.atoms(np.inf)
    assert ages == pytest.approx([0.2, 0.6]) and chances == pytest.approx([1 / 3, 1])
    assert left.survival(ages) == pytest.approx([2 / 3, 0])
    assert left.survival(np.nextafter(ages, 0)) == pytest.approx([1, 2 / 3])
    assert left.end == ages[-1] and left.mean == pytest.approx(1.4 / 3)


def test_its_scale_does_not_need_a_formula_at_ages_that_are_never_reached():
    assert 0 < Residual(HazardFunction(lambda age: 0.01 - age / 1e4), 5.0).typical < 95
    assert 1e-3 < Residual(fv.weibull(2, 1), 100.0).typical < 1e-2
