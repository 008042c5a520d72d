"""A model's graph prepared for the kernels, with what can be told of it without running it."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fvsmp import limits
from fvsmp.errors import Undefined
from fvsmp.laws import Law, fixed
from fvsmp.laws.parametric import Exponential, Weibull
from fvsmp.model.classes import closed_classes, reachable
from fvsmp.model.graph import Clock, Graph, oldest
from fvsmp.piecewise import Array, Indices, Mask
from fvsmp.simulation import tables
from fvsmp.simulation.kernels import LATE
from fvsmp.simulation.layout import CLOCK, Arrays
from fvsmp.simulation.pile import Line, Pile, Spot
from fvsmp.simulation.tails import ENDLESS, HEAVY, Loop, exponent, loops


class Process:
    """The tables cover the ages with which each state has been entered so far, and grow on demand.

    A named clock may be of any age in any state. So it has one table, for its whole life, and all that it
    tells of a state is that no stay there outlasts that life.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.size = len(graph.clocks)
        self.clocks = [_pooled(clocks) for clocks in graph.clocks]
        self.unnamed = [[clock for clock in own if clock.name is None] for own in self.clocks]
        self.laws = {clock.name: clock.law for own in self.clocks for clock in own if clock.name}
        self.lives = {
            name: tables.reach([Clock(law, (), ())], graph.named[name]) for name, law in self.laws.items()
        }
        """The age by which each named clock has fired, if it ever does."""
        self.covered = np.array([np.inf if all(map(_is_plain, own)) else 0.0 for own in self.unnamed])
        self._start_ages: dict[int, tuple[float, ...]] = {}
        for part in graph.start or ():
            ages = (*part.atom_age[:8], *(() if part.density is None else part.density.edges[-1:]))
            self._start_ages[part.state] = tuple(map(float, ages))
        self._reaches: dict[Any, float] = {}
        self._lines: dict[Any, Line] = {}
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

    def running(self, state: int) -> list[tuple[str, float]]:
        """The named clocks that age in a state, and their speeds."""
        return [(clock.name, clock.speed) for clock in self.clocks[state] if clock.name and clock.speed]

    def longest_stay(self, state: int) -> float:
        """The age by which a state has surely been left."""
        ends = [self.laws[name].end / speed * LATE for name, speed in self.running(state)]
        return min([oldest(self.unnamed[state]), *ends])

    def reach(self, state: int) -> float:
        """The age up to which the unnamed clocks of a state matter."""
        clocks = self.unnamed[state]
        entry = max(self._entries(state)) if self.covered[state] < np.inf else 0.0
        lives = [(self.lives[name], speed) for name, speed in self.running(state)]
        ends = [life / speed * LATE for life, speed in lives if life < limits.LONGEST_TIME]
        cut = min(ends, default=math.inf)
        key = tuple((clock.law, clock.probability) for clock in clocks), entry, cut
        if key not in self._reaches:
            timer = [Clock(fixed(cut), (), ())] if limits.SHORTEST_TIME < cut < limits.LONGEST_TIME else []
            self._reaches[key] = tables.reach([*clocks, *timer], entry)
        return self._reaches[key]

    def _last_age(self, state: int, clock: Clock) -> float:
        return self.lives[clock.name] if clock.name else self.reach(state)

    def _flatten(self) -> Arrays:
        lattice, named = self.graph.discrete, self.graph.named
        lines, branching = Pile(), Pile()
        targets: list[int] = []
        slots = {name: slot for slot, name in enumerate(named)}
        rows, chances = [], []
        for state, clocks in enumerate(self.clocks):
            chance = 0.0
            for number, clock in enumerate(clocks):
                power, line = _power(clock.law), Spot()
                if power is None:
                    entries = (named[clock.name],) if clock.name else self._entries(state)
                    key = clock.law, self._last_age(state, clock), entries
                    if key not in self._lines:
                        self._lines[key] = tables.hazard_line(*key, lattice)
                    line = lines.place(key, self._lines[key])
                shares = Spot()
                if callable(clock.shares):
                    place = state, number, self._last_age(state, clock)
                    if place not in self._lines:
                        self._lines[place] = tables.share_line(clock, place[-1], lattice)
                    shares = branching.place(place, self._lines[place])
                elif len(clock.targets) > 1:
                    shares = branching.place((state, number), (np.zeros(1), np.cumsum(clock.shares)))
                chance += clock.probability or 0.0
                law = line.start, line.length, *(power or (1.0, 1.0))
                branches = len(targets), len(clock.targets), shares.values, shares.start, shares.length
                pace = 1 / clock.speed if clock.speed else math.inf
                ageing = slots.get(clock.name or "", 0), clock.speed, pace
                chances.append(chance)
                form = clock.probability is not None, bool(clock.name), clock.keep_age
                rows.append((*law, *branches, *ageing, *form))
                targets += clock.targets
        return Arrays(
            np.cumsum([0, *map(len, self.clocks)], dtype=np.uint32),
            np.array(rows, CLOCK),
            np.array(chances, float),
            *lines.joined(),
            lines.guides(),
            np.array(targets, np.uint32),
            *branching.joined(),
            lattice,
        )

    @cached_property
    def slots(self) -> Indices:
        """The number of each clock's name, or −1."""
        return np.where(self.arrays.clocks["named"], self.arrays.clocks["slot"].astype(np.int64), -1)

    @cached_property
    def branches(self) -> tuple[Indices, Mask, Mask]:
        """For each branch: its source, whether it can ever be taken, and whether it keeps the age."""
        arrays = self.arrays
        counts = arrays.clocks["branches"]
        owners = np.repeat(np.arange(self.size), np.diff(arrays.first))
        possible = np.ones(len(arrays.targets), bool)
        rings = {name: not law.cumulative_hazard(self.lives[name]) <= 0 for name, law in self.laws.items()}
        for state, clocks in enumerate(self.clocks):
            last = self.longest_stay(state) if self.unnamed[state] else math.inf
            for number, clock in enumerate(clocks):
                can_win = clock.speed and rings[clock.name] if clock.name else tables.can_win(clock, last)
                if can_win and not callable(clock.shares):
                    continue
                start = arrays.clocks["branch"][arrays.first[state] + number]
                stop = start + len(clock.targets)
                possible[start:stop] = False
                if can_win:
                    cumulative = self._lines[state, number, self._last_age(state, clock)][1]
                    possible[start:stop] = np.diff(cumulative, prepend=0).any(axis=0)
        return np.repeat(owners, counts), possible, np.repeat(arrays.clocks["keeps"], counts)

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

    def fates(self) -> tuple[Indices, list[list[int]]]:
        """Where a path can end up: the states in which it may rest, and the classes in which it goes on."""
        reached = self.reached()
        closed = [members for members in closed_classes(self.successors()) if reached[members[0]]]
        classes = [members for members in closed if not self.may_stay[members].any()]
        return np.flatnonzero(reached & self.may_stay), classes

    @cached_property
    def _named_tails(self) -> dict[str, float]:
        return {name: exponent([Clock(law, (), ())], self.lives[name]) for name, law in self.laws.items()}

    @cached_property
    def _tails(self) -> Array:
        """The exponent k in P(sojourn > x) ~ x^−k, far out: 0 if the state may never be left."""
        exponents = np.array([np.inf if clocks else 0.0 for clocks in self.unnamed])
        for state, clocks in enumerate(self.unnamed):
            if self.covered[state] < np.inf and self.longest_stay(state) == math.inf:
                exponents[state] = exponent(clocks, self.reach(state))
            exponents[state] += sum(self._named_tails[name] for name, _ in self.running(state))
        return exponents

    @cached_property
    def _loops(self) -> list[Loop]:
        sources, possible, _ = self.branches
        slots = np.repeat(self.slots, self.arrays.clocks["branches"])
        jumps = sources[possible], self.arrays.targets[possible], slots[possible]
        return loops(self.graph, self._named_tails, *jumps)

    @cached_property
    def may_stay(self) -> Mask:
        """The states that a path may never leave."""
        return self._tails < ENDLESS

    def may_circle(self, among: Mask) -> Mask:
        """Those of these states that a path may go round for ever, since a named clock may never fire."""
        endless = [own.members for own in self._loops if own.exponent < ENDLESS]
        return self.mask(state for members in endless if among[members].all() for state in members)

    def endless_age(self, state: int) -> Undefined:
        """The refusal of a steady start in a state that is never left, but has an age."""
        name = self.graph.names[state]
        return Undefined(f'in the long run the age in "{name}" is infinite, so no path can start there')

    def require_variance(self, states: Mask, among: Mask | None = None) -> None:
        """Refuse to average the time in `states` if no interval would hold for its mean.

        Paths go on only while they are `among` some states, which by default are the same.
        """
        so = "has no finite variance, so the mean of a sample would have no confidence interval"
        for state in np.flatnonzero(states & ~self.may_stay & (self._tails < HEAVY)).tolist():
            raise Undefined(f'the sojourn in "{self.graph.names[state]}" {so}')
        among = states if among is None else among
        for members, name, tail in self._loops:
            if ENDLESS <= tail < HEAVY and among[members].all():
                raise Undefined(f'the wait for the clock "{name}" {so}')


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
        has_past = clock.keep_age or clock.name
        if not rate or clock.probability is not None or has_past or callable(clock.shares):
            kept.append(clock)
        else:
            targets += clock.targets
            rates += [rate * share for share in clock.shares]
    if len(clocks) - len(kept) < 2:
        return list(clocks)
    return [*kept, Clock(Exponential(sum(rates)), tuple(targets), tuple(rates))]
