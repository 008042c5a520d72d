"""What a diagram needs of one of its factors.

A source has numbered *values*, such as how many of its units are down. It takes the queries of an engine,
with values for states. It lives for one question, and may raise `OutOfReach`.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import Approximation, Goal, by_row
from fvsmp.engine import Query
from fvsmp.model.rhythm import NO_RHYTHM
from fvsmp.piecewise import Array
from fvsmp.systems.sampling import Sampled

WORKS, IS_DOWN = 0, 1
"""The values of a single unit."""
NO_TIMES = np.empty(0)


class Aim(NamedTuple):
    """How accurate a source is to be. Its engines get the `tolerance`, and its curves the `goal`."""

    tolerance: float
    goal: Goal

    @classmethod
    def by_row(cls, tolerance: float, share: float) -> "Aim":
        return cls(tolerance, by_row(tolerance, share))


class Regime(NamedTuple):
    """Curves that repeat for ever, over one period from the time `origin` on."""

    curves: Sampled
    origin: float = 0.0


class Source(ABC):
    @property
    def jumps(self) -> Collection[tuple[int, int]]:
        """The changes of value that may happen."""
        return (WORKS, IS_DOWN), (IS_DOWN, WORKS)

    @property
    def may_return_at_once(self) -> bool:
        """Whether an outage may take no time."""
        return False

    @property
    def is_costly_once_down(self) -> bool:
        """Whether its chance to be down takes far more work than that to be up, over many periods."""
        return False

    @abstractmethod
    def curve(self, query: Query, times: Array, aim: Aim) -> Approximation:
        """[output, time]."""

    @abstractmethod
    def limit(self, query: Query, tolerance: float) -> Approximation:
        """One value."""

    def sums(self, query: Query) -> bool:
        """Whether it answers this query over time, and not only "now"."""
        return True

    def may_peak(self, query: Query) -> bool:
        """Whether this total should be set against the sum of the readings, which may have missed a peak."""
        return self.sums(query)

    def landmarks(self, horizon: float) -> Array | None:
        """The times at which its curves jump or turn sharply. None if no peak can hide between readings."""
        return None

    @property
    def period(self) -> float:
        """That of its curves in the long run, as `period_of` gives it."""
        return NO_RHYTHM

    def regime(self, query: Query, aim: Aim) -> Regime:
        """For a source that has a `period`."""
        raise NotImplementedError


def unit_weights(query: Query) -> Array:
    """[output, row]: a query on one unit, as a sum of the rows working, down, failing and coming back."""
    weights = np.zeros((query.output_count, 4))
    values = np.array([WORKS, IS_DOWN])
    if query.states is not None:
        weights[0 if query.outputs is None else query.outputs, values] = query.states
    if query.jumps is not None:
        weights[0, 2:] = query.jumps(values, values[::-1])
    return weights


def weighted(weights: Array, rows: Approximation) -> Approximation:
    """Rows that have no weight may hold anything."""
    used = weights.any(axis=0)
    weights = weights[:, used]
    return Approximation(weights @ rows.value[used], np.abs(weights) @ rows.error[used])
