"""A model's graph prepared for the kernels, with what can be told of it without running it."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fvsmp import limits
from fvsmp.errors import PastLimit, Undefined
from fvsmp.laws import Law
from fvsmp.laws.parametric import Exponential, Weibull
from fvsmp.model.classes import reachable
from fvsmp.model.graph import Clock, Graph, oldest
from fvsmp.piecewise import Array, Indices, Mask
from fvsmp.simulation import tables
from fvsmp.simulation.kernels import Arrays

_Line = tuple[Array, Array]


class Process:
    """The tables cover the ages with which each state has been entered so far, and grow on demand."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.size = len(graph.clocks)
        self.clocks = [_pooled(clocks) for clocks in graph.clocks]
        self.covered = np.array([np.inf if all(map(_is_plain, own)) else 0.0 for own in self.clocks])
        self._start_ages: dict[int, tuple[float, ...]] = {}
        for part in graph.start or ():
            ages = (*part.atom_age[:8], *(() if part.density is None else part.density.edges[-1:]))
            self._start_ages[part.state] = tuple(map(float, ages))
        self._reaches: dict[Any, float] = {}
        self._lines: dict[Any, _Line] = {}
        self.arrays = self._flatten()
        self._first_tables = self.covered, self.arrays

    def rewind(self) -> None:
        """Go back to the first tables, so that a seed gives the same paths whatever ran before."""
        self.covered, self.arrays = self._first_tables

    def cover(self, entries: Array) -> None:
        """Extend the tables to states that are entered as old as this."""
        grown = entries > self.covered
        self.covered = self.covered.copy()
        self.covered[grown] = 2 ** np.ceil(np.log2(entries[grown]))
        self.arrays = self._flatten()

    def _entries(self, state: int) -> tuple[float, ...]:
        return *self._start_ages.get(state, ()), float(self.covered[state])

    def _reach(self, state: int) -> float:
        clocks, entry = self.clocks[state], max(self._entries(state))
        key = tuple((clock.law, clock.probability) for clock in clocks), entry
        if key not in self._reaches:
            self._reaches[key] = tables.reach(clocks, entry)
        return self._reaches[key]

    def _flatten(self) -> Arrays:
        lattice = self.graph.discrete
        lines, branching = _Pile(), _Pile()
        targets: list[int] = []
        spans, powers, chances, keeps = [], [], [], []
        for state, clocks in enumerate(self.clocks):
            chance = 0.0
            for number, clock in enumerate(clocks):
                power, line = _power(clock.law), (0, 0, 0)
                if power is None:
                    key = clock.law, self._reach(state), self._entries(state)
                    if key not in self._lines:
                        self._lines[key] = tables.hazard_line(*key, lattice)
                    line = lines.place(key, self._lines[key])
                shares = (0, 0, 0)
                if callable(clock.shares):
                    place = state, number, self._reach(state)
                    if place not in self._lines:
                        self._lines[place] = tables.share_line(clock, place[-1], lattice)
                    shares = branching.place(place, self._lines[place])
                elif len(clock.targets) > 1:
                    shares = branching.place((state, number), (np.zeros(1), np.cumsum(clock.shares)))
                spans.append((*line[:2], len(targets), len(targets) + len(clock.targets), *shares))
                targets += clock.targets
                chance += clock.probability or 0.0
                chances.append(-1.0 if clock.probability is None else chance)
                powers.append(power or (1.0, 1.0))
                keeps.append(clock.keep_age)
        scale, shape = np.array(powers, float).reshape(-1, 2).T.copy()
        return Arrays(
            np.cumsum([0, *map(len, self.clocks)], dtype=np.int64),
            np.array(spans, np.int64).reshape(-1, 7),
            scale,
            shape,
            np.array(chances, float),
            np.array(keeps, bool),
            *lines.joined(),
            np.array(targets, np.int64),
            *branching.joined(),
            lattice,
        )

    @cached_property
    def branches(self) -> tuple[Indices, Mask, Mask]:
        """For each branch: its source, whether it can ever be taken, and whether it keeps the age."""
        arrays = self.arrays
        counts = arrays.spans[:, 3] - arrays.spans[:, 2]
        owners = np.repeat(np.arange(self.size), np.diff(arrays.first))
        possible = np.ones(len(arrays.targets), bool)
        for state, clocks in enumerate(self.clocks):
            last = oldest(clocks)
            for number, clock in enumerate(clocks):
                start, stop = arrays.spans[arrays.first[state] + number, 2:4]
                if not tables.can_win(clock, last):
                    possible[start:stop] = False
                elif callable(clock.shares):
                    cumulative = self._lines[state, number, self._reach(state)][1]
                    possible[start:stop] = np.diff(cumulative, prepend=0).any(axis=0)
        return np.repeat(owners, counts), possible, np.repeat(arrays.keeps, counts)

    def successors(self, stop: Mask | None = None, *, backwards: bool = False) -> list[list[int]]:
        """The states that can follow each state, or precede it. None follows a state in `stop`."""
        sources, possible, _ = self.branches
        used = possible if stop is None else possible & ~stop[sources]
        pairs = sources[used].tolist(), self.arrays.targets[used].tolist()
        listed: list[list[int]] = [[] for _ in range(self.size)]
        for one, other in zip(*(pairs[::-1] if backwards else pairs), strict=True):
            listed[one].append(other)
        return listed

    def reached(self, stop: Mask | None = None) -> Mask:
        """The states that a path can visit, if it ends in `stop`."""
        roots = [0] if self.graph.start is None else [part.state for part in self.graph.start]
        return self.mask(reachable(self.successors(None if self.graph.start is None else stop), roots))

    def leading_to(self, goal: Mask) -> Mask:
        """The states from which `goal` can be reached, with `goal` itself."""
        return self.mask(reachable(self.successors(backwards=True), np.flatnonzero(goal).tolist()))

    def mask(self, states: Iterable[int]) -> Mask:
        chosen = np.zeros(self.size, bool)
        chosen[list(states)] = True
        return chosen

    @cached_property
    def _tails(self) -> Array:
        """The exponent k in P(sojourn > x) ~ x^−k, far out: 0 if the state may never be left."""
        exponents = np.array([np.inf if clocks else 0.0 for clocks in self.clocks])
        for state, clocks in enumerate(self.clocks):
            if self.covered[state] < np.inf and oldest(clocks) == math.inf:
                last = self._reach(state)
                half, whole = (tables.total_hazard(clocks, age) for age in (last / 2, last))
                exponents[state] = (whole - half) / math.log(2) if whole < math.inf else math.inf
        return exponents

    @property
    def may_stay(self) -> Mask:
        """The states that a path may never leave."""
        return self._tails < 1e-3

    def require_variance(self, states: Mask) -> None:
        """Refuse to average the sojourns in `states` if no interval would hold for their mean."""
        for state in np.flatnonzero(states & ~self.may_stay & (self._tails < 2.05)).tolist():
            raise Undefined(
                f'the sojourn in "{self.graph.names[state]}" has no finite variance, so the mean of a '
                "sample would have no confidence interval"
            )


