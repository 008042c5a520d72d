"""Named clocks that amount to one age, as a graph without them.

A constant rate needs no age, and nor does a law of phase type once its stages are states (`staged`). The
other clocks must be functions of one age (`shared_age`). Stages multiply the states, so a clock is split only
if it has to be, or if that leaves no age at all.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from fvsmp.errors import InputError
from fvsmp.laws.stages import Stages, stages_of
from fvsmp.model import checks
from fvsmp.model.classes import components
from fvsmp.model.clock_changes import read_by_branches
from fvsmp.model.graph import Clock, Graph
from fvsmp.model.model import Model
from fvsmp.model.shared_age import Place, SeveralAges, SharedAge
from fvsmp.model.staged import Expansion


class _Budget(NamedTuple):
    states: int
    """Those that stages may add."""
    group: int
    """The states that keep one age. Their work grows as the cube, and that of several groups adds up."""


_MARKOV, _KINKED, _SMOOTH = _Budget(5000, 0), _Budget(1000, 100), _Budget(200, 40)
"""Measured to give a curve in about a second. With a fixed delay or a kink it may take a few, since the
engine for several ages is weak there."""
_FEW_OFFSETS, _MOST_OFFSETS = 30, 600
"""Places with an offset, each of which takes a table. Beyond the first number, stages are quicker."""
_MOST_TRIALS = 12
"""Clocks of which it is asked whether they can do without their stages."""


def with_one_age(model: Model) -> Graph | None:
    """The same process without named clocks, or None if that takes several ages or too many states.

    Its age is the time since the last restart, and in general not the age of any clock.
    """
    return _Splitting(model).graph() if model.clocks else model.graph()


class _Splitting:
    def __init__(self, model: Model) -> None:
        self._graph = model.graph()
        self._by_age = read_by_branches(self._graph)
        jumps = (pair for reward in model.rewards.values() for pair in reward.transitions)
        self._earning = {model.index(source) for source, target in jumps if source == target}
        self._stages: dict[int, Stages | None] = {}

    def graph(self) -> Graph | None:
        for places in self._choices():
            if self._is_small(places):
                try:
                    graph = Expansion(self._graph, places, self._stages_of, self._earning).graph()
                    checks.check(graph)
                except (SeveralAges, InputError):  # one age has no rule for point masses that tie
                    continue
                return graph
        return None

    def _choices(self) -> Iterator[list[Place]]:
        """The best first."""
        split = self._places(set(), _MOST_OFFSETS)
        if split is None:
            return
        sizes = {
            _identity(clock): len(self._stages_of(clock).initial)
            for place in split
            for clock in self._staged_clocks(place)
        }
        if not sizes:
            yield split
            return
        if (unsplit := self._places(set(sizes), _FEW_OFFSETS)) is not None:
            yield unsplit
            return
        if not any(place.has_age for place in split):
            yield split  # a Markov chain, which needs no table
        fewest, whole = split, set[Hashable]()
        for clock in sorted(sizes, key=sizes.__getitem__, reverse=True)[:_MOST_TRIALS]:
            if (places := self._places(whole | {clock}, _FEW_OFFSETS)) is not None:
                fewest, whole = places, whole | {clock}
        yield fewest
        yield split
        if (calendar := self._places(set(sizes), _MOST_OFFSETS)) is not None:
            yield calendar

    def _places(self, whole: set[Hashable], most_offsets: int) -> list[Place] | None:
        """With every clock in stages that can be, but for those that stay `whole`."""

        def has_stages(clock: Clock) -> bool:
            if id(clock.law) not in self._stages:
                self._stages[id(clock.law)] = stages_of(clock.law)
            return self._stages[id(clock.law)] is not None and _identity(clock) not in whole

        try:
            return SharedAge(self._graph, self._by_age, has_stages, most_offsets).places
        except (SeveralAges, InputError):  # a formula may fail at an age that is never reached
            return None

    def _stages_of(self, clock: Clock) -> Stages:
        stages = self._stages[id(clock.law)]
        assert stages is not None
        return stages

    def _staged_clocks(self, place: Place) -> list[Clock]:
        return [self._graph.clocks[place.state][k] for k in place.staged]

    def _is_small(self, places: Sequence[Place]) -> bool:
        if not any(place.staged for place in places):
            return True
        copies = [
            math.prod(len(self._stages_of(clock).initial) for clock in self._staged_clocks(place))
            * (2 if place.state in self._earning else 1)
            for place in places
        ]
        work = 0
        for group in _groups(places):
            if any(places[k].staged and places[k].has_age for k in group):
                work += sum(copies[k] for k in group) ** 3
        budget = _budget(places)
        return sum(copies) - len(places) <= budget.states and work <= budget.group**3


def _budget(places: Sequence[Place]) -> _Budget:
    if not any(place.has_age for place in places):
        return _MARKOV
    laws = (way.clock.law for place in places for way in place.ways)
    kinked = any(checks.has_marks(law) or any(law.breaks) for law in laws)
    return _KINKED if kinked else _SMOOTH


def _identity(clock: Clock) -> Hashable:
    """Unnamed clocks of one law are split together or not at all, which keeps the trials few."""
    return clock.name or clock.law


def _groups(places: Sequence[Place]) -> list[list[int]]:
    """The places that are joined by kept ages."""
    neighbours: list[list[int]] = [[] for _ in places]
    for source, place in enumerate(places):
        for way in place.ways:
            for target, keeps_age in zip(way.clock.targets, way.keeps_age, strict=True):
                if keeps_age:
                    neighbours[source].append(target)
                    neighbours[target].append(source)
    return components(neighbours)
