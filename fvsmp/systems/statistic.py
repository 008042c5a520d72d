"""The mean or the flow of a diagram: at given times, summed over time, or in the limit.

The sources first aim at a share of the tolerance. A product of several small probabilities needs more than
that, so they are read again, more accurately, for as long as it helps.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from fvsmp.approximation import FORGOTTEN, LEAST_SHARE, QUOTIENT_SHARE, Approximation, Goal, relative
from fvsmp.engine import Mode, Query
from fvsmp.errors import OutOfReach
from fvsmp.piecewise import Array, Indices
from fvsmp.systems.averages import average
from fvsmp.systems.building import Diagram
from fvsmp.systems.circuit import Circuit
from fvsmp.systems.feeding import Feeding
from fvsmp.systems.forest import TooManyNodes
from fvsmp.systems.integrals import Integrand
from fvsmp.systems.sources.source import IS_DOWN, Aim, Source

_FIRST_SHARE, _ATTEMPTS, _MOST_SHARPENING, _PROGRESS = 1 / 4, 4, 30.0, 0.7
"""Cost: the sources' first share of the tolerance; the attempts; the most by which one divides that share;
and the share of the excess that it may leave, unless it is to be the last."""
_SHARE_IN_SUMS = 1e-3
"""Cost: in a sum over time, values below this share of the largest first get no more digits than that."""


def sharpened(
    compute: Callable[[Aim], Approximation], tolerance: float, share: float, goal: Goal
) -> Approximation:
    """What `compute` gives, for ever finer aims until it meets the goal."""
    best, least = None, math.inf
    tolerance *= _FIRST_SHARE
    for _ in range(_ATTEMPTS):
        result = compute(Aim.by_row(tolerance, share))
        known = np.isfinite(result.value)
        with np.errstate(over="ignore"):
            excesses = result.error / goal(np.where(known, result.value, 0.0))
        excess = float(excesses.max(initial=0, where=known))
        has_helped = excess < _PROGRESS * least
        if best is None or excess < least:
            best, least = result, excess
        if excess <= 1 or not has_helped:
            break
        tolerance, share = tolerance / min(2 * excess, _MOST_SHARPENING), 0.0
    assert best is not None
    return best


class Statistic:
    """Of the mean of a diagram, or with `flow` of the rate at which it turns true, through the level `only`.

    For a truth, `weights` are what false and true count as.
    """

    def __init__(
        self,
        diagram: Diagram,
        tolerance: float,
        weights: Array | None = None,
        flow: bool = False,
        only: int | None = None,
    ) -> None:
        try:
            self._circuit = Circuit(diagram, flow, only)
        except TooManyNodes:
            raise OutOfReach("the diagrams of the critical states would pass the limit of nodes") from None
        self._tolerance, self._weights, self._is_flow, self._only = tolerance, weights, flow, only
        self._numbers = None if weights is None else weights[self._circuit.numbers.astype(np.int64)]
        self._direct: dict[tuple[Mode, float], Query] = {}

    @cached_property
    def _feeding(self) -> Feeding:
        return Feeding(self._circuit)

    @cached_property
    def _feeding_of_sums(self) -> Feeding:
        """A sum of the chance to be up, such as a mean life, does not rest on small chances to be down."""
        if self._weights is None or self._weights[IS_DOWN]:
            return self._feeding
        return Feeding(self._circuit, needs_failures=False)

    def _of_one_factor(self, mode: Mode, discount: float) -> tuple[Source, Query] | None:
        """With a single factor, its source can answer by itself."""
        if self._only is not None or not (found := self._circuit.only_factor()):
            return None
        source, numbers = found

        def turns_true(sources: Indices, targets: Indices) -> Array:
            return (numbers[sources] < numbers[targets]) * 1.0

        rates = numbers if self._weights is None else self._weights[numbers.astype(np.int64)]
        query = Query(jumps=turns_true) if self._is_flow else Query(rates)
        query = self._direct.setdefault((mode, discount), query._replace(mode=mode, discount=discount))
        return (source, query) if mode == "now" or source.sums(query) else None

    def curve(self, times: Array, goal: Goal, mode: Mode = "now", discount: float = 0.0) -> Approximation:
        if direct := self._of_one_factor(mode, discount):
            source, query = direct
            return source.curve(query, times, Aim(self._tolerance, goal)).part(0)
        if mode == "remaining" and self._lasts():
            return Approximation.exact(np.full(len(times), np.inf))

        def compute(aim: Aim) -> Approximation:
            feeding = self._feeding if mode == "now" else self._feeding_of_sums
            integrand = Integrand(feeding, self._numbers, discount, aim)
            if mode == "now":
                return integrand.at(times)
            return integrand.total(times, goal) if mode == "total" else integrand.remaining(times, goal)

        return sharpened(compute, self._tolerance, LEAST_SHARE if mode == "now" else _SHARE_IN_SUMS, goal)

    def limit(self, mode: Mode = "now", discount: float = 0.0, goal: Goal | None = None) -> Approximation:
        if direct := self._of_one_factor(mode, discount):
            source, query = direct
            return source.limit(query, self._tolerance)
        goal = goal or relative(QUOTIENT_SHARE * self._tolerance)
        if mode == "now":
            return sharpened(self._average, self._tolerance, _SHARE_IN_SUMS, goal)
        if discount:
            return self.curve(np.array([FORGOTTEN / discount]), goal, "total", discount).part(0)
        return self.curve(np.zeros(1), relative(self._tolerance), "remaining").part(0)

    def _average(self, aim: Aim) -> Approximation:
        return average(self._feeding, lambda inputs: self._circuit(inputs, self._numbers), aim)

    def _lasts(self) -> bool:
        """Whether its long-run average is above 0."""
        value, error, _ = self._average(Aim.by_row(_FIRST_SHARE * self._tolerance, _SHARE_IN_SUMS))
        return bool(value > error)
