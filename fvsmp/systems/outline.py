"""The curves in the outline of a system: its own unavailability, and that of each component."""

from collections.abc import Callable
from functools import cache, partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from fvsmp.analyses import fallback
from fvsmp.analyses.members import SHARE_WITH_DIGITS, Members
from fvsmp.approximation import Approximation
from fvsmp.engine import Query
from fvsmp.measures.over_time import unavailability
from fvsmp.model.plant.system import System
from fvsmp.piecewise import Array, Indices
from fvsmp.systems.curves import simulated_unavailability
from fvsmp.systems.engine import SystemEngine
from fvsmp.systems.sources.source import Aim, Source

_MOST_SHOWN = 6
"""Cost: the components whose curves are kept."""


class _Watched(NamedTuple):
    """A component's source, and its queries. They are made once, so that an engine knows them again."""

    source: Source
    down: Query
    downtime: Query
    failures: Query


def _watched(engine: SystemEngine, units: range) -> _Watched:
    factor, down = engine.share_down(units)

    def rise(sources: Indices, targets: Indices) -> Array:
        return np.maximum(down[targets] - down[sources], 0)

    return _Watched(factor.source, Query(down), Query(down, mode="total"), Query(jumps=rise, mode="total"))


def components_of(system: System, engine: SystemEngine, horizon: float) -> Members:
    """All the components that change are traced, since a peak of the system is made of theirs."""
    aim, names = Aim.by_row(engine.tolerance, SHARE_WITH_DIGITS), _traced(system)

    @cache
    def watched() -> list[_Watched]:
        """It may raise `OutOfReach`."""
        return [_watched(engine, system.units[name]) for name in names]

    @cache
    def may_hide_a_peak(position: int) -> bool:
        source, _, downtime, _ = watched()[position]
        return source.may_peak(downtime) and source.landmarks(horizon) is not None

    def read(times: Array) -> Approximation:
        whole = unavailability(engine, times)  # first, since its finer solves serve the components too
        return Approximation.stacked([whole, *(own.source.curve(own.down, times, aim) for own in watched())])

    def totals(query_of: Callable[[_Watched], Query], times: Array) -> Approximation:
        rows = [Approximation.unknown(len(times))] * (1 + len(names))
        for position, own in enumerate(watched()):
            if may_hide_a_peak(position):
                rows[1 + position] = own.source.curve(query_of(own), times, aim)
        return Approximation.stacked(rows)

    def simulate(times: Array) -> Approximation:
        rows = [simulated_unavailability(system, name, times) for name in names[:_MOST_SHOWN]]
        rows += [Approximation.unknown(len(times))] * (len(names) - len(rows))
        return Approximation.stacked([fallback.for_a_picture(system, "unavailability", {"t": times}), *rows])

    integrate, count = (partial(totals, attrgetter(query)) for query in ("downtime", "failures"))
    return Members(names, read, integrate, count, simulate, _MOST_SHOWN)


def component_landmarks(system: System, engine: SystemEngine, horizon: float) -> Array:
    sources = dict.fromkeys(engine.share_down(system.units[name])[0].source for name in _traced(system))
    marks = (source.landmarks(horizon) for source in sources)
    return np.unique(np.concatenate([own for own in marks if own is not None] or [np.empty(0)]))


def _traced(system: System) -> list[str]:
    """Of the components that have a fixed probability, only the largest could be shown."""
    fixed = {name: own.probability for name, own in system.components.items() if own.probability is not None}
    left_out = set(sorted(fixed, key=lambda name: -fixed[name])[_MOST_SHOWN:])
    return [name for name in system.components if name not in left_out]
