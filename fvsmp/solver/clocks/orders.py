"""The orders that are tried, and the axes of all dials at one of them."""

import bisect
import math
from collections.abc import Iterator, Mapping
from functools import lru_cache, partial

import numpy as np

from fvsmp.errors import OutOfReach
from fvsmp.solver.clocks.axes import AgeAxis, axis_of
from fvsmp.solver.clocks.lines import Resolution, Surroundings
from fvsmp.solver.clocks.wiring import NO_DIAL, Wiring

ORDERS = (4, 6, 8, 11, 14, 18, 24, 32, 43, 58, 80, 112, 160, 224)
"""Error: each is so far above the last that its error is several times smaller."""
_FEWEST_MODES, _MORE_MODES = 6, 7
"""Error: the modes of a cell differ from order to order, so that the error of the cells shows too."""
_FINEST = 1e-12
"""Range: the least share of a law that a cell may misplace."""
_LEAST_DEPTH = 20
"""Error: the depth grows with the order from here, so that what a line leaves out shows."""
_RELATIVE_FROM = 80
"""Cost: from this order on, a line is as good as whole, and can keep the digits of young ages."""
_DAMPING = 3.0
"""Cost: σ times the horizon. More would save unknowns, but an error at the horizon grows by its exponential."""
_WHOLE_FROM = 12.0
"""Cost: the whole law is used if its cumulative hazard reaches this by the horizon."""
_KEPT = 256
"""Cost: the axes that are kept."""

TUNE = dict(c=3.0, pr=2.0, p0=-2.0)


def resolution_of(order: int) -> Resolution:
    return Resolution(
        order,
        modes=_FEWEST_MODES + (bisect.bisect(ORDERS, order) - 1) % _MORE_MODES,
        precision=max(10.0 ** (-TUNE["p0"] - TUNE["pr"] * math.sqrt(order)), _FINEST),
        depth=_LEAST_DEPTH + min(order, _RELATIVE_FROM) / 2,
        relative=order >= _RELATIVE_FROM,
    )


class AxisStore:
    """Makes the axes of a wiring, and keeps them. Each is a function of its arguments alone."""

    def __init__(self, wiring: Wiring) -> None:
        self.wiring = wiring
        self.top_speed = [0.0] * len(wiring.dials)
        """That of each dial, over all states."""
        self.fastest = [math.inf] * len(wiring.dials)
        """For each dial, the least that it ages during a typical time of anything else that runs with it."""
        for speeds, jumps in zip(wiring.speeds, wiring.jumps, strict=True):
            paces = {dial: speed / wiring.dials[dial].race.typical for dial, speed in speeds.items()}
            paces[NO_DIAL] = sum(jump.weight for jump in jumps if jump.dial == NO_DIAL)
            for dial, speed in speeds.items():
                self.top_speed[dial] = max(self.top_speed[dial], speed)
                if speed and (pace := max(pace for other, pace in paces.items() if other != dial)):
                    self.fastest[dial] = min(self.fastest[dial], speed / pace)
        self._axis_of = lru_cache(_KEPT)(axis_of)
        self._axes = lru_cache(_KEPT)(partial(Axes, self))

    def axes(self, horizon: float, order: int) -> "Axes":
        return self._axes(horizon, order)

    def axis(self, dial: int, horizon: float, resolution: Resolution) -> AgeAxis:
        race, fastest = self.wiring.dials[dial].race, self.fastest[dial]
        oldest = horizon * (self.top_speed[dial] or 1.0)
        if oldest == math.inf or race.cumulative_hazard(np.array([oldest]))[0] >= _WHOLE_FROM:
            try:
                return self._axis_of(race, Surroundings(math.inf, 0.0, fastest), resolution)
            except OutOfReach:
                if oldest == math.inf:
                    raise
        return self._axis_of(race, Surroundings(oldest, TUNE["c"] / oldest, fastest), resolution)


class Axes(Mapping[int, AgeAxis]):
    """Those of all dials at one order, for times up to a horizon. Each is made when it is first needed."""

    def __init__(self, store: AxisStore, horizon: float, order: int) -> None:
        self._store, self.horizon = store, horizon
        self.resolution = resolution_of(order)
        self._made: dict[int, AgeAxis] = {}

    def __getitem__(self, dial: int) -> AgeAxis:
        if dial not in self._made:
            self._made[dial] = self._store.axis(dial, self.horizon, self.resolution)
        return self._made[dial]

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))

    def __len__(self) -> int:
        return len(self._store.wiring.dials)
