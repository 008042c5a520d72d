"""Values at one order after another, and the error that their distances show.

With v₀, v₁ and v₂ from the last three orders, the latest first,

    error = (that of the solve of v₀) + max(SAFETY · |v₀ − v₁|, share · |v₀ − v₂|).

The errors of the orders change sign at random, so two may agree by chance. The third guards against that.
On a curve each distance is the largest nearby, since two curves agree wherever they cross.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import SAFETY, Approximation
from fvsmp.errors import OutOfReach
from fvsmp.piecewise import Array
from fvsmp.progress import progress
from fvsmp.solver.clocks.generator import Footprint
from fvsmp.solver.clocks.orders import ORDERS

MOST_VALUES = 80_000_000
"""Cost: the complex numbers that one solve may hold, which take 1.3 GB."""
_EARLIER_SHARE = 0.2
"""Error: the last order is taken to be this much nearer to the truth than to the third from last."""
_NEARBY = 1 / 64
"""Error: the share of a window to each side of a time over which distances count."""
_LIGHT_WORK, _HEAVY_WORK = 1e9, 4e10
"""Cost: the products that one order may take in any case, and if the last one helped. A second has 1e9."""
_HELPED = 0.5
"""Cost: an order has helped if it leaves less than this share of the error."""
_FIRST_ORDERS = ((1e-3, 4), (1e-5, 6), (1e-7, 8), (1e-9, 11), (0.0, 14))
"""Cost: the order to begin with, for a tolerance above each of these."""
_LOST = 0.3
"""Error: values that differ by this share of their size say nothing of how far off they are."""


class Attempt(NamedTuple):
    """The values [output, time] at one order."""

    result: Approximation
    sweeps: int


class Task(NamedTuple):
    """Something to be solved at any order."""

    name: str
    footprint: Callable[[int], Footprint]
    attempt: Callable[[int], Attempt]
    sweeps: int
    vectors: int
    """What an attempt is expected to take."""


class Ladder:
    """It begins with three orders, or with the one `order` that is fixed, whose error it does not know."""

    def __init__(self, task: Task, tolerance: float, order: int | None = None) -> None:
        self._task = task
        self._sweeps = task.sweeps
        self._results: list[Approximation] = []
        self._shortfalls = [math.inf]
        self._ahead = [order] if order else self._orders(tolerance)
        if order and self._work(order) == math.inf:
            raise OutOfReach(f"the order {order} needs more memory than the limit allows")
        for _ in self._ahead[:3]:
            self._step()

    def _orders(self, tolerance: float) -> list[int]:
        """From the best first one for which the third is within reach."""
        best = ORDERS.index(next(order for least, order in _FIRST_ORDERS if tolerance > least))
        for first in range(best, -1, -1):
            if self._work(ORDERS[first + 2]) <= (_HEAVY_WORK if first <= 1 else _HEAVY_WORK / 8):
                return list(ORDERS[first:])
        raise OutOfReach("there are too many ages at once")

    def _work(self, order: int) -> float:
        footprint = self._task.footprint(order)
        fits = footprint.kept + self._task.vectors * footprint.values <= MOST_VALUES
        return footprint.work * self._sweeps if fits else math.inf

    def _step(self) -> None:
        self.order = self._ahead.pop(0)
        progress(f"solving {self._task.name} at the order {self.order}")
        result, self._sweeps = self._task.attempt(self.order)
        self._results = [result, *self._results[:2]]
        self.result = self._judged()

    def _judged(self) -> Approximation:
        latest, *earlier = self._results
        distance = np.zeros(latest.value.shape)
        for other, factor in zip(earlier, (SAFETY, _EARLIER_SHARE), strict=False):
            distance = np.maximum(distance, distances(latest.value, other.value) * factor)
        return latest.plus_error(nearby(distance))

    def climb(self, shortfall: float) -> bool:
        """Take the next order, if that is worth it for an error of so many times the goal."""
        helped = shortfall < _HELPED * self._shortfalls[-1]
        self._shortfalls.append(shortfall)
        if not self._ahead or self._work(self._ahead[0]) > (_HEAVY_WORK if helped else _LIGHT_WORK):
            self._ahead = []
            return False
        self._step()
        return True


def distances(one: Array, other: Array) -> Array:
    """Infinite where either is not a number."""
    with np.errstate(invalid="ignore"):
        return np.where(one == other, 0.0, np.fmin(np.abs(one - other), np.inf))


def nearby(values: Array) -> Array:
    """The largest value near each time of [output, time]."""
    largest, reach = values.copy(), 1
    while reach <= _NEARBY * values.shape[1] / 2:
        largest[:, reach:] = np.maximum(largest[:, reach:], largest[:, :-reach])
        largest[:, :-reach] = np.maximum(largest[:, :-reach], largest[:, reach:])
        reach *= 2
    return largest
