"""Four checks of a seeded random system. Each gives a finding for every measure that it compares."""

from collections.abc import Iterator
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

import fvsmp as fv
from fvsmp.analyses import fallback
from fvsmp.errors import OutOfReach
from fvsmp.systems.series import two_valued
from fvsmp.systems.sources.transforms import Inversion
from verification.plants import Chain, questions, random_plant

TIMES = [64.0, 250.0]


class Finding(NamedTuple):
    """`is_vouched` is false if the value comes with a warning, or is left to another method."""

    measure: str
    agrees: bool
    is_vouched: bool
    detail: Any = None


def _exact_values(chain: Chain, unit: str) -> Iterator[tuple[str, dict[str, Any], Any]]:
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


def against_chain(seed: int) -> Iterator[Finding]:
    """A plant of constant rates, beside a chain in which every unit is told apart."""
    drawn = random_plant(seed, is_markov=True)
    solution, unit = fv.Solution(drawn.system, fv.Settings()), f"p_{drawn.system.components['p'].count}"
    for name, args, exact in _exact_values(Chain(drawn), unit):
        estimate = solution.quiet_estimate(name, args)
        round_off = 1e-10 * (np.nan_to_num(np.abs(exact), posinf=0) + 0.01)
        agrees = np.isclose(estimate.value, exact, rtol=0, atol=estimate.error + round_off).all()
        is_zero = np.abs(exact).max() < 1e-9 and "simulation of" not in estimate.note
        yield Finding(name, bool(agrees), bool(estimate.converged or is_zero), (estimate, exact))


def against_simulator(seed: int, paths: int = 10_000) -> Iterator[Finding]:
    """A plant of any laws. What the solver leaves to a simulation is no comparison, and is cut short."""
    system = random_plant(seed, is_markov=False, most_units=3).system
    with patch.object(fallback, "PATHS", 2000):
        compared = fv.simulate(fv.Case(system, questions(system), tolerance=1e-3), paths=paths, seed=seed)
    for own in compared:
        if "simulation of" not in own.solved.note and np.count_nonzero(own.verdict):
            yield Finding(own.measure.name, not own.differs, own.solved.converged, own)


def joint_model_against_simulator(seed: int, paths: int = 10_000) -> Iterator[Finding]:
    """Two simulators that share no rule of crews or spares: of the joint model, and of the units."""
    system = random_plant(seed, is_markov=False, most_units=4).system
    pools = system.pools(range(system.unit_count))
    try:
        model, _ = two_valued(system, system.structure, pools, until_down=False)
    except OutOfReach:
        return
    names = ("average_unavailability", "expected_failures", "reliability")
    measures = [fv.Measure(name, t=TIMES) for name in names]
    runs = (fv.simulate(fv.Case(own, measures), paths, seed=seed, solve=False) for own in (model, system))
    for name, *both in zip(names, *runs, strict=True):
        one, other = (own.simulated for own in both)
        half_widths = sum(own.outer[1] - own.outer[0] for own in (one, other)) / 2
        yield Finding(name, bool((np.abs(one.value - other.value) <= 0.75 * half_widths).all()), True, both)


def _smooth_law(random: np.random.Generator, mean: float) -> fv.Law:
    shape = 10 ** random.uniform(-0.4, 0.9)
    laws = [fv.weibull(shape, mean=mean), fv.gamma(shape, mean=mean), fv.lognormal(mean=mean, cv=1 / shape)]
    return [*laws, fv.exponential(mean=mean), fv.loglogistic(shape + 0.5, mean)][random.integers(5)]


def transforms_against_solver(seed: int) -> Iterator[Finding]:
    """One repairable unit by Laplace transforms, beside the finite volumes at a tolerance of 1e-9."""
    random = np.random.default_rng(seed)
    life, repair = _smooth_law(random, 1.0), _smooth_law(random, 10 ** random.uniform(-6, 0.5))
    times = np.sort(10 ** random.uniform(-1.5, 1.8) * 10 ** random.uniform(-3, 0, 12))
    model = fv.Model([fv.Transition(0, 1, life), fv.Transition(1, 0, repair)], 0, [1])
    unit = fv.solve(model, tolerance=1e-9)
    for name, is_flux, is_total, args in (
        ("unavailability", False, False, {}),
        ("time_in_state", False, True, {"state": 1}),
        ("rocof", True, False, {}),
        ("expected_failures", True, True, {}),
    ):
        (value,), (error,), _ = Inversion(times).curves([(life, repair)], is_flux, is_total, 1e-7)
        exact = unit.quiet_estimate(name, {"t": times, **args})
        is_useful = error < 1e-2 * value
        miss = (np.abs(value - exact.value) / (error + exact.error)).max(initial=0, where=is_useful)
        yield Finding(name, bool(miss <= 1), bool(is_useful.any()), f"{miss:.2f} times the errors")
