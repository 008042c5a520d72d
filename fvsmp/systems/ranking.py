"""All the components of a system, by how much of its unavailability each causes.

One backward pass over the diagram gives U₁ − U₀ for every independent unit. That is a difference, so it has
the digits that a ranking needs, and not those of a small `importance`. For a unit of a group, U₀ follows from

    U = q U₁ + (1 − q) U₀.
"""

from collections.abc import Iterator

import numpy as np

from fvsmp.approximation import Approximation, relative
from fvsmp.errors import OutOfReach
from fvsmp.model.plant.system import System
from fvsmp.piecewise import Array
from fvsmp.ranking import Rank, Ranking
from fvsmp.systems.averages import average
from fvsmp.systems.circuit import Circuit
from fvsmp.systems.engine import SystemEngine
from fvsmp.systems.feeding import Feeding
from fvsmp.systems.sources.source import Aim

TOLERANCE, _ROUGHEST = 2e-4, 0.02
"""Cost: what the sources aim at, and the error of the unavailability past which there is no ranking."""


def lasts(system: System) -> bool:
    """Whether its long run tells anything, as it does not once units have failed for good."""
    return all(own.comes_back or own.probability is not None for own in system.components.values())


def ranking_of(system: System, engine: SystemEngine, t: float | None) -> Ranking:
    try:
        (down, *slopes), (error, *_), _ = _mean_and_slopes(engine, t)
        if down == 0 or error > _ROUGHEST * down:
            when = "in the long run" if t is None else f"at the time {t:g}"
            return Ranking(
                t, (), f"the system is never down {when}" if down == 0 else "the solver is not sure enough"
            )
        units = sorted(_ranks(system, engine, t, down, slopes), key=lambda own: -round(own.criticality, 12))
    except OutOfReach as reason:
        return Ranking(t, (), f"the solver cannot answer, since {reason}")
    return Ranking(t, tuple(units))


def _mean_and_slopes(engine: SystemEngine, t: float | None) -> Approximation:
    circuit = Circuit(engine.diagram)
    feeding, aim = Feeding(circuit), Aim.by_row(TOLERANCE, share=0)

    def function(inputs: Approximation) -> Approximation:
        mean, slopes = circuit(inputs), circuit.slopes(inputs)
        return Approximation(np.vstack((mean.value, slopes)), np.vstack((mean.error, np.zeros(slopes.shape))))

    if t is None:
        return average(feeding, function, aim)
    value, error, _ = function(feeding.at(np.array([t]), aim))
    return Approximation(value[:, 0], error[:, 0])


def _ranks(
    system: System, engine: SystemEngine, t: float | None, down: float, slopes: Array
) -> Iterator[Rank]:
    times, goal = None if t is None else np.array([t]), relative(TOLERANCE)
    level_of = {factor: level for level, factor in enumerate(engine.diagram.factors)}
    for pool in system.pools(unit for factor in level_of for unit in factor.units):
        units = (
            system.units[pool.owner]
            if len(pool.units) == pool.component.count
            else range(pool.units[0], pool.units[0] + 1)
        )
        factor, _ = engine.share_down(units)
        own = float(np.clip(engine.unit_down(units, times, goal).value.item(), 0, 1))
        birnbaum = float(slopes[level_of[factor]])
        if len(factor.units) > 1:
            given = engine.down_given(units, True, times, goal).value.item() if 0 < own < 1 else down
            birnbaum = (given - down) / (1 - own) if own < 1 and not np.isnan(given) else 0.0
        yield Rank(pool.name, len(pool.units), own, float(birnbaum), float(birnbaum * own / down))
