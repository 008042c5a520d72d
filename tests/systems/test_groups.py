"""Crews and spares with ageing units, and what happens past the solver's reach."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import fvsmp as fv
from fvsmp.analyses import fallback

LIFE, REPAIR = fv.weibull(2, mean=500), fv.lognormal(mean=100, cv=0.7)


def mean_of(function):
    return integrate.quad(function, 0, 4000, points=[100, 500], epsabs=0, epsrel=1e-11)[0]


def fleet(count, needed, crew, life):
    bus = fv.Component(life, fv.exponential(mean=24), count=count, crew="garage")
    return fv.System({"bus": bus}, up=f"at_least({needed}, bus)", crews={"garage": crew})


def queue_down(count, needed, crew, mean_life):
    shares = np.cumprod([1, *((count - k) / mean_life * 24 / min(k + 1, crew) for k in range(count))])
    return shares[count - needed + 1 :].sum() / shares.sum()


def test_equal_units_are_counted():
    system = fleet(200, 190, 4, fv.exponential(mean=2000))
    assert len(system.parts["bus"].states) == 201
    assert fv.solve(system).steady_unavailability() == pytest.approx(queue_down(200, 190, 4, 2000), rel=1e-6)


def test_a_crew_that_is_never_short_couples_nothing():
    assert fleet(3, 2, 3, LIFE).groups == []
    assert fleet(3, 2, 2, LIFE).groups == [("bus",)]


def test_with_constant_repair_rates_the_long_run_depends_only_on_the_mean_life():
    assert fv.solve(fleet(3, 2, 1, LIFE)).steady_unavailability() == pytest.approx(
        queue_down(3, 2, 1, 500), rel=1e-6
    )


@pytest.mark.parametrize("risk", [0, 0.05])
def test_a_cold_spare_lasts_until_a_life_ends_within_a_repair(risk):
    pump = fv.Component(LIFE, REPAIR, count=2, active=1, fails_to_start=risk, crew="fitters")
    solution = fv.solve(fv.System({"pump": pump}, up="any(pump)", crews={"fitters": 1}))
    in_time = mean_of(lambda x: LIFE.density(x) * REPAIR.cdf(x))
    assert solution.mttf() == pytest.approx(500 * (1 + (1 - risk) / (1 - in_time * (1 - risk))), rel=1e-6)


def test_cold_spares_without_repair_add_up_their_lives():
    solution = fv.solve(
        fv.System({"lamp": fv.Component(fv.gamma(1.5, 100), count=3, active=1)}, up="any(lamp)")
    )
    assert solution.reliability([200, 600]) == pytest.approx(
        stats.gamma.sf([200, 600], 4.5, scale=100), rel=1e-6
    )
    assert solution.importance("lamp_3", "achievement", 200) == pytest.approx(
        1 / stats.gamma.cdf(200, 4.5, scale=100)
    )
    assert solution.importance("lamp_1", "achievement", 200) == pytest.approx(
        1 / stats.gamma.cdf(200, 1.5, scale=100)
    )


def test_a_spare_that_ages_at_full_speed_is_a_unit_in_parallel():
    hot, both = (
        fv.Component(LIFE, REPAIR, count=2, age=100, **keys) for keys in ({"active": 1, "dormant": 1}, {})
    )
    curves = [
        fv.solve(fv.System({"pump": own}, up="any(pump)")).unavailability([300, 900]) for own in (hot, both)
    ]
    assert curves[0] == pytest.approx(curves[1], rel=2e-6)


def test_the_reliability_of_blocks_in_series_is_their_product():
    pump, fan = (
        fv.Component(LIFE, REPAIR, count=2),
        fv.Component(rate=1e-3, repair=fv.exponential(0.05), count=2),
    )
    valve = fv.Component(fv.weibull(3, 4000), fv.fixed(6), test=500)
    whole = fv.solve(
        fv.System({"pump": pump, "fan": fan, "valve": valve}, down="all(pump) or all(fan) or valve")
    )
    blocks = [fv.solve(fv.System({"x": own}, up="any(x)")) for own in (pump, fan)]
    t = np.linspace(0, 16000, 1601)
    product = blocks[0].reliability(t) * blocks[1].reliability(t) * np.exp(-((t / 4000) ** 3))
    assert whole.reliability([500, 3000]) == pytest.approx(product[[50, 300]], rel=2e-6)
    assert whole.mttf() == pytest.approx(integrate.simpson(product, x=t), rel=2e-6)


def test_a_state_model_joins_other_units_for_the_reliability():
    """It draws its way first, and a loop restarts its clock. As a plain unit, it has the same life."""
    ways = [
        fv.Transition("ok", "ok", fv.exponential(0.01), probability=0.5),
        fv.Transition("ok", "failed", fv.exponential(0.01), probability=0.5),
        fv.Transition("failed", "ok", REPAIR),
    ]
    pairs = [
        {"a": own, "b": fv.Component(LIFE, REPAIR)}
        for own in (fv.Model(ways, "ok", ["failed"]), fv.Component(rate=0.005, repair=REPAIR))
    ]
    lives = [fv.solve(fv.System(own, up="a or b")).mttf() for own in pairs]
    assert lives[0] == pytest.approx(lives[1], rel=2e-6)


def test_a_system_that_starts_down_has_a_time_to_repair():
    unit = fv.markov_chain([[-1, 1], [4, -4]], initial=1, down=[1])
    assert fv.solve(fv.System({"a": unit, "b": unit}, up="a or b")).mttr() == pytest.approx(1 / 8)
    working = fv.solve(fv.System({"a": fv.Component(rate=1)}, up="a"))
    assert "starts up" in working.quiet_estimate("mttr", {}).note


def test_interval_availability_is_that_of_the_joint_chain():
    system = fv.System({"a": fv.Component(rate=0.01, repair=fv.exponential(0.1), count=2)}, up="any(a)")
    chain = fv.markov_chain([[-0.02, 0.02, 0], [0.1, -0.11, 0.01], [0, 0.2, -0.2]], initial=0, down=[2])
    asked = {"t": 500, "alpha": 0.99, "start": 30}
    assert fv.solve(system).interval_availability(**asked) == pytest.approx(
        fv.solve(chain).interval_availability(**asked)
    )


def test_past_the_reach_a_simulation_answers_and_says_so(monkeypatch):
    monkeypatch.setattr(fallback, "PATHS", 20_000)
    solution = fv.solve(fleet(12, 10, 2, LIFE))
    with pytest.warns(fv.AccuracyWarning, match="12 units age together; so this is a simulation"):
        estimate = solution.estimate("steady_unavailability")
    assert not estimate.converged
    assert abs(estimate.value - queue_down(12, 10, 2, 500)) <= estimate.error < 0.05 * estimate.value
    assert "cannot answer" in solution.ranking().note


def test_the_simulator_doubts_a_queue_that_is_still_filling():
    case = fv.Case(fleet(300, 200, 1, fv.exponential(mean=5000)), [fv.Measure("steady_unavailability")])
    (compared,) = fv.simulate(case, 20_000)
    assert not compared.differs
    assert compared.simulated.doubt or compared.verdict == "inside"


def test_no_answer_depends_on_earlier_questions_and_a_solution_pickles():
    system = fv.System(
        {"a": fv.Component(LIFE, REPAIR, count=2), "b": fv.Component(rate=1e-4, test=300)}, up="any(a) and b"
    )
    used = fv.solve(system)
    used.mdt(), used.average_unavailability(5000), used.ranking()
    copy = pickle.loads(pickle.dumps(used))
    assert copy.model == system and hash(copy.model) == hash(system)
    assert used.estimate("expected_failures", 700) == copy.estimate("expected_failures", 700)


def test_importance_that_has_no_meaning_says_so():
    solution = fv.solve(fv.System({"a": fv.Component(rate=1), "b": fv.Component(rate=2)}, up="a or b"))
    assert (
        "is 0 there"
        in solution.quiet_estimate("importance", {"component": "a", "kind": "criticality", "t": 0}).note
    )
    assert solution.importance("a", "reduction", 1) == math.inf


def test_a_promise_of_units_whose_hazard_is_infinite_at_the_start():
    system = fv.System({"a": fv.Component(fv.weibull(0.7, 100), count=3)}, up="at_least(2, a)")
    lasting = math.exp(-(0.45**0.7))
    estimate = fv.solve(system).quiet_estimate("interval_availability", {"t": 50, "alpha": 0.9})
    assert abs(estimate.value - (3 * lasting**2 - 2 * lasting**3)) <= estimate.error < 0.01


@pytest.mark.parametrize("kind", ["birnbaum", "criticality", "achievement", "reduction"])
@pytest.mark.parametrize("when", [{"t": [3.0]}, {}])
@pytest.mark.parametrize("crew", [None, "fitters"])
def test_a_simulated_importance_allows_for_a_unit_that_decided_on_no_path(kind, when, crew):
    components = {
        "a": fv.Component(rate=1, repair=fv.exponential(mean=1), count=2, crew=crew),
        "b": fv.Component(probability=1 - 1e-6),
    }
    system = fv.System(components, up="any(a) and b", crews={"fitters": 1} if crew else None)
    case = fv.Case(system, [fv.Measure("importance", component="a", kind=kind, **when)])
    (compared,) = fv.simulate(case, 2000)
    assert "only a bound" in compared.simulated.note
    assert compared.simulated.low <= compared.solved.value <= compared.simulated.high
