"""Equal units need only be counted: states that differ only in which unit is which become one.

States and their dials get *colours*. At first these tell only what a query earns in a state, and the axis and
the speed of a dial. Then a colour is split for as long as its members differ in their jumps: the weight, the
colour that fires, that of the target, and what becomes of each other dial.

At the end, the dials of one colour must also share their fate at every jump. Then two states of one colour
behave alike, however their dials are matched by colour. So one stands for both, and its dials of one colour
are a pool. At any order, the query has the same values as before.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from fvsmp.engine import Query
from fvsmp.model.classes import components
from fvsmp.solver.clocks.wiring import NO_DIAL, Jump, Pool, Wiring

_MOST_VISITS = 200_000
"""Cost: the jumps times the rounds of splitting. They take a second or two."""
_NO_COLOUR = -1
"""That of a dial which is dropped, and of a constant rate."""

_Key = TypeVar("_Key", bound=Hashable)


class LumpedWiring(NamedTuple):
    """The `wiring` has the same numbers for its states, but uses only those that are a `representative`."""

    wiring: Wiring
    representative: Mapping[int, int]


def lumped(wiring: Wiring, states: Sequence[int], kinds: Sequence[int], query: Query) -> LumpedWiring | None:
    """For the `states` that can be reached. Dials of one of the `kinds` have the same axes.

    It is None where no two equal dials run together, and where a jump would reorder the axes of its face.
    """
    by_state = (wiring.speeds[state] for state in states)
    if all(len({kinds[dial] for dial in dials}) == len(dials) for dials in by_state):
        return None
    jumps = [jump for state in states for jump in wiring.jumps[state]]
    colours = _Colours(wiring, states, kinds, query, jumps)
    if not colours.settle():
        return None
    lumping = colours.lumping()
    representative = lumping.representative
    joined = [(representative[jump.source], representative[jump.target]) for jump in jumps]
    keeps_gains = _gains(query, joined) == colours.gains
    return lumping if keeps_gains and _keeps_order(lumping.wiring) else None


def _gains(query: Query, pairs: Sequence[tuple[int, int]]) -> list[float]:
    """What a query earns on jumps (source, target)."""
    if query.jumps is None or not pairs:
        return [0.0] * len(pairs)
    return query.jumps(*np.array(pairs).T).tolist()


def _numbered(traits: Mapping[_Key, Hashable]) -> dict[_Key, int]:
    numbers: dict[Hashable, int] = {}
    return {key: numbers.setdefault(own, len(numbers)) for key, own in traits.items()}


class _Colours:
    """Those of some states, and of each (state, dial)."""

    def __init__(
        self, wiring: Wiring, states: Sequence[int], kinds: Sequence[int], query: Query, jumps: Sequence[Jump]
    ) -> None:
        self._wiring, self._kinds, self._jumps = wiring, kinds, jumps
        self.gains = _gains(query, [(jump.source, jump.target) for jump in jumps])
        given = [own.tolist() for own in (query.states, query.outputs) if own is not None]
        self._of_state = _numbered({state: tuple(own[state] for own in given) for state in states})
        places = [(state, dial) for state in states for dial in wiring.speeds[state]]
        self._of_dial = _numbered(
            {(own, dial): (kinds[dial], wiring.speeds[own][dial]) for own, dial in places}
        )
        self._kind_sizes = Counter(kinds)

    def settle(self) -> bool:
        """Split them to the end, and tell whether anything can then be lumped."""
        counts = 0, 0
        for _ in range(_MOST_VISITS // max(len(self._jumps), 1)):
            self._split()
            before, counts = counts, (len(set(self._of_state.values())), len(set(self._of_dial.values())))
            if counts[1] == len(self._of_dial):
                return False
            if counts == before:
                return all(map(self._treats_colours_alike, self._jumps))
        return False

    def _fates(self, jump: Jump) -> Iterator[tuple[int, int]]:
        """Each dial but the one that fires, with its colour in the target."""
        for dial in self._wiring.speeds[jump.source]:
            if dial != jump.dial:
                yield dial, self._of_dial[jump.target, dial] if dial in jump.kept else _NO_COLOUR

    def _changes(self, jump: Jump) -> list[tuple[int, int]]:
        """The colours of those dials, before and after."""
        return sorted((self._of_dial[jump.source, dial], fate) for dial, fate in self._fates(jump))

    def _treats_colours_alike(self, jump: Jump) -> bool:
        changes = self._changes(jump)
        return len(set(changes)) == len(dict(changes))

    def _split(self) -> None:
        courses: dict[Hashable, int] = {}
        of_state: dict[int, list[int]] = defaultdict(list)
        of_dial: dict[tuple[int, int], list[tuple[int, bool, int]]] = defaultdict(list)
        for jump, gain in zip(self._jumps, self.gains, strict=True):
            fired = self._of_dial.get((jump.source, jump.dial), _NO_COLOUR)
            traits = jump.weight, gain, fired, jump.cause, self._of_state[jump.target], *self._changes(jump)
            course = courses.setdefault(traits, len(courses))
            of_state[jump.source].append(course)
            of_dial[jump.source, jump.dial].append((course, True, _NO_COLOUR))
            for dial, fate in self._fates(jump):
                of_dial[jump.source, dial].append((course, False, fate))

        def of_a_state(state: int) -> Hashable:
            dials = sorted(self._of_dial[state, dial] for dial in self._wiring.speeds[state])
            return self._of_state[state], tuple(dials), *sorted(of_state[state])

        def of_a_dial(state: int, dial: int) -> Hashable:
            return self._of_dial[state, dial], self._of_state[state], *sorted(of_dial[state, dial])

        self._of_state = _numbered({state: of_a_state(state) for state in self._of_state})
        self._of_dial = _numbered({place: of_a_dial(*place) for place in self._of_dial})

    def lumping(self) -> LumpedWiring:
        firsts: dict[int, int] = {}
        representative = {state: firsts.setdefault(own, state) for state, own in self._of_state.items()}
        pools = {state: self._pools(state) for state in firsts.values()}
        speeds: list[dict[int, float]] = [{} for _ in self._wiring.speeds]
        jumps: list[list[Jump]] = [[] for _ in self._wiring.speeds]
        for state, own in pools.items():
            speeds[state] = self._wiring.speeds[state]
            firing = {NO_DIAL: 1} | {pool[0]: len(pool) for pool in own.values()}
            for jump in self._wiring.jumps[state]:
                if jump.dial in firing:
                    target = representative[jump.target]
                    free = {colour: iter(pool) for colour, pool in pools[target].items()}
                    renamed = tuple(next(free[self._of_dial[jump.target, dial]]) for dial in jump.kept)
                    weight = firing[jump.dial] * jump.weight
                    jumps[state].append(jump._replace(target=target, weight=weight, renamed=renamed))
        pooled = {state: list(own.values()) for state, own in pools.items()}
        return LumpedWiring(Wiring(self._wiring.dials, speeds, jumps, pooled, self._mixed()), representative)

    def _pools(self, state: int) -> dict[int, Pool]:
        """By colour. The commonest kinds come first, since the kernels are slowest on the last axis."""
        speeds, kinds, sizes = self._wiring.speeds[state], self._kinds, self._kind_sizes
        pools: dict[int, Pool] = defaultdict(tuple)
        for dial in sorted(speeds, key=lambda own: (-sizes[kinds[own]], kinds[own], -speeds[own])):
            pools[self._of_dial[state, dial]] += (dial,)
        return pools

    def _mixed(self) -> dict[int, int]:
        """From each dial to one of those that share a colour with it, or with any of those."""
        neighbours: list[list[int]] = [[] for _ in self._wiring.dials]
        firsts: dict[int, int] = {}
        for (_, dial), colour in self._of_dial.items():
            first = firsts.setdefault(colour, dial)
            neighbours[dial].append(first)
            neighbours[first].append(dial)
        return {dial: members[0] for members in components(neighbours) for dial in members}


def _keeps_order(wiring: Wiring) -> bool:
    """Whether the pools that go on are in the same order after each jump."""
    for state, own in wiring.pooled.items():
        for jump in wiring.jumps[state]:
            place = {dial: k for k, pool in enumerate(wiring.pools[jump.target]) for dial in pool}
            ends_at = {origin: place[dial] for dial, origin in jump.origins.items()}
            places = [ends_at[dial] for pool in own for dial in pool if dial in ends_at]
            if places != sorted(places):
                return False
    return True
