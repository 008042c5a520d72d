"""What the repairs, services and tests of a system's units cost. Each factor has its own, so they add up."""

import math
from collections import Counter

import numpy as np

from fvsmp.approximation import FORGOTTEN, Approximation, relative
from fvsmp.engine import Mode, Query
from fvsmp.model.plant.system import System
from fvsmp.piecewise import Array
from fvsmp.systems.factors import Factors
from fvsmp.systems.sources.source import Aim


def has_costs(system: System) -> bool:
    return any(own.repair_cost or own.service_cost or own.test_cost for own in system.components.values())


def costs(factors: Factors, mode: Mode, discount: float, times: Array | None) -> Approximation:
    """Their total up to each time. With no `times`, the limit of that total, or "now" their long-run rate."""
    if times is None and discount:
        return costs(factors, mode, discount, np.array([FORGOTTEN / discount])).part(0)
    system, tolerance = factors.system, factors.settings.tolerance
    query = Query(mode=mode, discount=discount, upkeep=True)
    total = Approximation.exact(_of_tests(system, mode, discount, times))
    paid = [name for name, own in system.components.items() if own.repair_cost or own.service_cost]
    for source, uses in Counter(factor.source for factor in factors.of(system.units_of(paid))).items():
        if times is None:
            total = total.plus(source.limit(query, tolerance).scaled(uses))
        else:
            curve = source.curve(query, times, Aim(tolerance, relative(tolerance)))
            total = total.plus(curve.part(0).scaled(uses))
    return total


def _of_tests(system: System, mode: Mode, discount: float, times: Array | None) -> Array:
    total = np.zeros(() if times is None else len(times))
    for component in system.components.values():
        if component.schedule and component.test_cost:
            count = 1 / component.schedule.interval if mode == "now" else math.inf
            worth = count if times is None else component.schedule.worth(times, discount)
            total = total + component.count * component.test_cost * worth
    return total
