import pickle

import numpy as np
import pytest
from scipy import stats

import fvsmp as fv
from fvsmp import Model, Transition, fixed, limits

LIFE = fv.weibull(2, 5)
UNIT = [Transition("up", "down", LIFE), Transition("down", "up", rate=1)]


def unit(**changes):
    return Model(**{"transitions": UNIT, "initial": "up", "down": ["down"], **changes})


def from_a(*transitions, **options):
    return Model(transitions, "a", [], **options)


def test_states_keep_the_order_in_which_they_appear():
    model = Model([Transition(3, {1: 0.5, "x": 0.5}, LIFE)], 3, up=[3, "spare"], states=["spare"])
    assert model.states == ("spare", "3", "1", "x")
    assert model.down == ("1", "x")
    assert model.graph().down.tolist() == [False, False, True, True]


def test_a_model_is_a_value():
    assert unit() == unit() == pickle.loads(pickle.dumps(unit()))
    assert hash(unit()) == hash(unit())
    assert unit() != unit(initial="down")
    with pytest.raises(AttributeError):
        unit().down = ()


def test_replace_leaves_the_original_and_restarts_the_age():
    model = unit(initial_age=2)
    assert model.replace(down=[]) == unit(initial_age=2, down=[])
    assert model.replace(initial="down") == unit(initial="down")
    assert model.graph().down.tolist() == [False, True]


def test_what_cannot_happen_gets_no_clock():
    model = from_a(Transition("a", "b", rate=0), Transition("a", {"b": 0, "c": 1}, LIFE))
    assert [clock.targets for clock in model.graph().clocks[0]] == [(2,)]


def test_sums_that_are_off_by_round_off_are_mended():
    transition = Transition("a", dict.fromkeys("bcd", 0.333333333), LIFE)
    assert transition.shares == pytest.approx([1 / 3] * 3, rel=1e-15)


@pytest.mark.parametrize(
    "age",
    [
        fv.uniform(1, 2),
        fv.weibull(0.3, 2),
        fv.gamma(1e6, mean=3),
        fv.mixture([fixed(1), LIFE], [0.5, 0.5]),
        stats.expon(),
    ],
    ids=lambda law: str(law).split(" at 0x")[0],
)
def test_a_law_of_the_starting_age_keeps_its_mass(age):
    up, down = unit(initial={"up": 0.25, "down": 0.75}, initial_age={"up": age}).graph().start
    assert (up.mass, down.mass) == pytest.approx((0.25, 0.75), abs=1e-12)
    below = up.density.cumulative()(np.array(1.5))[0] + up.atom_mass.sum()
    assert below == pytest.approx(0.25 * age.cdf(1.5), abs=1e-10)


def test_branch_probabilities_by_age_are_checked_where_they_are_used():
    transition = Transition("a", {"b": lambda age: age, "c": lambda age: 1 - age}, LIFE)
    assert transition.shares_at(np.array([0.25])).ravel().tolist() == [0.25, 0.75]
    with pytest.raises(fv.InputError, match="at age 2 the branch probabilities are 2, -1"):
        transition.shares_at(np.array([0.5, 2, 3]))


def race(one, other):
    return from_a(Transition("a", "b", one), Transition("a", "c", other))


