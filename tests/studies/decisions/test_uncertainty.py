"""Spreads against closed forms. A fuse's mean life is whatever function a test gives it."""

import math

import numpy as np
import pytest
from scipy import stats
from verification import decisions

import fvsmp as fv

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LAWS = {"a": fv.lognormal(median=1, sigma=0.3), "b": "lognormal(median=b, sigma=0.4)"}


def spread(life, laws, **options):
    def case(a=1, b=1):
        model = fv.Model([fv.Transition("up", "down", fv.exponential(mean=life(a, b)))], "up", ["down"])
        return fv.Case(model, [fv.Measure("mttf")])

    return fv.uncertainty(case, laws, **{"points": 256, "workers": 1} | options)


def holds(found, law, within, tail=0.05):
    expected = {"mean": law.mean(), "low": law.ppf(tail), "median": law.median(), "high": law.isf(tail)}
    for key, value in expected.items():
        assert abs(getattr(found, key) - value) <= found.errors[key] <= within * value


@pytest.mark.parametrize("correlation", [0, -0.8, 1])
def test_a_product_of_lognormal_parameters(correlation):
    found = spread(
        lambda a, b: a * b, LAWS, correlations=[{"between": ["a", "b"], "value": correlation}], confidence=0.8
    )
    holds(found.results[0], stats.lognorm(math.sqrt(0.25 + 0.24 * correlation)), 0.01, tail=0.1)


@pytest.mark.parametrize("power", [1, 5])
def test_the_shares_of_a_product_are_those_of_its_logarithm(power):
    (found,) = spread(lambda a, b: (a * b) ** power, LAWS, points=1024).results
    assert list(found.shares) == ["b", "a"]
    assert found.shares == pytest.approx({"b": 0.16 / 0.25, "a": 0.09 / 0.25}, abs=0.03)


def test_a_sawtooth_has_its_share():
    (found,) = spread(lambda a, b: 1 + 9 * a % 1 + b / 1e3, LAWS, points=1024).results
    assert found.shares["a"] > 0.8 > 0.05 > found.shares["b"]


def test_a_mean_that_may_be_infinite_is_a_warning():
    assert "rests on a few points" in spread(lambda a, b: 1 / a, {"a": "exponential(mean=1)"}).warnings[0]


def test_correlated_parameters_also_have_a_share_together():
    normal = {"mean": 0, "sd": 1}
    pair = [{"between": ["a", "b"], "value": [[1, -0.9], [-0.9, 1]]}]
    (found,) = spread(
        lambda a, b: 10 + a + b, {"a": normal, "b": normal}, correlations=pair, points=1024
    ).results
    assert found.shares == pytest.approx({"a + b": 1, "a": 0.05, "b": 0.05}, abs=0.02)


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (fv.uniform(2, 6), stats.uniform(2, 4)),
        ("gamma(shape=3, scale=2)", stats.gamma(3, scale=2)),
        (stats.beta(2, 5), stats.beta(2, 5)),
        ({"alpha": 2, "beta": 5}, stats.beta(2, 5)),
    ],
)
def test_any_law_is_sampled(law, reference):
    holds(spread(lambda a, b: a, {"a": law}).results[0], reference, 0.2)


def test_point_masses_are_hit_exactly():
    found = spread(lambda a, b: len(range(a)), {"a": fv.empirical([1, 2, 2, 7])})
    (life,) = found.results
    assert (life.low, life.median, life.high) == pytest.approx((1, 2, 7))
    assert abs(life.mean - 3) <= life.errors["mean"] < 0.05
    assert set(found.points["a"]) == {1, 2, 7}


def test_bands_around_a_curve():
    t = np.array([0, 300, 1500])
    laws = {"scale": fv.lognormal(median=1000, sigma=0.2)}
    (found,) = fv.uncertainty(
        decisions.unit, laws, measures=2, parameters={"t": t}, points=128, workers=1
    ).results
    for key, level in (("low", 0.95), ("median", 0.5), ("high", 0.05)):
        exact = -np.expm1(-((t / stats.lognorm(0.2, scale=1000).ppf(level)) ** 2))
        assert np.all(np.abs(getattr(found, key) - exact) <= found.errors[key])
        assert np.all(found.errors[key] < 0.01)
    assert found.shares["scale"].mask.tolist() == [True, False, False]


