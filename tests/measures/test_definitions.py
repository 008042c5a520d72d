"""Every measure against matrix formulas, on a chain with jumps among its up and among its down states."""

import math

import numpy as np
import pytest
from scipy.linalg import expm, null_space, solve

import fvsmp as fv
from fvsmp import Transition as T

Q = np.array([[-1.2, 1.0, 0.2, 0], [2.0, -2.7, 0.4, 0.3], [0, 0.5, -1.5, 1.0], [3.0, 0, 0.6, -3.6]])
UP, DOWN = np.array([1.0, 1, 0, 0]), np.array([0.0, 0, 1, 1])
FAILING, GAIN = UP * (Q @ DOWN), np.array([5.0, 0, -7, 0]) + np.array([-2 * Q[0, 1], 0, 0, 0])
STEADY = null_space(Q.T)[:, 0] / null_space(Q.T).sum()
LIVES, REPAIRS = solve(-Q[:2, :2], np.ones(2)), solve(-Q[2:, 2:], np.ones(2))
REWARDS = {"net": fv.Reward({"0": 5, "2": -7}, {("0", "1"): -2})}


def now(t):
    return expm(Q * t)[0]


def alive(t):
    return expm(Q[:2, :2] * t)


def so_far(t, discount=0.0):
    return expm(np.block([[Q - discount * np.eye(4), np.eye(4)], [np.zeros((4, 8))]]) * t)[0, 4:]


EXPECTED = [
    ("availability", {"t": 2}, now(2) @ UP),
    ("unavailability", {"t": 2}, now(2) @ DOWN),
    ("average_availability", {"t": 2}, so_far(2) @ UP / 2),
    ("reliability", {"t": 2}, alive(2)[0].sum()),
    ("unreliability", {"t": 2}, 1 - alive(2)[0].sum()),
    ("reliability", {"t": 2, "down": [3]}, expm(Q[:3, :3] * 2)[0].sum()),
    ("failure_rate", {"t": 2}, alive(2)[0] @ FAILING[:2] / alive(2)[0].sum()),
    ("rocof", {"t": 2}, now(2) @ FAILING),
    ("expected_failures", {"t": 2}, so_far(2) @ FAILING),
    ("state_probability", {"state": 1, "t": 2}, now(2)[1]),
    ("time_in_state", {"state": 3, "t": 2}, so_far(2)[3]),
    ("maintainability", {"t": 2, "initial": 2}, 1 - expm(Q[2:, 2:] * 2)[0].sum()),
    ("mean_residual_life", {"t": 2}, alive(2)[0] @ LIVES / alive(2)[0].sum()),
    ("residual_reliability", {"t": 2, "s": 1}, alive(3)[0].sum() / alive(2)[0].sum()),
    ("interval_reliability", {"t": 2, "s": 1}, (now(2)[:2] @ alive(1)).sum()),
    ("reward", {"reward": "net", "t": 2}, so_far(2) @ GAIN),
    ("reward", {"reward": "net", "t": 2, "discount": 0.3}, so_far(2, 0.3) @ GAIN),
    ("reward", {"reward": "net", "t": math.inf, "discount": 0.3}, solve(0.3 * np.eye(4) - Q, GAIN)[0]),
    ("steady_availability", {}, STEADY @ UP),
    ("steady_unavailability", {}, STEADY @ DOWN),
    ("steady_probability", {"state": 2}, STEADY[2]),
    ("absorption_probability", {"state": 3}, 1),
    ("steady_rocof", {}, STEADY @ FAILING),
    ("steady_reward", {"reward": "net"}, STEADY @ GAIN),
    ("mttf", {}, LIVES[0]),
    ("mttr", {"initial": 2}, REPAIRS[0]),
    ("mut", {}, STEADY @ UP / (STEADY @ FAILING)),
    ("mdt", {}, STEADY @ DOWN / (STEADY @ FAILING)),
    ("mtbf", {}, 1 / (STEADY @ FAILING)),
    ("limiting_interval_reliability", {"s": 1}, (STEADY[:2] @ alive(1)).sum()),
]


