import math
import pickle
import random

import numpy as np
import pytest

import fvsmp as fv
from fvsmp import limits
from fvsmp.files.formulas.age import AgeFormula
from fvsmp.files.formulas.scope import Scope

PARAMETERS = {
    "double": "2 * lambda",
    "lambda": 3,
    "µ": 0.5,
    "gamma": 4,
    "wear": "0.1 * age",
    "times": [1, "2*2"],
}


def value(text):
    return Scope(PARAMETERS).value(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("10 - 3 - 2", 5),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2 ** -1 * 3", 1.5),
        ("1 + 2^3", 9),
        ("3 − 2 × .5", 2),
        ("1_000 + 08 + 1.e-1", 1008.1),
        (" double /\n µ ", 12),
        ("gamma(gamma)", 6),
        ("ln(e) + log10(100) + sqrt(4) + cos(pi)", 4),
        ("min(3, 1, 2) + max(times)", 5),
        ("(1 < 2) + (2 <= 1) + (not 0 and 1 or 0)", 2),
        ("1 / 0 if lambda < 0 else 7", 7),
        ("where(lambda > 0, 7, log(-1))", 7),
        ("exp(-inf)", 0),
        ("inf", math.inf),
        ("24 * times", [24, 96]),
        ("linspace(0, 1, count=3)", [0, 0.5, 1]),
        ("geomspace(1, 100, 3)", [1, 10, 100]),
    ],
)
def test_arithmetic(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-15)


def test_laws_take_the_arguments_of_python():
    law = value("mixture([gamma(gamma, mean=double), scaled(fixed(1), by=µ),], weights=[0.25, 0.75])")
    assert law == fv.mixture([fv.gamma(4, mean=6), fv.scaled(fv.fixed(1), 0.5)], [0.25, 0.75])


def test_a_formula_in_age_is_a_function_on_arrays():
    function = pickle.loads(pickle.dumps(value("lambda * wear^2 + where(age < 2, 1, 0)")))
    assert function(np.array([[1, 10]])) == pytest.approx(np.array([[1.03, 3]]))
    assert repr(function) == "3 * (0.1 * age) ** 2 + where(age < 2, 1, 0)"


@pytest.mark.parametrize(
    ("text", "breaks"),
    [
        ("0.5 * age^2", ()),
        ("1 + (age > 5)", (5,)),
        ("min(age / 24, 2)", (48,)),
        ("abs(age - 10) < 0.5", (9.5, 10, 10.5)),
        ("max(0, 9 - age^2)", (3,)),
    ],
)
def test_the_breaks_of_a_formula(text, breaks):
    assert value(text).breaks == breaks


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "ends where a number"),
        ("2 *", "ends where"),
        ("(1 + 2", "ends where"),
        ("2 lambda", 'expected an operator, got "lambda" at character 3'),
        ("0,5", "decimals are written with a point"),
        ("lamda", 'unknown parameter "lamda". Did you mean "lambda"'),
        ("wiebull(2, 5)", 'Did you mean "weibull"'),
        ("wiebull(2, age)", 'Did you mean "weibull"'),
        ("weibull", "needs its arguments"),
        ("weibull(2, meen=5)", 'Did you mean "mean"'),
        ("weibull(2, 3, 4)", r"weibull\(shape, scale, mean=\): too many"),
        ("weibull(shape=2, 3)", "name=value"),
        ("weibull(shape=2, shape=3)", "twice"),
        ("weibull(2, wear)", "cannot depend on age"),
        ("2 * fixed(1)", "scaled"),
        ("age * times", "works on numbers"),
        ("times + [1, 2, 3]", "same length"),
        ("exp(1, 2)", "exp takes 1 argument"),
        ("1 < age < 2", '"and"'),
        ("1 / 0", "1 / 0 is not defined"),
        ("age + 1 / 0", "not defined"),
        ("(-8)^(1/3)", "not defined"),
        ("log(-1) > 0", "not defined"),
        ("inf - inf", "not defined"),
        ("9**9**9**9", "too large"),
        ("1e999", "beyond the range"),
        ("1e-999", "beyond the range"),
        ("'text'", "got the text"),
        ("__import__('os')", "__import__"),
        ("().__class__", "expected a number"),
        ("column('a.csv')", "unknown law or function"),
        ("linspace(0, 1, 1e12)", "count must be between"),
        pytest.param("(" * 999 + "1" + ")" * 999, "nested deeper", id="brackets"),
        pytest.param("-" * 9999 + "1", "nested deeper", id="signs"),
        pytest.param("1+" * limits.FORMULA_LENGTH, "characters exceeds", id="length"),
        pytest.param("age+" * limits.AGE_TERMS + "1", "terms", id="terms"),
    ],
)
def test_a_bad_formula_is_refused(text, cause):
    with pytest.raises(fv.InputError, match=cause):
        value(text)


def test_long_formulas_and_long_chains_of_parameters_need_no_recursion():
    assert value("+".join(["1"] * 5000)) == 5000
    assert Scope({**{f"p{k}": f"p{k + 1} + 1" for k in range(5000)}, "p5000": 0})["p0"] == 5000


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"a": "b", "b": ["c"], "c": "a + 1"}, "cycle: . -> . -> . -> ."),
        ({"a": "2 * a"}, "cycle: a -> a"),
        ({"age": 1}, "none of age"),
        ({"repair time": 1}, "letters, digits"),
        ({"a": True}, "got true"),
        ({"a": math.nan}, "nan"),
        ({"a": 10**400}, "must be a number"),
    ],
)
def test_bad_parameters_are_refused(parameters, cause):
    with pytest.raises(fv.InputError, match=cause):
        Scope(parameters)


@pytest.mark.parametrize(
    ("first", "step"),
    [
        ("age", "{0} + {0}"),
        ("[1]", "[{0}, {0}]"),
        ("fixed(1)", "mixture([{0}, {0}], [0.5, 0.5])"),
        ("fixed(1)", "shifted({0}, 1)"),
        ("1", "max(linspace(0, {0}, 1e6))"),
    ],
)
def test_parameters_cannot_build_something_huge(first, step):
    with pytest.raises(fv.InputError, match="limit"):
        Scope({"p0": first, **{f"p{k + 1}": step.format(f"p{k}") for k in range(200)}})


def random_formula(draw, depth):
    if not depth:
        return draw.choice(["age", "age", "2.0", "0.5", "3.0"])
    a, b, c = (random_formula(draw, draw.randrange(depth)) for _ in range(3))
    forms = [
        "{} + {}",
        "{} - {}",
        "{} * {}",
        "{} / {}",
        "-{}",
        "({})",
        "{} ** 2.0",
        "abs({}) ** -0.5",
        "min({}, {})",
    ]
    return draw.choice([*forms, "({} if {} < 1.1 else {})"]).format(a, b, c)


def test_random_formulas_mean_what_they_do_in_python_and_survive_their_repr():
    draw, compared = random.Random(1), 0
    for _ in range(500):
        text = "age + " + random_formula(draw, 5)
        try:
            expected, function = eval(text, {"age": 1.37}), value(text)
        except (ZeroDivisionError, fv.InputError):
            continue
        assert isinstance(function, AgeFormula)
        assert function(1.37) == pytest.approx(expected, rel=1e-9, abs=1e-9), text
        assert value(repr(function)) == function, text
        compared += 1
    assert compared > 450