REFUSALS = {
    "two fixed delays tie at age 1": lambda: race(fixed(1), fixed(1)),
    "tie at age 0.3": lambda: race(fixed(0.1 + 0.2), fixed(0.3)),
    "tie at age 0": lambda: race(fixed(0), fixed(0)),
    "tie at age 2": lambda: race(fv.empirical([1, 2, 3]), fv.scaled(fixed(1), by=2)),
    'loop through "a", "b" takes no time': lambda: from_a(
        Transition("a", "b", fixed(0)), Transition("b", "a", fixed(0))
    ),
    'loop through "a" takes no time': lambda: from_a(
        Transition("a", "a", fixed(0)), Transition("a", "b", LIFE)
    ),
    "rate must be zero or positive, got -1": lambda: Transition("a", "b", rate=-1),
    "rate must be a finite number, got nan": lambda: Transition("a", "b", rate=np.nan),
    "is negative": lambda: Transition("a", "b", rate=lambda age: age - 1),
    "older than its laws allow": lambda: from_a(Transition("a", "b", fv.uniform(0, 2)), initial_age=3),
    "always left by age 2": lambda: from_a(Transition("a", "b", fixed(2)), initial_age=2),
    "reaches the age 3": lambda: from_a(Transition("a", "b", fixed(2)), initial_age=fv.uniform(0, 3)),
    "the age must be between 0": lambda: unit(initial_age=-1),
    "brings its own ages": lambda: unit(initial="steady", initial_age=1),
    r'kept age can reach inf, beyond the support of fixed\(delay=2\) in "b"': lambda: from_a(
        Transition("a", "b", rate=1, keep_age=True), Transition("b", "a", fixed(2))
    ),
    'Did you mean "down"': lambda: unit(down=["dwon"]),
    'initial: unknown state "new"': lambda: unit(initial="new"),
    "add up to 0.9": lambda: unit(initial={"up": 0.5, "down": 0.4}),
    'exactly one of "down" and "up"': lambda: unit(up=["up"]),
    "at least one transition": lambda: from_a(),
    "expected a Transition": lambda: from_a(("a", "b", 1)),
    "must be text": lambda: Transition("", "b", LIFE),
    "exactly one of a law": lambda: Transition("a", "b", LIFE, rate=1),
    "keep_age must be true or false": lambda: Transition("a", "b", LIFE, keep_age="no"),
    "or none": lambda: from_a(Transition("a", "b", LIFE, probability=1), Transition("a", "c", LIFE)),
    "add up to 0.5": lambda: from_a(Transition("a", "b", LIFE, probability=0.5)),
    "kernel form": lambda: from_a(
        Transition("a", "b", fv.geometric(0.5)), Transition("a", "c", fixed(2)), time="discrete"
    ),
    "discrete time needs a law on 1, 2": lambda: from_a(Transition("a", "b", fixed(1.5)), time="discrete"),
    'needs time = "discrete"': lambda: from_a(Transition("a", "b", fv.geometric(0.5))),
    "must be a whole number": lambda: from_a(
        Transition("a", "b", fixed(3)), time="discrete", initial_age=0.5
    ),
    'Did you mean "discrete"': lambda: unit(time="discreet"),
    'no transition goes from "up" to "up"': lambda: unit(rewards={"r": fv.Reward({}, {("up", "up"): 1})}),
    'reward "r": unknown state': lambda: unit(rewards={"r": fv.Reward({"idle": 1})}),
    "pairs": lambda: fv.Reward(transitions={"up": 1}),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_model_that_defines_no_process_is_refused(cause):
    with pytest.raises(fv.InputError, match=cause):
        REFUSALS[cause]()


@pytest.mark.parametrize(
    "transitions",
    [
        [Transition("a", "b", fixed(1)), Transition("a", "c", fixed(2)), Transition("a", "d", fixed(2))],
        [Transition("a", "b", fixed(1), probability=0.5), Transition("a", "c", fixed(1), probability=0.5)],
        [Transition("a", {"a": 0.5, "b": 0.5}, fixed(0))],
        [Transition("a", "b", fv.uniform(0, 2), keep_age=True), Transition("b", "a", fixed(2))],
    ],
    ids=["a tie that is never reached", "kernel form", "a loop with a way out", "a kept age within bounds"],
)
def test_near_misses_are_accepted(transitions):
    assert from_a(*transitions).transitions == tuple(transitions)


def test_too_many_states_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "STATES", 1)
    with pytest.raises(fv.InputError, match="2 states exceed the limit of 1"):
        unit()


def test_two_samples_of_one_law_are_no_tie():
    sample = fv.Transition("a", "b", fv.empirical([0.3, 0.1 + 0.2]))
    model = fv.Model([sample, fv.Transition("a", "c", fv.fixed(1))], "a", ["b"])
    assert fv.solve(model).mttf() == pytest.approx(0.3)


def test_a_rate_that_turns_negative_names_its_transition():
    model = from_a(Transition("a", "b", rate=lambda age: 1 - age))
    with pytest.raises(fv.InputError, match=r"\(a -> b\): the rate .* is negative .* at age 1"):
        fv.solve(model).state_probability("b", 2)


def test_what_the_caller_changes_later_changes_no_model_and_no_case():
    initial, ages, down, times = {"up": 1.0}, {"up": 1.0}, ["down"], [1.0]
    model = fv.Model([fv.Transition("up", "down", fv.weibull(2, 1))], initial, down, initial_age=ages)
    case = fv.Case(model, (fv.Measure("reliability", t=times, down=down) for _ in range(2)))
    ages["up"], times[0] = 5.0, 9.0
    initial.clear()
    down.clear()
    assert (model.initial, model.initial_age) == ({"up": 1}, {"up": 1})
    values = [result.estimate.value[0] for result in case.run().results]
    assert values == pytest.approx([np.exp(1 - 2**2)] * 2)


def test_a_refused_number_differs_from_its_limit():
    model = fv.markov_chain([[-1, 1], [9, -9]], initial=0, down=[1])
    with pytest.raises(fv.InputError, match=r"between 0 and 20000, got 20000\.001"):
        fv.Case(model, snapshots=20000.001)
    with pytest.raises(fv.InputError, match="between 1 and 1000000, got 1000001"):
        fv.errors.whole("points", 1_000_001, low=1, high=1_000_000)
