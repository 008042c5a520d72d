"""Random plants with crews, spares, tests and services, against a full chain and the simulator."""

import numpy as np
import pytest
from verification.plants import Chain, questions, random_plant

import fvsmp as fv
from fvsmp.errors import OutOfReach
from fvsmp.systems.series import two_valued

TIMES = [64.0, 250.0]


def references(chain, unit):
    up, failed = ~chain.down, chain.failed[unit]
    yield "unavailability", {"t": TIMES}, [chain.law(t) @ chain.down for t in TIMES]
    yield "rocof", {"t": TIMES}, [chain.law(t) @ chain.failures for t in TIMES]
    yield "average_availability", {"t": TIMES}, [chain.earned(up, t) / t for t in TIMES]
    yield "expected_failures", {"t": TIMES}, [chain.earned(chain.failures, t) for t in TIMES]
    yield "reliability", {"t": TIMES}, [chain.law(t, chain.down) @ up for t in TIMES]
    yield "steady_unavailability", {}, chain.law(None) @ chain.down
    yield "steady_rocof", {}, chain.law(None) @ chain.failures
    yield "steady_reward", {"reward": "cost"}, chain.law(None) @ chain.costs
    yield "reward", {"reward": "cost", "t": 250, "discount": 0.01}, chain.earned(chain.costs, 250, 0.01)
    yield "interval_reliability", {"t": 100, "s": 40}, chain.law(40, chain.down, chain.law(100)) @ up
    yield "limiting_interval_reliability", {"s": 40}, chain.law(40, chain.down, chain.law(None)) @ up
    never_fails = chain.law(None, chain.down) @ up > 1e-12
    life = (
        np.inf
        if never_fails
        else chain.start[up] @ np.linalg.solve(-chain.generator()[up][:, up], np.ones(up.sum()))
    )
    yield "mttf", {}, life
    if (lasted := chain.law(64, chain.down) @ up) > 1e-9:
        yield "failure_rate", {"t": 64}, chain.law(64, chain.down) @ chain.failures / lasted
        yield "mean_residual_life", {"t": 64}, (life - chain.earned(up, 64, stop=chain.down)) / lasted
    law = chain.law(64)
    if_down, if_up = (law @ (chain.down & own) / (law @ own) for own in (failed, ~failed))
    yield "importance", {"component": unit, "kind": "birnbaum", "t": 64}, if_down - if_up


def check_markov(seed):
    drawn = random_plant(seed, is_markov=True)
    solution, unit = fv.Solution(drawn.system, fv.Settings()), f"p_{drawn.system.components['p'].count}"
    for name, args, exact in references(Chain(drawn), unit):
        estimate = solution.quiet_estimate(name, args)
        assert "simulation of" not in estimate.note, (name, estimate)
        is_close = np.abs(
            np.nan_to_num(
                np.subtract(estimate.value, exact, where=np.isfinite(exact), out=np.zeros(np.shape(exact)))
            )
        ) <= estimate.error + 1e-10 * (np.abs(exact) + 0.01)
        assert is_close.all() and np.array_equal(np.isinf(estimate.value), np.isinf(exact)), (
            name,
            estimate,
            exact,
        )
        assert estimate.converged or np.abs(exact).max() < 1e-9, (name, estimate)


@pytest.mark.parametrize("seed", range(24))
def test_a_plant_of_constant_rates_agrees_with_its_chain(seed):
    check_markov(seed)


def disagreements(seed, paths):
    """The values compared, and the measures on which the solver and the simulator differ."""
    system = random_plant(seed, is_markov=False, most_units=3).system
    compared = fv.simulate(fv.Case(system, questions(system), tolerance=1e-3), paths=paths, seed=seed)
    solved = [own for own in compared if "simulation of" not in own.solved.note]
    return sum(np.count_nonzero(own.verdict) for own in solved), [own for own in solved if own.differs]


@pytest.mark.parametrize("seed", range(6))
def test_a_plant_of_any_laws_agrees_with_the_simulator(seed):
    count, differing = disagreements(seed, paths=10_000)
    assert count >= 10
    assert differing == []


def check_joint_model(seed, paths):
    """Two simulators that share no rule of crews or spares: of the joint model, and of the units."""
    system = random_plant(seed, is_markov=False, most_units=4).system
    try:
        model, _ = two_valued(
            system, system.structure, system.pools(range(system.unit_count)), until_down=False
        )
    except OutOfReach:
        return
    measures = [
        fv.Measure(name, t=TIMES) for name in ("average_unavailability", "expected_failures", "reliability")
    ]
    runs = (fv.simulate(fv.Case(own, measures), paths, seed=seed, solve=False) for own in (model, system))
    for of_model, of_units in zip(*runs, strict=True):
        (low, high), (other_low, other_high) = of_model.simulated.outer, of_units.simulated.outer
        allowed = 0.75 * (high - low + other_high - other_low) / 2
        assert (np.abs(of_model.simulated.value - of_units.simulated.value) <= allowed).all(), (
            of_model,
            of_units,
        )


@pytest.mark.parametrize("seed", range(30))
def test_the_joint_model_follows_the_same_rules_as_the_simulator(seed):
    check_joint_model(seed, paths=10_000)
