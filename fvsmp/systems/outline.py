"""The curves in the outline of a system: its own unavailability, and that of each component."""

from functools import cache

import numpy as np

from fvsmp.analyses import fallback
from fvsmp.analyses.members import SHARE_WITH_DIGITS, Members
from fvsmp.approximation import Approximation
from fvsmp.engine import Query
from fvsmp.measures.over_time import unavailability
from fvsmp.model.plant.system import System
from fvsmp.piecewise import Array
from fvsmp.systems.curves import simulated_unavailability
from fvsmp.systems.engine import SystemEngine
from fvsmp.systems.sources.source import Aim, Source

_MOST_SHOWN = 6
"""Cost: the components whose curves are kept."""


def components_of(system: System, engine: SystemEngine, horizon: float) -> Members:
    """All the components that change are traced, since a peak of the system is made of theirs."""
    aim, names = Aim.by_row(engine.tolerance, SHARE_WITH_DIGITS), _traced(system)

    @cache
    def feeds() -> list[tuple[Source, Query, Query]]:
        """The queries are made once, so that an engine knows them again."""
        shares = (engine.share_down(system.units[name]) for name in names)
        return [(factor.source, Query(down), Query(down, mode="total")) for factor, down in shares]

    def read(times: Array) -> Approximation:
        rows = [source.curve(now, times, aim) for source, now, _ in feeds()]
        return _stacked([unavailability(engine, times), *rows])

    def may_peak(source: Source, total: Query) -> bool:
        return source.may_peak(total) and source.landmarks(horizon) is not None

    def integrate(times: Array) -> Approximation:
        rows = [
            source.curve(total, times, aim) if may_peak(source, total) else _unknown(times)
            for source, _, total in feeds()
        ]
        return _stacked([_unknown(times), *rows])

    def simulate(times: Array) -> Approximation:
        rows = [simulated_unavailability(system, name, times) for name in names[:_MOST_SHOWN]]
        rows += [_unknown(times)] * (len(names) - len(rows))
        return _stacked([fallback.for_a_picture(system, "unavailability", {"t": times}), *rows])

    return Members(names, read, integrate, simulate, _MOST_SHOWN)


def component_landmarks(system: System, engine: SystemEngine, horizon: float) -> Array:
    sources = dict.fromkeys(engine.share_down(system.units[name])[0].source for name in _traced(system))
    marks = (source.landmarks(horizon) for source in sources)
    return np.unique(np.concatenate([own for own in marks if own is not None] or [np.empty(0)]))


def _traced(system: System) -> list[str]:
    """Of the components that have a fixed probability, only the largest could be shown."""
    fixed = {name: own.probability for name, own in system.components.items() if own.probability is not None}
    left_out = set(sorted(fixed, key=lambda name: -fixed[name])[_MOST_SHOWN:])
    return [name for name in system.components if name not in left_out]


def _unknown(times: Array) -> Approximation:
    return Approximation.exact(np.full(len(times), np.nan))


def _stacked(rows: list[Approximation]) -> Approximation:
    return Approximation(np.vstack([own.value for own in rows]), np.vstack([own.error for own in rows]))
