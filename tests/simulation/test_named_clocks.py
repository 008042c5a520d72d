"""Paths with named clocks, against closed forms and independently computed values."""

import logging
import math

import numpy as np
import pytest
from scipy import integrate, stats

import fvsmp as fv
from fvsmp import Model, Transition
from fvsmp.measures.catalogue import MEASURES
from fvsmp.simulation.ages import ages_at
from fvsmp.simulation.simulator import ESTIMATORS, Simulator

from .models import assert_holds, independent, one_crew, simulated

WEAR = fv.weibull(2, 1)


def ticking(*transitions, down=("down",), **options):
    """These transitions out of "up", beside a self-loop that restarts every unnamed clock."""
    return Model([Transition("up", "up", rate=5), *transitions], "up", down, **options)


@pytest.mark.parametrize(
    ("options", "name", "args", "truth"),
    [
        ({}, "mttf", {}, 11425.0621387),
        ({}, "unreliability", {"t": [800, 5000]}, [0.0253239683626, 0.337479736034]),
        ({}, "expected_failures", {"t": [800, 5000]}, [0.0254028611855, 0.393755201402]),
        ({"repair": fv.fixed(48)}, "mttf", {}, 11411.0932431),
        ({"repair": fv.lognormal(mean=40, cv=0.6), "load": 2.5}, "mttf", {}, 5437.35043006),
    ],
)
def test_two_pumps_with_one_crew(options, name, args, truth):
    assert_holds(truth, one_crew(**options), name, width=0.12, **args)


def test_the_queue_with_pre_emption():
    rows = [
        ("idle", "low", "low arrives"),
        ("idle", "high", "high arrives"),
        ("low", "idle", None),
        ("low", "both", "high arrives"),
        ("high", "idle", "high is served"),
        ("high", "both", "low arrives"),
        ("both", "low", "high is served"),
    ]
    model = Model([Transition(a, b, fv.uniform(1, 2), clock=clock) for a, b, clock in rows], "idle", ["both"])
    assert_holds(0.340401786, model, "unavailability", width=0.1, t=6)


ARGUMENTS = {
    "state": "down",
    "t": [0.3, 1.2],
    "s": 0.5,
    "p": 0.3,
    "reward": "cost",
    "alpha": 0.7,
    "confidence": 0.6,
}


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if not MEASURES[name].needs])
def test_each_measure_ignores_jumps_that_only_carry_the_clocks_on(name):
    """The same unit with one age is judged against closed forms in test_simulator.py."""
    life, repair = fv.gamma(3, mean=1), fv.weibull(1.5, 0.4)
    options = {"rewards": {"cost": fv.Reward({"down": 5}, {("up", "down"): 2})}}
    start = "down" if name in ("mttr", "maintainability") else "up"
    plain = Model(
        [Transition("up", "down", life), Transition("down", "up", repair)], start, ["down"], **options
    )
    model = ticking(
        Transition("up", "down", fv.scaled(life, by=2), clock="life", speed=2),
        Transition("down", "up", repair, clock="repair"),
        Transition("down", "down", fv.fixed(0.1)),
        **options,
    ).replace(initial=start)
    code = ESTIMATORS[name].__code__
    keys = {*code.co_varnames[: code.co_argcount]}
    keys |= {"t", "alpha"} if "windows" in keys else set()
    args = {key: value for key, value in ARGUMENTS.items() if key in keys}
    one, other = simulated(plain, name, 5000, **args), simulated(model, name, 5000, seed=1, **args)
    assert np.all((one.low <= other.high) & (other.low <= one.high)), (one, other)
    assert np.max(other.high - other.low) < 0.3 * np.max(other.value)
    assert not other.doubt


def test_a_clock_is_dropped_by_a_state_that_lacks_it():
    transitions = [
        Transition("up", "down", fv.fixed(1), clock="wear"),
        Transition("up", "rest", rate=1),
        Transition("rest", "up", fv.fixed(0)),
    ]
    assert_holds(math.e - 1, Model(transitions, "up", ["down"]), "mttf", width=0.06)


def test_a_paused_clock_keeps_its_age_and_never_fires():
    transitions = [
        Transition("up", "down", fv.fixed(1), clock="wear"),
        Transition("up", "rest", rate=2),
        Transition("rest", "up", rate=1),
        Transition("rest", "lost", fv.fixed(1), clock="wear", speed=0),
    ]
    assert_holds(3, Model(transitions, "up", ["down"]), "mttf", width=0.05)


