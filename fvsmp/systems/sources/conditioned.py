"""A source, given that one of its units is down or works, and what the difference is.

`weights` holds, for each value, the chance that the unit is so. A unit by itself is simply set. In a group,
the other units are as they tend to be at such a time.
"""

from abc import abstractmethod
from itertools import permutations

import numpy as np

from fvsmp.approximation import Approximation
from fvsmp.engine import Query
from fvsmp.model.rhythm import NO_RHYTHM, UNKNOWN_RHYTHM
from fvsmp.piecewise import Array
from fvsmp.systems.sources.source import Aim, Source

NEVER_SO = "a unit of a group is never down there, or never up, so nothing can be conditioned on that"
_QUOTIENT_SHARE = 1 / 2
"""Cost: the share of the tolerance that each side of a quotient may take."""


def _read(source: Source, query: Query, times: Array | None, aim: Aim) -> Approximation:
    return source.limit(query, aim.tolerance) if times is None else source.curve(query, times, aim)


class _Derived(Source):
    """One that reads a curve and a limit in the same way."""

    @abstractmethod
    def read(self, query: Query, times: Array | None, tolerance: float) -> Approximation:
        """At these times, or with None in the long run."""

    def curve(self, query: Query, times: Array, aim: Aim) -> Approximation:
        return self.read(query, times, aim.tolerance)

    def limit(self, query: Query, tolerance: float) -> Approximation:
        return self.read(query, None, tolerance)


class Conditioned(_Derived):
    """Where the condition has no probability, its values are NaN."""

    def __init__(self, source: Source, weights: Array) -> None:
        self._source, self._weights = source, weights
        self._is_set = np.count_nonzero(weights) == 1

    def read(self, query: Query, times: Array | None, tolerance: float) -> Approximation:
        assert query.states is not None
        joint = query.states * self._weights
        if self._is_set:
            outputs = np.zeros(len(joint), np.int64) if query.outputs is None else query.outputs
            shares = np.bincount(outputs, joint / self._weights.sum())
            return Approximation.exact(shares[0] if times is None else np.outer(shares, np.ones(len(times))))
        aim = Aim.by_row(_QUOTIENT_SHARE * tolerance, share=0)
        condition = _read(self._source, Query(self._weights), times, aim)
        return _read(self._source, query._replace(states=joint), times, aim).over(condition, NEVER_SO)

    @property
    def period(self) -> float:
        return NO_RHYTHM if self._is_set or not self._source.period else UNKNOWN_RHYTHM


class Contrast(_Derived):
    """With a_v the probability of a value given that the unit works, and b_v given that it is down,

        U₁ − U₀ = Σ_(v, w) (a_v b_w − a_w b_v) · P(the system is up at v, and down at w).

    So those brackets stand in for the fluxes of a flow. Nothing that the unit does not touch is subtracted.
    """

    def __init__(self, source: Source, down: Array) -> None:
        self._working, self._failed = Conditioned(source, 1 - down), Conditioned(source, down)
        self._values = np.arange(len(down))

    @property
    def jumps(self) -> list[tuple[int, int]]:
        return list(permutations(range(len(self._values)), 2))

    def read(self, query: Query, times: Array | None, tolerance: float) -> Approximation:
        if query.jumps is None:  # no flow lies below its level, so its own probabilities count for nothing
            return self._working.read(query, times, tolerance)
        gains = query.jumps(self._values[:, None], self._values[None])
        before, after = Query(gains.max(axis=1)), Query(gains.max(axis=0))
        forth, back = (
            self._working.read(one, times, tolerance).times(self._failed.read(other, times, tolerance))
            for one, other in ((before, after), (after, before))
        )
        return forth.plus(back.scaled(-1))

    @property
    def period(self) -> float:
        return self._working.period or self._failed.period
