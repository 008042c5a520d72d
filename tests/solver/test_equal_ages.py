"""Equal units are only counted. That changes no value, and does not happen where they can be told apart."""

import numpy as np
import pytest
from scipy import stats

import fvsmp as fv
from fvsmp import Model, Transition
from fvsmp.engine import Query
from fvsmp.solver.clocks import process, window
from fvsmp.solver.clocks.process import ClockProcess

from ..simulation.models import independent, one_crew

LIFE, REPAIR = fv.weibull(2, mean=100), fv.lognormal(mean=10, cv=0.6)


def plant(crew=1, needed=2, **options):
    pump = fv.Component(life=LIFE, repair=REPAIR, count=3, crew="fitters", repair_cost=3, **options)
    return fv.System({"pump": pump}, up=f"at_least({needed}, pump)", crews={"fitters": crew})


def pools_for(model, states):
    """The sizes of the pools of each state that is left, when these states are asked for."""
    counted = ClockProcess.of(model.graph()).counted(Query(np.isin(model.states, states)))
    return [[len(pool) for pool in counted.wiring.pools[state]] for state in counted.states]


def test_four_equal_units_are_binomial(agrees):
    model, times = independent([(LIFE, REPAIR)] * 4), np.array([40, 150])
    down = [state for state in model.states if state.count("1") >= 3]
    unit = fv.solve(
        Model([Transition("0", "1", LIFE), Transition("1", "0", REPAIR)], "0", ["1"]), tolerance=1e-11
    )
    assert pools_for(model, down) == [[4], [3, 1], [2, 2], [1, 3], [4]]
    agrees(
        model.replace(down=down), "unavailability", stats.binom.sf(2, 4, unit.unavailability(times)), t=times
    )
    agrees(model.replace(down=down), "steady_unavailability", stats.binom.sf(2, 4, 10 / 110))


@pytest.mark.parametrize(
    "system",
    [plant(crew=2), plant(needed=1, active=2, dormant=0.3, fails_to_start=0.1), plant(age=30)],
    ids=["two repairs", "a warm spare joins the others", "an old start"],
)
def test_counting_changes_no_value_at_any_order(system, monkeypatch):
    def values():
        solution = fv.solve(system, order=4, tolerance=1e-9)
        costs = solution.reward("cost", t=200, discount=0.01)
        return [solution.mttf(), solution.steady_rocof(), solution.mean_residual_life(50), costs]

    lumpings, lumped = [], process.lumped
    monkeypatch.setattr(process, "lumped", lambda *given: lumpings.append(lumped(*given)) or lumpings[-1])
    counted = values()
    assert all(lumpings)
    monkeypatch.setattr(process, "lumped", lambda *_: None)
    assert counted == pytest.approx(values(), rel=1e-9)


def test_a_question_about_one_unit_tells_it_from_the_others():
    model = independent([(LIFE, REPAIR)] * 3)
    pools = pools_for(model, [state for state in model.states if state[0] == "1"])
    assert (len(pools), sorted(pools[0])) == (6, [1, 2])
    assert pools_for(one_crew(), ["a"])[0] == [1, 1]


def test_ages_that_belong_in_pairs_are_not_pooled():
    """Each unit has two ages, and loses both when it fails. Pools would forget which two go together."""
    transitions, shock = [], fv.weibull(3, mean=200)
    for unit, other in ("ab", "ba"):
        for source, target, speed in (("ok", unit, 1), (other, "both", 4)):
            transitions.append(Transition(source, target, LIFE, clock=f"wear {unit}"))
            transitions.append(Transition(source, target, shock, clock=f"shock {unit}", speed=speed))
    assert pools_for(Model(transitions, "ok", ["both"]), ["both"])[0] == [1, 1, 1, 1]


def test_questions_about_the_same_times_share_a_solve_and_not_a_bit_changes(monkeypatch):
    model, solves, evolution = one_crew(), [], window.Evolution
    alone = fv.solve(model).estimate("state_probability", "b", t=900)
    solution = fv.solve(model)
    solution.state_probability("ab", t=900)
    solution.state_probability("a", t=900)
    monkeypatch.setattr(window, "Evolution", lambda *given: solves.append(given) or evolution(*given))
    assert solution.estimate("state_probability", "b", t=900) == alone
    assert not solves
