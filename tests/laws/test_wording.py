"""Laws are shown as they were written, and arguments that look misread get a warning."""

import pickle
import warnings
from pathlib import Path

import pytest

import fvsmp as fv
from fvsmp.files.formulas.scope import Scope
from fvsmp.laws.wording import wording

PARAMETERS = {"mean": 8, "life": "2 years", "mu": -1, "mend": "gamma(shape=2, mean=mean)", "sample": [1, 2]}


@pytest.mark.parametrize(
    ("formula", "shown"),
    [
        ("lognormal(mean=mean,  cv=0.5)", "lognormal(mean=8, cv=0.5)"),
        ("weibull(shape=2, mean = life / 2)", "weibull(shape=2, mean = 17520 / 2)"),
        ("lognormal(mean=90 minutes, cv=1e-1)", "lognormal(mean=90 minutes, cv=1e-1)"),
        ("lognormal(mu=mu^2, sigma=1)", "lognormal(mu=(-1)^2, sigma=1)"),
        ("mend", "gamma(shape=2, mean=8)"),
        ("mend if mean > 1 else fixed(2)", "gamma(shape=2, mean=8)"),
        ("shifted(mend, 1 day)", "shifted(gamma(shape=2, mean=8), 1 day)"),
        ("empirical(sample)", "empirical(sample)"),
    ],
)
def test_a_formula_keeps_its_form_and_units_and_gets_the_values_of_its_parameters(formula, shown):
    scope = Scope(PARAMETERS, time_unit="h")
    assert wording(scope.value(formula)) == shown
    assert scope.value(shown) == scope.value(formula)


def test_the_wording_survives_a_pickle_and_changes_nothing_else():
    law = fv.erlang(3, mean=6)
    assert wording(pickle.loads(pickle.dumps(law))) == "erlang(stages=3, mean=6)"
    assert (law, hash(law), repr(law)) == (fv.gamma(3, 2), hash(fv.gamma(3, 2)), "gamma(shape=3, scale=2)")


def test_check_shows_a_rate_with_its_unit(command):
    command("new", "--system", "plant.toml")
    shown = command("check", "plant.toml").out
    assert "exponential(rate=500 FIT)" in shown and "lognormal(mean=48, cv=0.6)" in shown


def test_times_in_place_of_a_rate_and_of_logarithms_are_warned_of(command, unit_case):
    changes = [
        ('rate = "failure"', 'after = "exponential(1000)"'),
        ('rate = "repair"', 'after = "lognormal(8, 4)"'),
    ]
    said = command("run", unit_case(changes=changes)).err
    assert "exponential(1000) takes a rate, so its mean is 0.001. Write mean=1000" in said
    assert "its mean is 8.89e+06. Write mean=8, sd=4" in said
    assert Path("results/unit.h5").exists()
    with pytest.warns(UserWarning, match="lognormal.24, 1. takes those of the logarithm"):
        fv.solve(fv.System({"a": fv.Component(rate=10, repair=fv.lognormal(24, 1))}, up="a"))


@pytest.mark.parametrize(
    "law",
    [fv.exponential(rate=1000), fv.exponential(0.001), fv.lognormal(mu=8, sigma=4), fv.lognormal(2, 0.5)],
)
def test_named_or_likely_arguments_pass(law):
    with warnings.catch_warnings(action="error"):
        model = fv.Model([fv.Transition("a", "b", law), fv.Transition("b", "a", rate=1000)], "a", ["b"])
        assert fv.solve(model).mttf() == pytest.approx(law.mean)
