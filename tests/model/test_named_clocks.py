"""What a model with named clocks refuses, what it warns of, and how it is copied."""

import copy
import pickle

import numpy as np
import pytest
from scipy import stats

import fvsmp as fv
from fvsmp import Transition
from fvsmp.model.aged_clocks import started_at_zero
from fvsmp.model.slips import likely_slips

WEAR = fv.weibull(shape=2, scale=10)


def worn(first=WEAR, second=WEAR, names=("wear", "wear"), extra=(), initial="a", **keywords):
    transitions = [
        Transition("a", "b", rate=1),
        Transition("a", "c", first, clock=names[0]),
        Transition("b", "c", second, clock=names[1], speed=2),
        *extra,
    ]
    return fv.Model(transitions, initial, ["c"], **keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"second": fv.weibull(2, 5)}, 'the clock "wear" has two laws.*transition 2.*transition 3.*speed'),
        ({"first": stats.gamma(2), "second": stats.gamma(2)}, "the same Python object"),
        ({"extra": [Transition("b", "a", rate=1, keep_age=True)]}, "keep_age or named clocks, not both"),
        ({"extra": [Transition("b", "a", WEAR, clock="wear")]}, "both have the clock"),
        ({"extra": [Transition("c", "a", WEAR, clock="x", probability=1)]}, "a named clock races"),
        ({"extra": [Transition("c", "a", fv.given_previous(fv.fixed))]}, "given_previous"),
        ({"time": "discrete"}, "continuous time"),
        ({"initial_age": 3}, "give clock_ages"),
        ({"clock_ages": {"waer": 1}}, 'Did you mean "wear"'),
        ({"clock_ages": {"wear": -1}}, 'the age of "wear"'),
        ({"clock_ages": 3}, "a table of clock = age"),
        ({"clock_ages": {"wear": 1}, "names": (None, None)}, 'no transition has a "clock"'),
        ({"clock_ages": {"wear": 1}, "initial": "c"}, "no age at the start"),
        ({"clock_ages": {"wear": 1}, "initial": "steady"}, "brings its own ages"),
        ({"clock_ages": {"wear": 1e5}}, "older than its law allows"),
        ({"clock_ages": {"wear": 4}, "first": fv.fixed(4), "second": fv.fixed(4)}, "always fires by 4"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(fv.InputError, match=message):
        worn(**keywords)


@pytest.mark.parametrize("speed", [-1, float("nan"), float("inf"), 1e-20, "fast"])
def test_a_bad_speed_is_refused(speed):
    with pytest.raises(fv.InputError, match=r"\(a -> b\).*speed"):
        Transition("a", "b", WEAR, clock="wear", speed=speed)


def test_one_scipy_distribution_is_one_law():
    law = stats.gamma(2)
    assert worn(law, law).clocks == ("wear",)


def test_a_clock_that_never_fires_may_have_an_age():
    assert worn(fv.exponential(0), fv.exponential(0), clock_ages={"wear": 1}).clock_ages == {"wear": 1}


def test_a_paused_transition_joins_no_regimes():
    loop = [Transition("a", "a", WEAR), Transition("a", "b", WEAR, clock="idle", speed=0)]
    fv.Model(loop, "steady", [])  # "b" is only the target that a transition must have
    with pytest.raises(fv.InputError, match="ambiguous"):
        fv.Model([*loop, Transition("b", "b", WEAR)], "steady", [])
    with pytest.raises(fv.InputError, match="ambiguous"):
        fv.Model(loop, "steady", [], states=["b"])


@pytest.mark.parametrize("way_out", [fv.fixed(0), fv.empirical([0, 1])])
def test_a_loop_that_takes_no_time_is_not_left_by_a_clock_that_may_lose_for_ever(way_out):
    loop = [Transition("a", "a", fv.fixed(0), clock="loop"), Transition("a", "b", way_out, clock="out")]
    with pytest.raises(fv.InputError, match="takes no time"):
        fv.Model(loop, "a", [])
    if way_out.end:
        with pytest.raises(fv.InputError, match="takes no time"):
            fv.Model(loop[::-1], "a", [])
    redrawn = [loop[1], Transition("a", "c", fv.fixed(0)), Transition("c", "a", fv.fixed(0))]
    fv.Model(redrawn, "a", [])


def test_a_constant_rate_keeps_its_starting_age_if_a_branch_reads_it():
    shares = {"c": lambda age: np.exp(-age), "d": lambda age: -np.expm1(-age)}
    transitions = [
        Transition("a", "b", rate=1),
        Transition("a", "c", rate=2, clock="wear"),
        Transition("b", shares, rate=2, clock="wear"),
    ]
    graph = started_at_zero(fv.Model(transitions, "a", [], clock_ages={"wear": 3}).graph())
    (clock,) = graph.clocks[graph.names.index("b")]
    assert clock.shares(np.zeros(1))[0] == pytest.approx(np.exp(-3))


@pytest.mark.parametrize("again", [copy.copy, copy.deepcopy, lambda own: pickle.loads(pickle.dumps(own))])
def test_a_copy_is_the_same_model(again):
    model = worn(clock_ages={"wear": 3})
    assert again(model) == model != worn()
    assert again(model).graph().named == {"wear": 3}


def test_a_new_start_has_new_clocks():
    model = worn(clock_ages={"wear": 3})
    assert model.replace(down=["b"]).graph().named == {"wear": 3}
    assert model.replace(initial="b").graph().named == {"wear": 0}
    assert model.replace(clock_ages={"wear": 1}) == worn(clock_ages={"wear": 1})


@pytest.mark.parametrize("names", [("wear", "waer"), ("life a", "life_a"), ("timer", "Timer")])
def test_a_misspelt_clock_is_told_once(names):
    right, wrong = names
    told = f'the clock "{wrong}" is used only once. Is it a misspelling of "{right}"?'
    assert likely_slips(worn(names=names)) == [told]


def test_a_clock_that_never_goes_on_is_told_beside_a_similar_name():
    extra = [Transition("d", "a", WEAR, clock="waer"), Transition("e", "a", WEAR, clock="waer")]
    extra += [Transition("c", "d", WEAR, clock="wear")]
    (told,) = likely_slips(worn(extra=extra))
    assert told.startswith('the clock "waer" never goes on')


@pytest.mark.parametrize("names", [("life a", "life b"), ("pump1", "pump2"), ("wear", "timer")])
def test_other_clocks_are_left_alone(names):
    assert likely_slips(worn(names=names)) == []


def test_similar_clocks_that_race_are_two():
    assert likely_slips(worn(extra=[Transition("a", "c", WEAR, clock="tear")])) == []
