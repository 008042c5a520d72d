"""Named clocks as functions of one age, with those that are split into stages set aside.

In a place, each clock that ages is `offset + speed · age` old, with a known offset. A jump keeps that form if

- it comes after a fixed delay. Every clock's age is then known, and becomes its offset as the age restarts;
- no running clock goes on, so that the age restarts; or
- all that run afterwards have run before at the same speed, so that the age is kept.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fvsmp.laws import Law
from fvsmp.laws.atomic import Fixed
from fvsmp.model.checks import has_marks
from fvsmp.model.graph import Clock, Graph, aged, goes_on, paced

Offset = Fraction | int
"""Exact, so that calendars come back to the very offsets that they began with."""

_TIE, _NEAR = 1e-14, 1e-9
"""Fixed delays tie within the first share of their length. Other point masses are too near in the second."""
_UNDERFLOW = 745
"""The chance to gain this much cumulative hazard is 0 in doubles."""


class SeveralAges(Exception):
    """The clocks do not amount to one age."""


class Way(NamedTuple):
    """A way out of a place, by the clock at this `position` among its state's."""

    position: int
    clock: Clock
    """Its targets are places. Unless it has stages or a constant rate, it is a function of the one age."""
    keeps_age: tuple[bool, ...]
    """For each target."""


class Place(NamedTuple):
    state: int
    ways: list[Way]
    staged: list[int]
    """The positions of the clocks that have stages, the paused ones too."""
    has_age: bool


class _Key(NamedTuple):
    state: int
    offsets: tuple[Offset, ...]
    """For each of the state's clocks."""
    era: tuple[Offset, ...]
    """The offsets above 0 when the age last restarted. Places that hand on the age are solved together, and
    this keeps each period of a calendar from being solved with all the others."""


class SharedAge:
    """The `places` that the start can reach, the first of them for the states of the start, in order.

    `by_age` are the clocks on whose age a branch depends. It raises `SeveralAges` at the first obstacle, or
    once more than `most_offsets` places have an offset.
    """

    def __init__(
        self, graph: Graph, by_age: set[str], has_stages: Callable[[Clock], bool], most_offsets: int
    ) -> None:
        self._graph = graph
        self._by_age = by_age
        self._has_stages = has_stages
        self._keys: list[_Key] = []
        self._index: dict[_Key, int] = {}
        self._offsets_left = most_offsets
        self._ageing_in: dict[int, list[int]] = {}
        ages: dict[str, Offset] = {name: _exact(age) for name, age in graph.named.items() if age}
        for state in [0] if graph.start is None else [part.state for part in graph.start]:
            self._enter(state, ages, era=None)
        self.places = [self._place(key) for key in self._keys]  # `_keys` grows

    def _ageing(self, state: int) -> list[int]:
        """The positions of the clocks that need the age, the paused ones too."""
        if state not in self._ageing_in:
            clocks = self._graph.clocks[state]
            self._ageing_in[state] = [k for k, clock in enumerate(clocks) if self._needs_age(clock)]
        return self._ageing_in[state]

    def _needs_age(self, clock: Clock) -> bool:
        if clock.probability is not None or callable(clock.shares) or clock.name in self._by_age:
            return True
        return clock.law.constant_rate is None and not self._has_stages(clock)

    def _running(self, state: int) -> dict[int, Clock]:
        clocks = self._graph.clocks[state]
        return {k: clocks[k] for k in self._ageing(state) if clocks[k].speed}

    def _enter(self, state: int, ages: dict[str, Offset], era: tuple[Offset, ...] | None) -> int:
        """The place in which clocks have these offsets. With no `era`, the age restarts."""
        clocks, ageing = self._graph.clocks[state], self._ageing(state)
        offsets = tuple(ages.get(clock.name or "", 0) if k in ageing else 0 for k, clock in enumerate(clocks))
        key = _Key(state, offsets, tuple(filter(None, offsets)) if era is None else era)
        if key not in self._index:
            self._offsets_left -= bool(key.era)
            if self._offsets_left < 0:
                raise SeveralAges
            self._index[key] = len(self._keys)
            self._keys.append(key)
        return self._index[key]

    def _place(self, key: _Key) -> Place:
        clocks, ageing = self._graph.clocks[key.state], self._ageing(key.state)
        running = self._running(key.state)
        timers = _Timers(running, key.offsets)
        at_once = 0 in timers.waits.values()  # and then nothing else has time to fire
        ways = []
        for k, clock in enumerate(clocks):
            if k in timers.waits:
                if k == timers.winner:
                    ways.append(self._after_delay(key, k, timers))
            elif clock.speed and not at_once:
                ways.append(self._at_random(key, k, running))
        staged = [k for k, clock in enumerate(clocks) if k not in ageing and clock.law.constant_rate is None]
        return Place(key.state, ways, staged, has_age=bool(running))

    def _survivors(self, key: _Key, fired: Clock, target: int) -> dict[str, int]:
        """The clocks that need the age and go on, with their positions before the jump."""
        clocks = self._graph.clocks[key.state]
        names = goes_on(fired, clocks, self._graph.clocks[target])
        return {name: k for k in self._ageing(key.state) if (name := clocks[k].name) and name in names}

    def _after_delay(self, key: _Key, position: int, timers: "_Timers") -> Way:
        clocks = self._graph.clocks[key.state]
        fired = clocks[position]
        targets = []
        for target in fired.targets:
            ages = {}
            for name, k in self._survivors(key, fired, target).items():
                age = timers.age_at_end(k) if clocks[k].speed else key.offsets[k]
                # What never happens needs no new place. That ends the periods of a calendar beside wear.
                ages[name] = age if k in timers.waits or self._may_last(clocks[k], age) else key.offsets[k]
            targets.append(self._enter(target, ages, era=None))
        delay = Fixed(float(timers.waits[position]))
        clock = _in_age(fired, key.offsets[position])._replace(law=delay, targets=tuple(targets))
        return Way(position, clock, (False,) * len(targets))

    def _may_last(self, clock: Clock, age: Offset) -> bool:
        at_start, then = clock.law.cumulative_hazard([self._graph.named[clock.name or ""], float(age)])
        return bool(then - at_start < _UNDERFLOW)

    def _at_random(self, key: _Key, position: int, running: dict[int, Clock]) -> Way:
        fired = self._graph.clocks[key.state][position]
        targets, keeps_age = [], []
        for target in fired.targets:
            survivors = self._survivors(key, fired, target)
            speeds = {name: running[k].speed for name, k in survivors.items() if k in running}
            if speeds and speeds != {own.name: own.speed for own in self._running(target).values()}:
                raise SeveralAges
            ages = {name: key.offsets[k] for name, k in survivors.items()}
            targets.append(self._enter(target, ages, era=key.era if speeds else None))
            keeps_age.append(bool(speeds))
        if position not in running:
            return Way(position, fired._replace(targets=tuple(targets)), tuple(keeps_age))
        if any(keeps_age) and not all(keeps_age) and not _can_be_split(fired):
            others = [target for target, keeps in zip(fired.targets, keeps_age, strict=True) if not keeps]
            if any(map(self._running, others)):
                raise SeveralAges
            keeps_age = [True] * len(targets)  # which does no harm where nothing reads the age
        clock = _in_age(fired, key.offsets[position])._replace(targets=tuple(targets))
        return Way(position, clock, tuple(keeps_age))