class _Pile:
    """Pairs of arrays laid end to end, each pair once."""

    def __init__(self) -> None:
        self._places: dict[Any, tuple[int, int, int]] = {}
        self._parts: list[_Line] = [(np.zeros(1), np.zeros(1))]
        self._ages = self._values = 1

    def place(self, key: Any, line: _Line) -> tuple[int, int, int]:
        """Where the ages start and stop, and where the values start."""
        if key not in self._places:
            self._places[key] = self._ages, self._ages + len(line[0]), self._values
            self._ages, self._values = self._ages + len(line[0]), self._values + line[1].size
            self._parts.append(line)
            if self._values > 2 * limits.SIMULATED_TABLE:
                raise PastLimit("the model has too many distinct laws for the simulator's tables")
        return self._places[key]

    def joined(self) -> _Line:
        ages, values = zip(*self._parts, strict=True)
        return np.concatenate(ages), np.concatenate([part.ravel() for part in values])


def _power(law: Law) -> tuple[float, float] | None:
    """(scale, shape) if H = (age / scale)^shape, which needs no table."""
    if law.constant_rate:
        return 1 / law.constant_rate, 1.0
    return (law.scale, law.shape) if isinstance(law, Weibull) else None


def _is_plain(clock: Clock) -> bool:
    return _power(clock.law) is not None and not callable(clock.shares)


def _pooled(clocks: Sequence[Clock]) -> list[Clock]:
    """The same exits, with racing constant rates as one clock that branches: two draws instead of many."""
    kept, rates = [], []
    targets: list[int] = []
    for clock in clocks:
        rate = clock.law.constant_rate
        if not rate or clock.probability is not None or clock.keep_age or callable(clock.shares):
            kept.append(clock)
        else:
            targets += clock.targets
            rates += [rate * share for share in clock.shares]
    if len(clocks) - len(kept) < 2:
        return list(clocks)
    return [*kept, Clock(Exponential(sum(rates)), tuple(targets), tuple(rates))]