def tabulated_chain():
    """The same rates as formulas of the age, so that they take the general way."""
    jumps = [
        T(i, j, rate=lambda age, rate=rate: rate + 0 * age) for (i, j), rate in np.ndenumerate(Q) if rate > 0
    ]
    return fv.Model(jumps, 0, [2, 3], rewards=REWARDS)


@pytest.mark.parametrize(
    "model", [fv.markov_chain(Q, 0, [2, 3], rewards=REWARDS), tabulated_chain()], ids=["rates", "laws"]
)
@pytest.mark.parametrize(("name", "arguments", "expected"), EXPECTED, ids=[row[0] for row in EXPECTED])
def test_a_measure_is_its_definition(agrees, model, name, arguments, expected):
    agrees(model, name, expected, **arguments)
    assert getattr(fv.solve(model), name)(**arguments) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-30, 3600, 1e30])
def test_the_unit_of_time_does_not_matter(agrees, unit):
    def model(unit):
        life, repair = fv.weibull(0.7, 9 * unit), fv.lognormal(mean=unit, cv=2)
        return fv.Model([T("a", "b", life), T("b", "a", repair)], "a", ["b"])

    t = np.array([0.1, 5, 200])
    agrees(model(unit), "unavailability", fv.solve(model(1), tolerance=1e-11).unavailability(t), t=t * unit)


def test_a_start_in_a_down_state_is_a_life_of_0_and_no_failure():
    solution = fv.solve(fv.Model([T("a", "b", rate=1), T("b", "a", fv.fixed(5))], "b", ["b"]))
    assert (solution.mttf(), solution.reliability(0), solution.expected_failures(4)) == (0, 0, 0)


def test_a_discounted_reward_under_a_long_tail(agrees):
    laws = [T("a", "b", fv.gamma(0.5, 2)), T("b", "b", fv.lognormal(mean=1, cv=3))]
    model = fv.Model(laws, "a", ["b"], rewards={"r": fv.Reward({"b": 1})})
    agrees(model, "reward", 1.8**-0.5 / 0.4, reward="r", t=math.inf, discount=0.4)


@pytest.mark.parametrize(("name", "why"), [("mut", "never repaired"), ("mttr", "nothing to repair")])
def test_a_measure_without_meaning_says_why(name, why):
    solution = fv.solve(fv.Model([T("a", "b", rate=1)], "a", ["b"]))
    with pytest.warns(fv.AccuracyWarning, match=why):
        assert solution.estimate(name).value is None
    assert solution.mttf() == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "arguments", "words"),
    [
        ("availability", {"t": -1}, "negative time"),
        ("availability", {"t": math.nan}, "must be a number"),
        ("availability", {}, 'needs the argument "t"'),
        ("avalability", {"t": 1}, 'Did you mean "availability"'),
        ("state_probability", {"t": 1, "state": "z"}, "unknown state"),
        ("interval_reliability", {"t": [1, 2], "s": [1, 2, 3]}, "same length"),
        ("interval_availability", {"windows": [[0, 2, 0.5], [1, 3, 0.5]]}, "overlap"),
        ("interval_availability", {"windows": [[2, 1, 0.5]]}, "reversed"),
        ("interval_availability", {"windows": [[-1, 1, 0.5]]}, "negative"),
        ("interval_availability", {"windows": [[0, 1, 99.9]]}, "did you mean 0.999"),
        ("interval_breach", {"t": 1, "alpha": -0.1}, "between 0 and 1"),
        ("interval_breach", {"t": 1}, "give either"),
        ("promisable_share", {"t": 1, "confidence": 1}, "below 1"),
    ],
)
def test_a_bad_question_is_refused(name, arguments, words):
    with pytest.raises(fv.InputError, match=words):
        fv.solve(tabulated_chain()).estimate(name, **arguments)


def test_a_tolerance_below_doubles_is_refused():
    with pytest.raises(fv.InputError, match="double precision"):
        fv.solve(tabulated_chain(), tolerance=1e-17)


def test_a_discount_far_faster_than_the_laws(agrees):
    model = fv.Model([T("a", "b", fv.gamma(2, 1))], "a", ["b"], rewards={"r": fv.Reward({}, {("a", "b"): 3})})
    agrees(model, "reward", 3 / (1 + 1e9) ** 2, reward="r", t=math.inf, discount=1e9)