def test_points_that_fail_are_counted_and_widen_the_errors():
    found = spread(lambda a, b: a if a > 0.125 else -1, {"a": fv.uniform(0, 1)})
    (life,) = found.results
    assert len(found.failures) == np.isnan(life.samples).sum() == 32
    assert any("32 of 256 points failed" in own for own in found.warnings)
    assert abs(life.median - 0.5) <= life.errors["median"] < 0.1
    assert life.errors["low"] == math.inf


def test_infinite_values_give_no_nan():
    def case(rate=1.0):
        return fv.Case(
            fv.Model([fv.Transition("up", "down", rate=rate)], "up", ["down"]), [fv.Measure("mttf")]
        )

    (life,) = fv.uncertainty(case, {"rate": fv.empirical([0, 1, 1, 2])}, points=64, workers=1).results
    assert (life.low, life.median, life.high, life.mean) == (0.5, 1, math.inf, math.inf)
    assert not np.isnan(list(life.errors.values())).any()


def test_the_seed_decides():
    one, same, other = (
        spread(lambda a, b: a + b, LAWS, points=64, seed=seed).results[0].low for seed in (1, 1, 2)
    )
    assert one == same != other


def test_a_parameter_that_is_set(unit_case):
    case = unit_case(
        more='[uncertainty]\nfailure = "lognormal(median=failure, sigma=0.1)"\nrepair = "uniform(1, 3)"'
    )
    found = fv.uncertainty(
        case, parameters={"failure": 0.25, "repair": 5}, measures="mttf", points=64, workers=1
    )
    assert found.results[0].median == pytest.approx(4, rel=1e-3)
    assert list(found.points) == ["failure"]
    assert '"repair" is set' in found.warnings[0]


def test_intervals_from_a_log_cover_the_true_availability():
    hits = [decisions.availability_is_covered(seed, ["weibull", "lognormal"], 64) for seed in range(30)]
    assert 23 <= np.sum(hits) <= 30


@pytest.mark.parametrize(
    ("laws", "options", "message"),
    [
        ({}, {}, "no parameter is uncertain"),
        ({"c": "uniform(1, 2)"}, {}, 'unknown parameter "c"'),
        ({"a": 3}, {}, '"a": expected a law'),
        ({"a": {"mean": 1}}, {}, '"sd" is missing'),
        ({"a": {"mean": -9, "sd": 1}}, {}, "no point could be solved"),
        (LAWS, {"confidence": 90}, "confidence must be between"),
        (LAWS, {"measures": "mtff"}, "unknown measure"),
        (LAWS, {"correlations": [{"between": ["a", "c"], "value": 0.5}]}, 'unknown uncertain parameter "c"'),
        (LAWS, {"correlations": [{"between": ["a", "a"], "value": 0.5}]}, "different parameters"),
        (LAWS, {"correlations": [{"between": ["a", "b"], "value": 2}]}, "between -1 and 1"),
        (LAWS, {"correlations": [{"between": ["a", "b"], "value": [[1, 0.5], [0.2, 1]]}]}, "symmetric"),
        (LAWS, {"correlations": [{"between": ["a", "b"], "value": 0.1}] * 2}, "already"),
    ],
)
def test_refusals(laws, options, message):
    with pytest.raises(fv.InputError, match=message):
        spread(lambda a, b: a, laws, **{"points": 64} | options)


def test_correlations_that_contradict_each_other():
    names = ["shape", "scale", "repair"]
    with pytest.raises(fv.InputError, match="contradict"):
        fv.uncertainty(
            decisions.unit,
            dict.fromkeys(names, "uniform(1, 2)"),
            correlations=[{"between": names, "value": -0.9}],
        )
