"""The orders that are tried, and the axes of all dials at one of them."""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache, partial

from fvsmp.doubles import SMALLEST
from fvsmp.solver.clocks.axes import AgeAxis, idle_axis, shrunk_axis, whole_axis
from fvsmp.solver.clocks.lines import Resolution, Surroundings, line_of
from fvsmp.solver.clocks.races import Race
from fvsmp.solver.clocks.ranking import RankedLine, ranked
from fvsmp.solver.clocks.wiring import Wiring

ORDERS = (4, 6, 8, 11, 14, 18, 24, 32, 43, 58, 80, 112, 160)
"""Error: each is so far above the last that its error is several times smaller."""
_LINES = {
    8: Resolution(unknowns=10, modes=10, precision=1e-6, depth=24),
    14: Resolution(unknowns=20, modes=11, precision=3e-8, depth=27),
    24: Resolution(unknowns=32, modes=12, precision=1e-9, depth=32),
    43: Resolution(unknowns=56, modes=13, precision=3e-11, depth=40),
    64: Resolution(unknowns=84, modes=12, precision=1e-12, depth=50),
    80: Resolution(unknowns=40, modes=8, precision=1e-5, depth=60, relative=True),
    112: Resolution(unknowns=70, modes=10, precision=1e-7, depth=70, relative=True),
    160: Resolution(unknowns=120, modes=12, precision=1e-9, depth=80, relative=True),
}
"""Error: the line for the orders up to each. No three orders share one, so that its error shows too.

A shrunk axis is accurate relative to its whole law. That fails a rare event that needs a long life to end
young, beside a short repair that began with it. So the last orders keep their lines whole.
"""
_FINER_WITH_KINKS = 2.5
"""Error: with kinks, lines have so many times the unknowns. Else three orders may share their error."""
_ORDERS_PER_SPARE = 3
"""Error: an axis has an unknown more than its law seems to need for so many orders, so that each differs."""
_DAMPING = 3.0
"""Cost: σ times the horizon. More would save unknowns, but an error grows by its exponential."""
_WHOLE_LAW = 12.0
"""Cost: the whole law is used if its cumulative hazard reaches this by the horizon."""
_KEPT = 256
"""Cost: the things of each kind that are kept."""


class AxisStore:
    """Makes the axes of a wiring, and keeps them. Each is a function of its arguments alone."""

    def __init__(self, wiring: Wiring) -> None:
        self.wiring, self._is_kinked = wiring, wiring.is_kinked
        self.top_speed = [0.0] * len(wiring.dials)
        """That of each dial, over all states."""
        self.fastest = [math.inf] * len(wiring.dials)
        """For each dial, the least that it ages during a typical time of anything else that runs with it."""
        for state, speeds in enumerate(wiring.speeds):
            paces = wiring.paces(state)
            for dial, speed in speeds.items():
                self.top_speed[dial] = max(self.top_speed[dial], speed)
                if speed and (pace := max(pace for other, pace in paces.items() if other != dial)):
                    self.fastest[dial] = min(self.fastest[dial], speed / pace)
        firsts: dict[tuple[Race, float, float], int] = {}
        uses = zip((dial.race for dial in wiring.dials), self.top_speed, self.fastest, strict=True)
        self.kinds = [firsts.setdefault(use, dial) for dial, use in enumerate(uses)]
        """For each dial, the first that has the same axes."""
        self.axes = lru_cache(_KEPT)(partial(DialAxes, self))
        self._axis = lru_cache(_KEPT)(self._new_axis)
        self._ranking = lru_cache(_KEPT)(_ranking)

    def axis(self, dial: int, horizon: float, order: int) -> AgeAxis:
        race, fastest = self.wiring.dials[dial].race, self.fastest[dial]
        oldest = horizon * (self.top_speed[dial] or 1.0)
        by_then = race.cumulative_hazard_at(oldest)
        if by_then < SMALLEST:
            return idle_axis(len(race.causes))
        if oldest == math.inf or (by_then >= _WHOLE_LAW and race.has_mean):
            return self._axis(race, Surroundings(math.inf, 0.0, fastest), order)
        return self._axis(race, Surroundings(oldest, _DAMPING / oldest, fastest), order)

    def _new_axis(self, race: Race, around: Surroundings, order: int) -> AgeAxis:
        most = next(highest for highest in _LINES if highest >= order)
        resolution, damping = _LINES[most], around.damping or None
        if resolution.relative:
            return whole_axis(line_of(race, around, resolution), damping)
        if self._is_kinked:
            resolution = resolution._replace(unknowns=round(_FINER_WITH_KINKS * resolution.unknowns))
        more = len(race.causes) - 1
        unit, ranking = self._ranking(race, around, resolution, most + more)
        order = min(order + more, ranking.needed + order // _ORDERS_PER_SPARE - 1)
        return shrunk_axis(ranking.system, max(order, more + 2), unit, damping)


def _ranking(
    race: Race, around: Surroundings, resolution: Resolution, count: int
) -> tuple[float, RankedLine]:
    line = line_of(race, around, resolution)
    return line.unit, ranked(line, count, resolution.precision)


class DialAxes(Mapping[int, AgeAxis]):
    """Those of all dials at one order, for times up to a horizon. Each is made when it is first needed."""

    def __init__(self, store: AxisStore, horizon: float, order: int) -> None:
        self._store, self.horizon, self.order = store, horizon, order
        self._made: dict[int, AgeAxis] = {}

    def __getitem__(self, dial: int) -> AgeAxis:
        if dial not in self._made:
            self._made[dial] = self._store.axis(dial, self.horizon, self.order)
        return self._made[dial]

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))

    def __len__(self) -> int:
        return len(self._store.wiring.dials)
