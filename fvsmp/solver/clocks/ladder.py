"""Values at one order after another, and the error that their distances show.

With v₀, v₁, v₂ and v₃ from the last orders, the latest first, the goal is met once it holds

    error = (that of the solve of v₀) + max(SAFETY · |v₀ − v₁|, share · |v₀ − v₂|, slowness · |v₀ − v₃|).

The errors of the orders change sign at random, so two may agree by chance, and the third guards against that.
Orders that converge slowly may rest on a plateau. So the slowness, if there is a v₃, is by how much
SAFETY · |v₁ − v₂| / |v₂ − v₃| exceeds the least share, and it adds to the share. Two kinds of model
have longer plateaus, and get more:

    A law has a kink:                        share = SAFETY. While the next order is cheap, slowness = SAFETY.
    A clock starts beside a far faster one:  while the next order is cheap, share = SAFETY.

What is left of the goal is then spent on caution: as far as it allows, the share is at least 1, and the error
at least a quarter of the tolerance. A rare event can hide an error of that size from all these orders.

If no order meets the goal, the one that came nearest may only have been lucky. Its error then covers its
distance to each of the last three.

On a curve each distance is the largest nearby, since two curves agree wherever they cross.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import QUOTIENT_SHARE, SAFETY, Approximation, relative
from fvsmp.doubles import INVISIBLE
from fvsmp.errors import OutOfReach
from fvsmp.piecewise import Array
from fvsmp.progress import progress
from fvsmp.settings import Settings
from fvsmp.solver.clocks.orders import ORDERS
from fvsmp.solver.clocks.process import ClockProcess
from fvsmp.solver.schemes.stencil import Stencil, distances, nearby

MOST_VALUES = 80_000_000
"""Cost: the complex numbers that one solve may hold, which take 1.3 GB."""
LEAST_ERROR = 1 / 4
"""Error: the least that is stated, as a share of what the tolerance allows."""
_LEAST_SHARE, _ROOM = 0.2, 1.05
"""Error: the least share above, and the factor by which caution stays below the goal."""
_LIGHT_WORK, _USUAL_WORK, _HEAVY_WORK = 5e8, 5e9, 4e10
"""Cost: the products that an order may take: in any case, among the first three, and if the last one helped.
A second has about 1e9."""
_HELPED = 0.4
"""Cost: an order has helped if it leaves less than this share of the error."""
_FIRST_ORDERS = ((1e-3, 4), (1e-5, 6), (1e-7, 8), (1e-9, 11), (0.0, 14))
"""Cost: the order to begin with, for a tolerance above each of these."""
_FIRST_WITH_KINKS = 11
"""Error: lower orders all round a kink off in the same way."""

Judge = Callable[[Approximation], float]
"""By what factor the errors of some values exceed their goal."""


class Attempt(NamedTuple):
    """The values [output, time] at one order."""

    result: Approximation
    sweeps: int


class Task(NamedTuple):
    """Something to be solved at any order, on axes that reach the `horizon`."""

    name: str
    process: ClockProcess
    horizon: float
    attempt: Callable[[int, Judge], Attempt]
    sweeps: int
    vectors: int
    """What an attempt is expected to take."""


class Ladder:
    """The orders of one task. If the settings fix an order, it has only that."""

    result: Approximation

    def __init__(self, task: Task, settings: Settings) -> None:
        self._task, self._tolerance = task, settings.tolerance
        self._sweeps = task.sweeps
        self._is_kinked = task.process.wiring.is_kinked
        self._may_end_young = task.process.wiring.may_end_young
        self._results: list[Approximation] = []
        self._ahead = [settings.order] if settings.order else self._orders()
        if self._work(self._ahead[0]) == math.inf:
            raise OutOfReach(f"the order {self._ahead[0]} needs more memory than the limit allows")

    def _orders(self) -> list[int]:
        """From the highest first one that suits the tolerance, and for which the third is within reach."""
        suited = next(order for least, order in _FIRST_ORDERS if self._tolerance > least)
        if self._is_kinked:
            suited = max(suited, _FIRST_WITH_KINKS)
        for first in range(ORDERS.index(suited), -1, -1):
            if self._work(ORDERS[first + 2]) <= (_HEAVY_WORK if first <= 1 else _USUAL_WORK):
                return list(ORDERS[first:])
        raise OutOfReach("there are too many ages at once")

    def _work(self, order: int) -> float:
        footprint = self._task.process.footprint_at(order, self._task.horizon)
        fits = footprint.kept + self._task.vectors * footprint.values <= MOST_VALUES
        return footprint.work * self._sweeps if fits else math.inf

    def begin(self, judge: Judge) -> None:
        """Take the first three orders, unless that has been done. With kinks, take a cheap fourth too."""
        is_new = not self._results
        while self._ahead and len(self._results) < 3:
            self._step(judge)
        if is_new and self._is_kinked and self._has_cheap_order():
            with suppress(OutOfReach):
                self._step(judge)
        judge(self.result)

    def refine(self, judge: Judge) -> None:
        """Take further orders until the goal is met, for as long as they are worth their work."""
        missed, before = judge(self.result), math.inf
        best = missed, self.result
        with suppress(OutOfReach):
            while missed > 1 and self._is_worth_more(judge, missed, before):
                self._step(judge)
                missed, before = judge(self.result), missed
                best = min((missed, self.result), best, key=lambda pair: pair[0])
        if missed > 1:
            self._ahead, self.result = [], self._doubted(best[1])
        judge(self.result)

    def _doubted(self, best: Approximation) -> Approximation:
        best = _on_grid(best, self.result.value.shape[1])
        error = best.error
        for other in self._results:
            beyond_its_solve = np.fmax(distances(best.value, other.value) - other.error, 0)
            error = np.maximum(error, SAFETY * nearby(beyond_its_solve))
        return best._replace(error=error)

    def _is_worth_more(self, judge: Judge, missed: float, before: float) -> bool:
        if not self._ahead or judge(self._results[0]) > max(1, _HELPED * missed):
            return False  # it is the solve that fails, and not its order
        return self._work(self._ahead[0]) <= (_HEAVY_WORK if missed < _HELPED * before else _LIGHT_WORK)

    def _step(self, judge: Judge) -> None:
        order = self._ahead.pop(0)
        progress(f"solving {self._task.name} at the order {order}")
        latest, self._sweeps = self._task.attempt(order, judge)
        self._results = [_on_grid(earlier, latest.value.shape[1]) for earlier in self._results]
        self.result = self._with_error(latest, judge) if self._results else latest
        self._results = [latest, *self._results[:2]]

    def _has_cheap_order(self) -> bool:
        return bool(self._ahead) and self._work(self._ahead[0]) <= _LIGHT_WORK

    def _with_error(self, latest: Approximation, judge: Judge) -> Approximation:
        values = [own.value for own in (latest, *self._results)]
        near = SAFETY * nearby(distances(*values[:2]))
        far = nearby(distances(values[0], values[2])) if len(values) > 2 else np.zeros(near.shape)
        slowness, farthest = np.zeros((2, *near.shape))
        if len(values) > 3:
            later, earlier = (nearby(distances(*pair)) for pair in (values[1:3], values[2:]))
            slowness = np.fmin(np.fmax(SAFETY * later / earlier, _LEAST_SHARE), 1) - _LEAST_SHARE
            farthest = nearby(distances(values[0], values[3]))
        share = _LEAST_SHARE + slowness
        if self._is_kinked or (self._may_end_young and self._has_cheap_order()):
            share = np.full(near.shape, SAFETY)
        if self._is_kinked and self._has_cheap_order():
            slowness = share
        least = latest.error + np.fmax(np.maximum(near, share * far), slowness * farthest)

        floor = LEAST_ERROR * self._tolerance * np.abs(np.where(np.isfinite(latest.value), latest.value, 0))
        cautious = latest.error + np.maximum(np.maximum(near, far), floor)
        cautious /= max(_ROOM * judge(latest._replace(error=cautious)), 1)
        return latest._replace(error=np.fmax(least, cautious))


def solved(task: Task, settings: Settings) -> Approximation:
    """The values of a task that is no curve."""
    goal = relative(QUOTIENT_SHARE * settings.tolerance)

    def judge(result: Approximation) -> float:
        return shortfall(result, goal(result.value))

    ladder = Ladder(task, settings)
    ladder.begin(judge)
    ladder.refine(judge)
    return ladder.result


def _on_grid(result: Approximation, times: int) -> Approximation:
    """A window refines its grid once an order has found a swing."""
    if result.value.shape[1] == times:
        return result
    return Stencil.at(np.arange(1, times + 1) / times, result.value.shape[1]).read(result)


def shortfall(result: Approximation, allowed: Array) -> float:
    """The factor by which the errors exceed what is allowed. It is infinite for what is not a number."""
    return float(np.fmin(result.error / np.maximum(allowed, INVISIBLE), np.inf).max())
