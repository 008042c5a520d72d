"""The long run and the steady start with named clocks, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import fvsmp as fv
from fvsmp import Model, Transition
from fvsmp.laws.foreign import as_law
from fvsmp.laws.hazard import HazardFunction
from fvsmp.simulation.ages import ages_at
from fvsmp.simulation.simulator import Simulator

from .models import assert_holds, independent, one_crew, simulated

FEW_PATHS = 3000
LIVES = {"a": fv.weibull(2, mean=300), "b": fv.weibull(3, mean=800)}
SERIES = Model(
    [
        *(Transition("ok", own, LIVES[own], clock=own) for own in "ab"),
        *(Transition(own, "ab", LIVES[other], clock=other, speed=0) for own, other in ("ab", "ba")),
        Transition("a", "ok", fv.lognormal(mean=20, cv=0.5)),
        Transition("b", "ok", fv.gamma(2, mean=90)),
    ],
    "ok",
    ["a", "b", "ab"],
)
SERIES_UP = 1 / (1 + 20 / 300 + 90 / 800)
PARALLEL = independent(
    [(fv.weibull(0.7, mean=4), fv.lognormal(mean=1, cv=1.5)), (fv.weibull(4, mean=9), fv.fixed(3))]
)
PARALLEL_DOWN = 1 / 5 * 3 / 12


@pytest.fixture(autouse=True)
def less_work(monkeypatch):
    """Slow models use all the work that they are allowed."""
    monkeypatch.setattr("fvsmp.simulation.paths._LEAST_WORK", 3_000_000)


def assert_sure(truth, model, name, **options):
    """The interval holds the truth, and no doubt is raised."""
    assert not assert_holds(truth, model, name, **{"paths": FEW_PATHS} | options).doubt


@pytest.mark.parametrize(
    ("model", "name", "truth", "width"),
    [
        (SERIES, "steady_availability", SERIES_UP, 0.01),
        (SERIES, "steady_rocof", SERIES_UP * (1 / 300 + 1 / 800), 0.02),
        (SERIES, "mut", 1 / (1 / 300 + 1 / 800), 0.02),
        (PARALLEL, "mdt", 1 / (1 + 1 / 3), 0.06),
        (one_crew(), "steady_unavailability", 0.0034333891096, 0.2),
    ],
)
def test_long_run_measures(model, name, truth, width):
    assert_sure(truth, model, name, width=width)


@pytest.mark.parametrize(
    ("model", "truth"), [(SERIES, 1 - SERIES_UP), (PARALLEL, PARALLEL_DOWN)], ids=["series", "parallel"]
)
def test_intervals_cover_as_often_as_they_claim(model, truth):
    results = [Simulator(100, seed, 0.8).estimate(model, "steady_unavailability", {}) for seed in range(25)]
    assert sum(result.low <= truth <= result.high for result in results) >= 18
    errors = [result.value - truth for result in results]
    assert abs(stats.ttest_1samp(errors, 0).statistic) < 3


def test_a_steady_start_has_the_long_run_ages():
    steady = SERIES.replace(initial="steady")
    assert_sure([SERIES_UP] * 2, steady, "availability", width=0.07, t=[0, 100])
    assert_sure([SERIES_UP * (1 / 300 + 1 / 800)] * 2, steady, "rocof", width=0.16, t=[0, 100])


def test_fixed_delays_keep_their_phase_against_each_other():
    """Over the period 12, the one is down in [3, 4), [7, 8), [11, 12), and the other in [3, 6), [9, 12)."""
    model = independent([(fv.fixed(3), fv.fixed(1)), (fv.fixed(3), fv.fixed(3))])
    assert_holds(2 / 12, model, "steady_unavailability", paths=FEW_PATHS, width=0.005)
    assert_holds([2 / 12] * 3, model.replace(initial="steady"), "unavailability", width=0.14, t=[0, 1, 3.5])


def test_a_long_beat_of_two_fixed_delays_is_waited_for():
    model = independent([(fv.fixed(25), fv.fixed(25)), (fv.fixed(25), fv.fixed(26))])
    assert_sure(0.5 * 26 / 51, model, "steady_unavailability", width=0.01)


@pytest.mark.parametrize(("deviation", "sure"), [(0.05, True), (0.0002, False), (1e-9, False)])
def test_units_that_start_in_step_drift_apart_slowly(deviation, sure):
    model = independent([(fv.fixed(0.9), fv.uniform(0.1 - deviation * 3**0.5, 0.1 + deviation * 3**0.5))] * 2)
    if sure:
        assert_sure(0.01, model, "steady_unavailability", paths=20_000, width=0.1)
    else:
        assert "the phase of" in simulated(model, "steady_unavailability", 100).doubt


def test_the_long_run_mixes_classes_of_any_time_scale():
    transitions = [
        Transition("start", {"a": 0.5, "c": 0.3, "dead": 0.2}, rate=1e-9),
        Transition("a", "b", fv.fixed(1), clock="quick"),
        Transition("b", "a", fv.fixed(1)),
        Transition("c", "d", fv.gamma(2, mean=9e4), clock="slow"),
        Transition("d", "c", fv.gamma(2, mean=1e4)),
    ]
    model = Model(transitions, "start", ["b", "d", "dead"])
    assert_sure(0.52, model, "steady_availability", width=0.13)
    assert_sure(0.52, model.replace(initial="steady"), "availability", width=0.15, t=3)


@pytest.mark.parametrize(("rate", "value"), [(1e-4, 1), (1e-15, None)])
def test_a_rare_end_is_waited_for_or_past_the_limit(rate, value):
    model = Model([*SERIES.transitions, Transition("ok", "lost", rate=rate)], "ok", ["lost"])
    assert simulated(model, "steady_unavailability", 100).value == value


def slowed(*transitions):
    return Model([*SERIES.transitions, *transitions], "ok", [*SERIES.down, "old"])


def test_the_warm_up_outlasts_a_slow_clock():
    ageing = [
        Transition(state, "old", fv.weibull(5, mean=3e4), clock="plant", speed=float(state == "ok"))
        for state in ("ok", "a", "b")
    ]
    model = slowed(*ageing, Transition("old", "ok", fv.fixed(3e4)))
    result = assert_holds(1 / (1 / SERIES_UP + 1), model, "steady_availability", paths=100, width=0.05)
    assert not result.doubt


def test_a_clock_too_slow_for_any_warm_up_raises_doubt():
    ageing = [Transition(state, "old", fv.weibull(5, mean=1e12), clock="plant") for state in ("ok", "a", "b")]
    model = slowed(*ageing, Transition("old", "ok", fv.fixed(1e9)))
    assert 'the clock "plant" is too slow' in simulated(model, "steady_availability", 100).doubt
    assert "is too slow" in simulated(model.replace(initial="steady"), "availability", 100, t=0).doubt
    with pytest.warns(fv.AccuracyWarning, match="is too slow"):
        list(ages_at(model.replace(initial="steady"), np.zeros(1), 100, seed=0))


@pytest.mark.parametrize("chance", [0.03, 1e-3, 1e-4, 1e-5, 1e-6, 1e-9])
@pytest.mark.parametrize("initial", ["on", "steady"])
def test_a_rare_change_of_regime_is_waited_for_or_doubted(chance, initial):
    tick = fv.gamma(2, 1)
    transitions = [
        Transition(own, {own: 1 - chance, other: chance}, tick, clock="tick")
        for own, other in (("on", "off"), ("off", "on"))
    ]
    name, args = ("availability", {"t": 0}) if initial == "steady" else ("steady_availability", {})
    result = simulated(Model(transitions, initial, ["off"]), name, 200, **args)
    assert result.doubt or result.low < 0.5 < result.high
    assert not (result.doubt and chance > 0.01)


def test_a_heavy_tail_across_short_sojourns_is_refused():
    model = independent([(as_law(stats.lomax(1.5)), fv.fixed(1)), (fv.exponential(1), fv.fixed(1))])
    assert "no finite variance" in simulated(model, "steady_availability").note


def test_a_clock_that_may_never_fire_again_raises_doubt():
    fading = HazardFunction(lambda age: 30 * np.exp(-age))
    model = independent([(fading, fv.fixed(1)), (fv.exponential(1), fv.fixed(1))])
    assert "may never fire" in simulated(model, "steady_availability", 100).doubt


def test_a_rare_jump_that_only_the_warm_up_could_take_raises_doubt():
    detour = [Transition("a", "old", rate=1e-12), Transition("old", "ok", rate=1)]
    assert "a -> old" in simulated(slowed(*detour).replace(initial="steady"), "reliability", 100, t=1).doubt


def test_a_state_in_kernel_form_is_resumed_at_its_age():
    transitions = [
        Transition("up", "up", rate=3),
        Transition("up", "down", fv.weibull(2, mean=2), clock="wear"),
        Transition("down", "up", fv.fixed(1), probability=0.75),
        Transition("down", "up", fv.uniform(4, 6), probability=0.25),
    ]
    model = Model(transitions, "up", ["down"])
    assert_sure(0.5, model, "steady_availability", width=0.03)
    left = (0.75 * 1 + 0.25 * (25 + 1 / 3)) / (2 * 2)  # E[X²] / 2 E[X], for the half that starts down
    assert_sure(left / 2, model.replace(initial="steady"), "mttr", paths=10_000, width=0.16)