def test_a_state_whose_clocks_are_all_paused_is_never_left():
    transitions = [
        Transition("up", "down", WEAR, clock="wear"),
        Transition("up", "stored", fv.fixed(1)),
        Transition("stored", "down", WEAR, clock="wear", speed=0),
    ]
    model = Model(transitions, "up", ["down"])
    assert simulated(model, "mttf").value == math.inf
    assert_holds(math.exp(-1), model, "steady_availability", width=0.08)
    assert_holds(math.exp(-1), model.replace(initial="steady"), "availability", width=0.08, t=1)


def test_an_old_clock_beats_a_fresh_one_that_is_always_shorter():
    transitions = [
        Transition("a", "b", fv.fixed(3.5)),
        Transition("b", "safe", fv.fixed(2)),
        *(Transition(state, "down", fv.uniform(5, 6), clock="wear") for state in "ab"),
    ]
    assert_holds(0.5, Model(transitions, "a", ["down"]), "absorption_probability", state="down")


@pytest.mark.parametrize("law", [WEAR, stats.weibull_min(2)])
def test_a_clock_may_start_far_in_its_tail_and_is_new_afterwards(law):
    model = ticking(
        Transition("up", "down", law, clock="wear"),
        Transition("down", "up", fv.fixed(1)),
        clock_ages={"wear": 20},
    )
    assert_holds(math.exp(400 - 20.02**2), model, "reliability", width=0.07, t=0.02)
    assert_holds(40.04, model, "failure_rate", t=0.02)
    assert simulated(model, "availability", t=1.3).low > 0.9


def test_branches_read_the_age_of_their_own_clock():
    branch = {"good": lambda age: np.exp(-age), "down": lambda age: -np.expm1(-age)}
    model = ticking(Transition("up", branch, fv.gamma(2, 1), clock="wear", speed=2))
    assert_holds(0.25, model, "absorption_probability", width=0.1, state="good")
    assert_holds(2 * math.exp(-1) * (1 - math.exp(-1)), model, "rocof", width=0.05, t=0.5)


def test_rates_read_each_clock_at_its_own_age_and_speed():
    """The survivor ages three times as fast: if the other failed at u, its age at t is u + 3 (t − u)."""
    model = Model(
        [
            *(Transition("both", own, WEAR, clock=own) for own in "ab"),
            *(Transition(own, "down", WEAR, clock=other, speed=3) for own, other in ("ab", "ba")),
        ],
        "both",
        ["down"],
    )
    times = np.array([0.9, 0.2, 0.5])

    def summed(function, t):
        return integrate.quad(lambda u: 2 * WEAR.density(u) * function(3 * t - 2 * u), 0, t)[0]

    density = np.array([3 * summed(WEAR.density, t) for t in times])
    survival = np.array([WEAR.survival(t) ** 2 + summed(WEAR.survival, t) for t in times])
    assert_holds(density, model, "rocof", t=times)
    assert_holds(density / survival, model, "failure_rate", t=times)


def test_a_failure_by_a_named_timer_is_counted_in_a_window():
    model = ticking(Transition("up", "down", fv.fixed(3), clock="timer"))
    assert "an average" in simulated(model, "rocof", 100, t=1).doubt


@pytest.mark.parametrize(("timer_first", "between"), [(True, "timed out"), (False, "c")])
def test_in_a_tie_the_first_listed_fires_and_the_other_follows_at_once(timer_first, between):
    tied = [
        Transition("b", "timed out", fv.fixed(0.3), clock="timer"),
        Transition("b", "c", fv.fixed(0.2), clock="step"),
    ]
    transitions = [
        Transition("a", "b", fv.fixed(0.1)),
        Transition("a", "timed out", fv.fixed(0.3), clock="timer"),
        *(tied if timer_first else tied[::-1]),
        Transition("c", "end", fv.fixed(0.3), clock="timer"),
        Transition("timed out", "end", fv.fixed(0.2), clock="step"),
    ]
    model = Model(transitions, "a", ["end"])
    assert simulated(model, "absorption_probability", 100, state=between).value == 1
    assert simulated(model, "unavailability", 100, t=[0.299, 0.3]).value.tolist() == [0, 1]


def test_ties_stay_ties_over_many_periods():
    transitions = [
        Transition("up", "down", fv.fixed(0.3), clock="slow"),
        Transition("up", "up", fv.fixed(0.1), clock="fast"),
        Transition("down", "up", fv.fixed(0.1), clock="fast"),
    ]
    model = Model(transitions, "up", ["down"])
    assert simulated(model, "expected_failures", 100, t=3000).value == 10_000
    assert simulated(model, "time_in_state", 100, state="down", t=3000).value == 0


