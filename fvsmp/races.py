"""What can be said of the clocks of one state alone: which can fire, and how long they take."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fvsmp.laws.base import Law, power_tail
from fvsmp.laws.composite import Affine, Residual, Thinned
from fvsmp.laws.hazard import HazardFunction
from fvsmp.model.graph import Clock, cumulative_hazard, drawn_first, oldest
from fvsmp.piecewise import Array, fit, merged, octaves
from fvsmp.simulation import tables


def can_fire(clocks: Sequence[Clock], old: set[str]) -> Iterator[bool]:
    """For each running clock of a state. One that is `old` may be due at any moment."""
    last = oldest(clocks)
    is_forestalled = False
    for clock in clocks:
        # Of clocks that tie at the last age, the first fires.
        until = math.nextafter(last, -1) if is_forestalled else last
        yield clock.name in old or tables.can_win(clock, until)
        is_forestalled |= clock.law.end == last < math.inf and clock.probability is None


def has_formula(law: Law) -> bool:
    if isinstance(law, (Affine, Residual, Thinned)):
        return has_formula(law.law)
    return isinstance(law, HazardFunction)


def mean_duration(clocks: Sequence[Clock]) -> float:
    rates = [clock.law.constant_rate for clock in clocks]
    if mixture := drawn_first(clocks):
        return mixture.mean
    if all(rates):
        return 1 / math.fsum(filter(None, rates)) if rates else math.inf
    if len(clocks) == 1 and not has_formula(clocks[0].law):
        return clocks[0].law.mean

    def survival(age: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.exp(-cumulative_hazard(clocks, age))[None]

    last = tables.reach(clocks, 0.0)
    if last == 0:
        return 0.0
    marks = [(*clock.law.breaks, *clock.law.atoms(last)[0]) for clock in clocks]
    table, _ = fit(survival, merged(octaves(1e-40 * last, last), *marks, low=0, high=last), 1e-9, 0)
    tail = power_tail(last, *survival(np.array([last / 2, last]))[0]) if last < oldest(clocks) else 0.0
    return float(table.totals()[0]) + tail