class _Timers:
    """The race between the fixed delays among the `running` clocks of a place, by their positions."""

    def __init__(self, running: dict[int, Clock], offsets: tuple[Offset, ...]) -> None:
        self._running = running
        self._offsets = offsets
        self.waits = {
            k: (_exact(clock.law.end) - offsets[k]) / _exact(clock.speed)
            for k, clock in running.items()
            if clock.probability is None and _is_fixed(clock.law)
        }
        """The age at which each would fire."""

    @cached_property
    def _tied(self) -> list[int]:
        """Those that end first."""
        first = min(self.waits, key=self.waits.__getitem__)
        lengths = {k: self._running[k].law.end / self._running[k].speed for k in self.waits}
        return [
            k
            for k, wait in self.waits.items()
            if wait - self.waits[first] <= _TIE * max(lengths[k], lengths[first])
        ]

    @cached_property
    def winner(self) -> int | None:
        """The one that can fire, unless another clock always comes before it."""
        for k, clock in self._running.items():
            if k not in self.waits:
                age = float(self.age_at_end(k))
                # Round-off would decide whether such a point mass is still to come.
                if np.any(clock.law.atoms(age * (1 + _NEAR))[0] >= age * (1 - _NEAR)):
                    raise SeveralAges
                if age > clock.law.end * (1 + _NEAR):
                    return None
        return self._tied[0]

    def age_at_end(self, position: int) -> Offset:
        """The age of a running clock when the first delay ends."""
        clock = self._running[position]
        if position in self._tied:
            return _exact(clock.law.end)
        return self._offsets[position] + _exact(clock.speed) * self.waits[self._tied[0]]


def _exact(number: float) -> Fraction:
    """The decimal that was written, so that three delays of 0.1 make 0.3."""
    return Fraction(repr(float(number)))


def _is_fixed(law: Law) -> bool:
    return not law.has_density and len(law.atoms(math.inf)[0]) == 1


def _can_be_split(clock: Clock) -> bool:
    """Whether each branch can race with its own share of the hazard."""
    return not callable(clock.shares) and not has_marks(clock.law)


def _in_age(clock: Clock, offset: Offset) -> Clock:
    return paced(aged(clock, float(offset)) if offset else clock, clock.speed)
