"""All the components of a system, by how much of its unavailability each causes.

One backward pass over the diagram gives U₁ − U₀ for every independent unit. That is a difference, so it has
the digits that a ranking needs, and not those of a small `importance`. The share follows from

    U = q U₁ + (1 − q) U₀,    so    U − U₀ = q (U₁ − U₀).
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
_DIGITS = 9
"""Cost: shares that agree to so many keep the order of the components."""


def lasts(system: System) -> bool:
    """Whether its long run tells anything, as it does not once units have failed for good."""
    return all(own.comes_back or own.probability is not None for own in system.components.values())


def ranking_of(system: System, engine: SystemEngine, t: float | None) -> Ranking:
    try:
        means = _means(engine, t)
        down, error = float(means.value[0]), float(means.error[0])
        if down == 0:
            when = "in the long run" if t is None else f"at the time {t:g}"
            return Ranking(t, (), f"the system is never down {when}")
        if error > _ROUGHEST * down:
            return Ranking(t, (), "the solver is not sure enough of the unavailability")
        units = _ranks(system, engine, t, down, *np.split(means.value[1:], 2))
        return Ranking(t, tuple(sorted(units, key=lambda own: -round(own.share, _DIGITS))))
    except OutOfReach as reason:
        return Ranking(t, (), f"the solver cannot answer, since {reason}")


def _means(engine: SystemEngine, t: float | None) -> Approximation:
    """U with its error; then U₁ − U₀ for each level; then U − U₀ for each."""
    circuit = Circuit(engine.diagram)
    feeding, aim = Feeding(circuit), Aim.by_row(TOLERANCE, share=0)
    levels, rows = list(circuit.at_level), [own.rows[-1] for own in circuit.at_level.values()]

    def function(inputs: Approximation) -> Approximation:
        mean, slopes = circuit(inputs), circuit.slopes(inputs)
        caused = np.zeros(slopes.shape)
        caused[levels] = slopes[levels] * inputs.value[rows]
        value = np.vstack((mean.value, slopes, caused))
        return Approximation(value, np.vstack((mean.error, np.zeros(value[1:].shape))))

    if t is None:
        return average(feeding, function, aim)
    return function(feeding.at(np.array([t]), aim)).part(..., 0)


def _ranks(
    system: System, engine: SystemEngine, t: float | None, down: float, slopes: Array, caused: Array
) -> Iterator[Rank]:
    times, goal = None if t is None else np.array([t]), relative(TOLERANCE)
    level_of = {factor: level for level, factor in enumerate(engine.diagram.factors)}
    for pool in system.pools(unit for factor in level_of for unit in factor.units):
        units = system.units[pool.name]
        if len(units) != len(pool.units):  # the formulas name its other units
            units = range(pool.units[0], pool.units[0] + 1)
        factor, _ = engine.share_down(units)
        own = float(np.clip(engine.unit_down(units, times, goal).value.item(), 0, 1))
        birnbaum, cured = slopes[level_of[factor]], caused[level_of[factor]]
        if len(factor.units) > 1:
            if_down = engine.down_given(units, True, times, goal).value.item() if 0 < own < 1 else np.nan
            birnbaum = 0.0 if np.isnan(if_down) else (if_down - down) / (1 - own)
            cured = own * birnbaum
        yield Rank(pool.name, len(pool.units), own, float(birnbaum), min(float(cured / down), 1.0))
