"""From places to a graph with one age: each place becomes a state for every choice of its clocks' stages."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fvsmp.laws import Law
from fvsmp.laws.composite import Thinned
from fvsmp.laws.parametric import Exponential
from fvsmp.laws.stages import Stages
from fvsmp.model.graph import Clock, Graph, fresh, goes_on
from fvsmp.model.shared_age import Place, SeveralAges, Way
from fvsmp.piecewise import Array


class _Copy(NamedTuple):
    place: int
    stages: tuple[int, ...]
    """For each of the place's `staged` clocks."""
    odd: bool
    """It changes at each self-loop that earns, which tells that jump from a change of stage."""


class _Arrival(NamedTuple):
    state: int
    chance: float


@dataclass(frozen=True)
class _Spread:
    """Branch probabilities that depend on the age, each split further in fixed shares."""

    shares: Callable[[Array], Array]
    branches: tuple[int, ...]
    chances: tuple[float, ...]

    def __call__(self, age: Array) -> Array:
        return self.shares(age)[list(self.branches)] * np.reshape(self.chances, (-1, *[1] * age.ndim))


class Expansion:
    """`earning` are the states of `graph` whose self-loop has a reward."""

    def __init__(
        self, graph: Graph, places: Sequence[Place], stages: Callable[[Clock], Stages], earning: set[int]
    ) -> None:
        self._graph = graph
        self._places = places
        self._stages = stages
        self._earning = earning
        self._copies: list[_Copy] = []
        self._index: dict[_Copy, int] = {}

    def graph(self) -> Graph:
        graph = self._graph
        if graph.start is None:
            # Every stage can last any time, so all choices of them lead to the same regimes.
            next(self._arrivals(0, {}, odd=False))
            start = None
        else:
            start = tuple(
                fresh(state, part.mass * chance)
                for place, part in enumerate(graph.start)
                for state, chance in self._arrivals(place, self._aged_stages(place), odd=False)
            )
        clocks = [list(self._clocks(copy)) for copy in self._copies]  # `_copies` grows
        origins = np.array([self._places[copy.place].state for copy in self._copies])
        staged = [bool(copy.stages) for copy in self._copies]
        sojourn = np.array([2 * copy.place + copy.odd for copy in self._copies])
        copies = graph.copied(origins, clocks, start)
        return copies._replace(sojourn=sojourn) if any(staged) and self._earning else copies

    def _staged_clocks(self, place: int) -> list[Clock]:
        own = self._places[place]
        return [self._graph.clocks[own.state][k] for k in own.staged]

    def _aged_stages(self, place: int) -> dict[str, list[tuple[int, float]]]:
        known = {}
        for clock in self._staged_clocks(place):
            if clock.name:
                chances = self._stages(clock).at_age(self._graph.named[clock.name])
                if chances is None:
                    raise SeveralAges
                known[clock.name] = _possible(chances)
        return known

    def _state(self, copy: _Copy) -> int:
        if copy not in self._index:
            self._index[copy] = len(self._copies)
            self._copies.append(copy)
        return self._index[copy]

    def _arrivals(
        self, place: int, known: dict[str, list[tuple[int, float]]], odd: bool
    ) -> Iterator[_Arrival]:
        """The clocks whose stages are not `known` begin anew."""
        choices = [
            known.get(clock.name or "") or _possible(self._stages(clock).initial)
            for clock in self._staged_clocks(place)
        ]
        for choice in itertools.product(*choices):
            if chance := math.prod(chance for _, chance in choice):
                yield _Arrival(self._state(_Copy(place, tuple(stage for stage, _ in choice), odd)), chance)

    def _clocks(self, copy: _Copy) -> Iterator[Clock]:
        place = self._places[copy.place]
        for way in place.ways:
            law = way.clock.law
            if way.position in place.staged:
                k = place.staged.index(way.position)
                stages = self._stages(self._graph.clocks[place.state][way.position])
                for stage, rate in _possible(way.clock.speed * stages.moves[copy.stages[k]]):
                    moved = self._state(
                        copy._replace(stages=(*copy.stages[:k], stage, *copy.stages[k + 1 :]))
                    )
                    yield Clock(Exponential(rate), (moved,), (1.0,), keep_age=place.has_age)
                law = Exponential(float(stages.exits[copy.stages[k]]))
            if (constant := law.constant_rate) is not None:
                if not constant and way.clock.probability is None:
                    continue
                law = Exponential(constant * way.clock.speed)
            for keep_age in dict.fromkeys(way.keeps_age):
                yield self._jump(copy, way, law, keep_age)

    def _jump(self, copy: _Copy, way: Way, law: Law, keep_age: bool) -> Clock:
        """The branches of a way that keep the age, or those that do not."""
        own = [branch for branch, keeps in enumerate(way.keeps_age) if keeps == keep_age]
        landings = [
            (branch, *to) for branch in own for to in self._after(copy, way, way.clock.targets[branch])
        ]
        branches, targets, chances = zip(*landings, strict=True)
        shares = way.clock.shares
        if callable(shares):
            shares = _Spread(shares, branches, chances)
        else:
            total = 1.0
            if len(own) < len(way.keeps_age):
                total = math.fsum(shares[branch] for branch in own)
                law = Exponential(total * law.constant_rate) if law.constant_rate else Thinned(law, total)
            shares = tuple(shares[k] * chance / total for k, chance in zip(branches, chances, strict=True))
        return way.clock._replace(
            law=law, targets=targets, shares=shares, keep_age=keep_age, name=None, speed=1.0
        )

    def _after(self, copy: _Copy, way: Way, place: int) -> Iterator[_Arrival]:
        source, target = self._places[copy.place].state, self._places[place].state
        going_on = goes_on(way.clock, self._graph.clocks[source], self._graph.clocks[target])
        pairs = zip(self._staged_clocks(copy.place), copy.stages, strict=True)
        known = {clock.name: [(stage, 1.0)] for clock, stage in pairs if clock.name in going_on}
        return self._arrivals(
            place, known, odd=place == copy.place and source in self._earning and not copy.odd
        )


def _possible(values: Array) -> list[tuple[int, float]]:
    return [(stage, value) for stage, value in enumerate(values.tolist()) if value > 0]