def test_an_unnamed_formula_need_not_make_sense_beyond_a_named_timer():
    transitions = [
        Transition("up", "down", rate=lambda age: 1 - age / 6),
        Transition("up", "safe", fv.fixed(10), clock="timer", speed=2),
    ]
    assert_holds(math.exp(25 / 12 - 5), Model(transitions, "up", ["down"]), "reliability", width=0.3, t=9)


@pytest.mark.parametrize(
    ("transitions", "reason"),
    [
        ([Transition("up", "down", stats.lomax(1.5), clock="wear")], "no finite variance"),
        ([Transition("up", "down", rate=lambda age: 30 * np.exp(-age), clock="wear")], "never arrive"),
    ],
)
def test_a_long_wait_is_noticed_although_each_sojourn_is_short(transitions, reason):
    result = simulated(ticking(*transitions), "mttf")
    assert result.value is None
    assert reason in result.note


def test_a_heavy_tail_that_a_timer_cuts_off_is_harmless():
    model = ticking(
        Transition("up", "down", stats.lomax(1.5), clock="wear"),
        Transition("up", "service", fv.fixed(3), clock="timer"),
        Transition("service", "up", fv.fixed(0)),
    )
    assert_holds(1 / (1 - 4**-1.5), model, "mttf", width=0.08)


def test_a_transition_that_can_never_win_ends_in_a_limit():
    transitions = [
        Transition("up", "rest", fv.fixed(1)),
        Transition("rest", "up", fv.fixed(1)),
        Transition("up", "down", fv.uniform(5, 6), clock="wear"),
    ]
    for name in ("mttf", "steady_availability"):
        assert simulated(Model(transitions, "up", ["down"]), name).past_limit


def test_a_loop_that_takes_hardly_any_time_ends_in_a_limit_and_one_that_takes_none_is_refused():
    def spinning(delay):
        spin = Transition("up", "up", fv.fixed(delay), clock="spin")
        return Model([spin, Transition("up", "down", fv.fixed(delay * 1e10), clock="wear")], "up", ["down"])

    assert simulated(spinning(1e-9), "availability", t=1).past_limit
    with pytest.raises(fv.InputError, match="takes no time"):
        spinning(0)


def test_ages_are_those_of_the_clocks_that_each_state_has():
    model = independent([(fv.fixed(3), fv.fixed(1)), (fv.fixed(5), fv.fixed(2))], clock_ages={"life 1": 1})
    (states, ages), *_ = ages_at(model, np.array([6.5, 0, 3.5, 4]), 5, seed=0)
    assert [model.states[state] for state in states[0]] == ["00", "00", "10", "01"]
    by_name = dict(zip(model.clocks, ages[-1].T, strict=True))
    np.testing.assert_allclose(by_name["life 0"], [2.5, 0, np.nan, 0])
    np.testing.assert_allclose(by_name["repair 0"], [np.nan, np.nan, 0.5, np.nan])
    np.testing.assert_allclose(by_name["life 1"], [0.5, 1, 4.5, np.nan])
    np.testing.assert_allclose(by_name["repair 1"], [np.nan, np.nan, np.nan, 0])


def test_ages_of_a_steady_start_have_the_long_run_law():
    model = independent([(WEAR, fv.fixed(1)), (fv.gamma(2, 1), fv.exponential(1))], initial="steady")
    ages = np.concatenate([ages for _, ages in ages_at(model, np.zeros(1), 5000, seed=0)])
    assert ages.shape == (5000, 1, 4)
    life = ages[:, 0, model.clocks.index("life 0")]
    assert stats.kstest(life[~np.isnan(life)], stats.halfnorm(scale=0.5**0.5).cdf).pvalue > 1e-3


def test_ages_stop_when_the_work_runs_out(monkeypatch):
    monkeypatch.setattr("fvsmp.simulation.paths._LEAST_WORK", 0)
    batches = ages_at(one_crew(), np.array([1e6]), 1000, seed=0)
    assert 0 < sum(len(states) for states, _ in batches) < 1000


def test_long_work_reports_its_progress(caplog):
    with caplog.at_level(logging.INFO, "fvsmp.progress"):
        simulated(one_crew(), "mttf", 1000)
        assert not caplog.messages
        simulated(one_crew(), "mttf", 200_000)
    assert caplog.messages[0].endswith(" of 200,000 paths")


def test_a_seed_gives_the_same_result_whatever_ran_before():
    model, simulator = one_crew().replace(initial="steady"), Simulator(500, seed=5)
    first = simulator.estimate(model, "mttf", {})
    simulator.estimate(model, "mdt", {})
    assert simulator.estimate(model, "mttf", {}) == first
