"""The curves of a system's components, for a result file or a report."""

import numpy as np

from fvsmp.analyses import fallback
from fvsmp.approximation import LEAST_SHARE, Approximation
from fvsmp.engine import Query
from fvsmp.errors import OutOfReach, Undefined
from fvsmp.model.plant.joint import Joint
from fvsmp.model.plant.rules import HIDDEN, REPAIR, RUNNING
from fvsmp.model.plant.system import System
from fvsmp.piecewise import Array
from fvsmp.settings import Settings
from fvsmp.simulation.plant_measures import unit_unavailability
from fvsmp.simulation.plant_paths import PlantExperiment
from fvsmp.systems.factors import Factors
from fvsmp.systems.sources.alternating import AlternatingSource
from fvsmp.systems.sources.source import Aim
from fvsmp.systems.sources.tested import InspectedSource

PATHS = 20_000
"""Cost: enough for a picture."""


def quick_probabilities(system: System, joint: Joint, settings: Settings, times: Array) -> Array | None:
    """Those [time, state] of a part that is one unit with a method of its own, or else None."""
    units = [unit for pool in joint.pools for unit in pool.units]
    source = Factors(system, settings, {}).of_unit(units[0]).source if len(units) == 1 else None
    aim = Aim.by_row(settings.tolerance, LEAST_SHARE)
    if isinstance(source, AlternatingSource):
        down = source.curve(Query(np.array([False, True])), times, aim).value[0]
        return np.clip(np.column_stack((1 - down, down)), 0, 1)
    if not isinstance(source, InspectedSource):
        return None
    try:
        by_status = dict(zip((RUNNING, HIDDEN, REPAIR), source.conditions(times, aim.tolerance), strict=True))
    except OutOfReach:
        return None
    # A late first test gives a unit two states of one status: one before that test, and one from then on.
    schedule, states = joint.pools[0].component.schedule, joint.model.states
    has_begun = schedule is not None and schedule.tests_by(times) > 0
    columns = []
    for state in states:
        status = state.removesuffix(" (2)")
        is_split, is_later = f"{status} (2)" in states, state != status
        columns.append(by_status[status] * (has_begun == is_later if is_split else 1))
    return np.clip(np.column_stack(columns), 0, 1)


def unavailabilities(joint: Joint, probability: Array) -> dict[str, Array]:
    """That of each component of a part, from its `probability` [time, state]."""
    curves = {}
    for name in dict.fromkeys(pool.owner for pool in joint.pools):
        own = [k for k, pool in enumerate(joint.pools) if pool.owner == name]
        units = sum(len(joint.pools[k].units) for k in own)
        curves[name] = np.minimum(probability @ joint.failed[:, own].sum(axis=1) / units, 1)
    return curves


def simulated_unavailability(system: System, name: str, times: Array) -> Approximation:
    """For a component that the solver cannot answer for. It is NaN if not even a simulation can tell."""
    try:
        sample = unit_unavailability(PlantExperiment(system, PATHS, fallback.SEED), system.units[name], times)
    except Undefined:
        return Approximation.unknown(len(times))
    low, high = np.clip(sample.interval(fallback.RISK), 0, 1)
    return Approximation(sample.value, np.maximum(sample.value - low, high - sample.value))
