import numpy as np
import pytest
from scipy import stats

import fvsmp as fv
from fvsmp.files.formulas.scope import Scope
from fvsmp.laws.foreign import as_law
from fvsmp.laws.hazard import HazardFunction


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("exponential(-1)", "rate must be zero or positive, got -1"),
        ("exponential(1, mean=2)", "exactly one of rate, mean; got rate and mean"),
        ("exponential(mean=0)", "mean must be positive"),
        ("exponential(inf)", "finite"),
        ("weibull(-2, 5)", "shape must be positive, got -2"),
        ("weibull(1e9, 5)", "use a fixed delay"),
        ("discrete_weibull(0.5, 1e308)", "use a fixed delay"),
        ("gamma(1e30, mean=5)", "use a fixed delay"),
        ("lognormal(mean=5, cv=1e-30)", "use a fixed delay"),
        ("lognormal(median=5, sigma=1e-9)", "use a fixed delay"),
        ("weibull(2)", "exactly one of scale, mean; got none"),
        ("weibull(2, 1e200)", "scale must be between"),
        ("weibull(1e-5, mean=1)", "scale"),
        ("weibull([2], 1)", "shape must be a number"),
        ("gamma(2, 1, rate=1)", "scale and rate"),
        ("erlang(2.5, 1)", "stages must be a whole number"),
        ("lognormal(mean=1, sigma=1)", r"\(mean, cv\)"),
        ("lognormal(1, 0)", "sigma must be positive"),
        ("uniform(2, 2)", "use fixed"),
        ("uniform(-1, 2)", "low must be zero or positive"),
        ("fixed(-1)", "delay must be zero or positive"),
        ("empirical([])", "empty"),
        ("empirical([1, -1])", "zero or positive"),
        ("empirical(3)", "list of numbers"),
        ("pmf([0.5, 0.4])", "add up to 0.9"),
        ("geometric(0)", "p must be positive"),
        ("geometric(1.5)", "between 0 and 1"),
        ("discrete_weibull(1, 2)", "q must be below 1"),
        ("piecewise_hazard([2, 1], [1, 1, 1])", "must increase"),
        ("piecewise_hazard([1], [1])", "need 2 rates"),
        ("piecewise_hazard([1], [1, -1])", "zero or positive"),
        ("mixture([fixed(1)], [0.5, 0.5])", "need 1 weights"),
        ("mixture([1], [1])", "expected a law"),
        ("mixture(fixed(1), [1])", "list of laws"),
        ("scaled(fixed(1), 0)", "by must be positive"),
        ("shifted(fixed(1), -1)", "by must be zero or positive"),
        ("phase_type([1, 0], [[-1, 1]])", "2 rows of 2"),
        ("phase_type([1, 0], [[-1, 2], [0, -1]])", "adds up to 1"),
        ("phase_type([1, 0], [[-1, 1], [1, -1]])", "never leads to an exit"),
        ("phase_type([1, 0], [[-1, -1], [0, -1]])", "negative on the diagonal"),
    ],
)
def test_bad_arguments_are_named(formula, cause):
    with pytest.raises(fv.InputError, match=cause):
        Scope({}).value(formula)


def test_a_nan_rate_is_refused():
    with pytest.raises(fv.InputError, match="finite number, got nan"):
        fv.exponential(np.nan)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("1 - age", "negative .* at age 1"),
        ("sqrt(2 - age)", "NaN at age 2"),
        ("1 * (log(2 - age) > 0)", "NaN at age 2"),
        ("1 / age", "grows too fast towards age 0"),
    ],
)
def test_a_hazard_must_be_a_number_and_not_negative(formula, cause):
    with pytest.raises(fv.InputError, match=cause):
        HazardFunction(Scope({}).value(formula)).survival(5)


def test_a_hazard_need_not_hold_beyond_the_ages_asked():
    assert HazardFunction(lambda age: 1 - age).cumulative_hazard(0.5) == pytest.approx(0.375)


@pytest.mark.parametrize(
    ("distribution", "cause"),
    [
        (stats.norm(5, 1), "truncate or shift"),
        (stats.poisson(2), "starts at 0"),
        (stats.gamma, "needs its parameters"),
        (stats.gamma([1, 2]), "single number"),
        (stats.gamma(-1), "invalid parameters"),
        ("weibull", "expected a law"),
    ],
)
def test_scipy_distributions_must_be_durations(distribution, cause):
    with pytest.raises(fv.InputError, match=cause):
        as_law(distribution)
