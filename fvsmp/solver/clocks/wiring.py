"""From a graph with named clocks to its ages, and to what each jump does with them.

Clocks that are always of the same age share one *dial*, as the unnamed transitions of a state do. A constant
rate needs none.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

from fvsmp.model.classes import closed_classes, reachable
from fvsmp.model.clock_changes import read_by_branches
from fvsmp.model.graph import Clock, Graph, goes_on
from fvsmp.piecewise import Mask
from fvsmp.solver.clocks.races import Cause, Race

NO_DIAL = -1
OUTSIDE = -1
"""The target of a jump that ends the process."""
_FAR_FASTER = 5
"""Error: beside something this much faster, a clock ends only at its youngest ages."""


class Dial(NamedTuple):
    race: Race
    names: tuple[str, ...]
    """Those of its clocks that have one."""


class Jump(NamedTuple):
    """Its flux is `weight` times that of a `cause` of a `dial`. With no dial, `weight` is its rate."""

    source: int
    target: int
    weight: float
    dial: int = NO_DIAL
    cause: int = 0
    kept: tuple[int, ...] = ()
    """The dials that go on."""
    renamed: tuple[int, ...] = ()
    """What those are in the target, if that is not the same."""

    @property
    def origins(self) -> dict[int, int]:
        """From each dial of the target that does not start anew to what it was in the source."""
        return dict(zip(self.renamed or self.kept, self.kept, strict=True))


Pool = tuple[int, ...]
"""Dials of one state that can be swapped freely. They make one axis, and the first fires for them all."""
Arrivals = tuple[tuple[int, ...], ...]
"""For each pool of a jump's target, the dials that it gets from each of the source's that gives any."""


@dataclass(frozen=True, eq=False)
class Wiring:
    dials: Sequence[Dial]
    speeds: Sequence[dict[int, float]]
    """For each state, its dials in their order, with their speeds."""
    jumps: Sequence[Sequence[Jump]]
    """Those out of each state."""
    pooled: Mapping[int, Sequence[Pool]] = field(default_factory=dict)
    """The `pools` of the states that `lumping` has made."""
    stands_for: Mapping[int, int] = field(default_factory=dict)
    """From each dial that is mixed with others there to one among them."""

    @cached_property
    def pools(self) -> list[Sequence[Pool]]:
        """The axes of each state's tensor."""
        return [self.pooled.get(state) or [(dial,) for dial in own] for state, own in enumerate(self.speeds)]

    def arrivals(self, jump: Jump) -> Arrivals:
        if not self.pooled:
            return tuple((1,) if dial in jump.kept else () for dial in self.speeds[jump.target])
        place = {dial: k for k, pool in enumerate(self.pools[jump.source]) for dial in pool}
        came_from = {dial: place[origin] for dial, origin in jump.origins.items()}
        arrivals = []
        for pool in self.pools[jump.target]:
            sources = [came_from[dial] for dial in pool if dial in came_from]
            arrivals.append(tuple(map(sources.count, sorted(set(sources)))))
        return tuple(arrivals)

    def stopped(self, states: Mask) -> "Wiring":
        """The same, with no dials in these states and no way out of them. It must not be lumped yet."""
        speeds = [{} if stops else own for stops, own in zip(states, self.speeds, strict=True)]
        jumps = [
            [] if stops else [jump._replace(kept=()) if states[jump.target] else jump for jump in own]
            for stops, own in zip(states, self.jumps, strict=True)
        ]
        return Wiring(self.dials, speeds, jumps)

    def discounted(self, rate: float) -> "Wiring":
        """The same, ended at this rate in every state."""
        if not rate:
            return self
        return replace(self, jumps=[[*own, Jump(k, OUTSIDE, rate)] for k, own in enumerate(self.jumps)])

    def without(self, jumps: Collection[Jump]) -> "Wiring":
        return replace(self, jumps=[[jump for jump in own if jump not in jumps] for own in self.jumps])

    @cached_property
    def is_kinked(self) -> bool:
        """Whether any law has a break. Its orders then converge only as a power, and unevenly."""
        return any(len(dial.race.breaks) or len(dial.race.atoms[0]) for dial in self.dials)

    def constant_rate(self, state: int) -> float:
        """The sum over the jumps that have no dial."""
        return sum(jump.weight for jump in self.jumps[state] if jump.dial == NO_DIAL)

    def paces(self, state: int) -> dict[int, float]:
        """One over the typical time of each dial in a state. NO_DIAL has the sum of the constant rates."""
        paces = {dial: speed / self.dials[dial].race.typical for dial, speed in self.speeds[state].items()}
        paces[NO_DIAL] = self.constant_rate(state)
        return paces

    @cached_property
    def may_end_young(self) -> bool:
        """Whether a dial starts to run beside a far faster one, as a spare does beside a repair.

        The orders then have noise in common, since they are accurate relative to the whole law.
        """
        paces = [self.paces(state) for state in range(len(self.speeds))]
        for jump in chain.from_iterable(self.jumps):
            if jump.target == OUTSIDE:
                continue
            running = {dial for dial, origin in jump.origins.items() if self.speeds[jump.source][origin]}
            fastest = max(paces[jump.target].values())
            for dial in self.speeds[jump.target].keys() - running:
                if 0 < _FAR_FASTER * paces[jump.target][dial] < fastest:
                    return True
        return False

    @property
    def is_discounted(self) -> bool:
        return any(jump.target == OUTSIDE for jump in self.jumps[0])

    def ends(self, starts: Iterable[int]) -> list[set[int]]:
        """The closed classes that can be reached from these states."""
        reached = set(reachable(self.successors, starts))
        return [set(members) for members in self._closed_classes if members[0] in reached]

    @cached_property
    def _closed_classes(self) -> list[list[int]]:
        return closed_classes(self.successors)

    @cached_property
    def successors(self) -> list[list[int]]:
        return [[jump.target for jump in own if jump.target != OUTSIDE] for own in self.jumps]


class _Listed(NamedTuple):
    """Where a clock is listed."""

    state: int
    position: int


def wire(graph: Graph, read: Collection[str] = ()) -> Wiring:
    """The clocks whose ages are to be `read` have a dial even if nothing depends on those."""
    dials: list[Dial] = []
    speeds: list[dict[int, float]] = [{} for _ in graph.clocks]
    causes: dict[_Listed, tuple[int, int]] = {}
    races: dict[Race, Race] = {}  # equal ones share what they have worked out
    for members in _in_step(graph, read):
        dial, first_causes = _dial(graph, members)
        dial = dial._replace(race=races.setdefault(dial.race, dial.race))
        causes |= {place: (len(dials), cause) for place, cause in first_causes.items()}
        for state, position in members[0]:
            speeds[state][len(dials)] = graph.clocks[state][position].speed
        dials.append(dial)

    def jumps_of(place: _Listed, clock: Clock) -> list[Jump]:
        dial, cause = causes.get(place, (NO_DIAL, 0))
        weight = clock.speed * ((clock.law.constant_rate or 0.0) if dial == NO_DIAL else 1.0)
        if dial != NO_DIAL and not dials[dial].race.can_end_by(cause):
            return []
        jumps = []
        for branch, target in enumerate(clock.targets):
            names = goes_on(clock, graph.clocks[place.state], graph.clocks[target])
            kept = tuple(
                own for own in speeds[place.state] if own in speeds[target] and names & set(dials[own].names)
            )
            if callable(clock.shares):
                jumps.append(Jump(place.state, target, weight, dial, cause + branch, kept))
            else:
                jumps.append(Jump(place.state, target, weight * clock.shares[branch], dial, cause, kept))
        return [jump for jump in jumps if jump.weight]

    jumps = [
        [jump for position, clock in enumerate(clocks) for jump in jumps_of(_Listed(state, position), clock)]
        for state, clocks in enumerate(graph.clocks)
    ]
    return Wiring(dials, speeds, jumps)


def _in_step(graph: Graph, read: Collection[str]) -> list[list[list[_Listed]]]:
    """For each dial and each of its clocks, where that is listed.

    Clocks are in step if they have the same speeds in the same states, and go on across the same jumps.
    """
    aged = {*read, *read_by_branches(graph)}
    places: dict[Hashable, list[_Listed]] = defaultdict(list)
    courses: dict[Hashable, list[Hashable]] = defaultdict(list)
    for state, clocks in enumerate(graph.clocks):
        lasting: dict[str | None, list[tuple[int, int]]] = defaultdict(list)
        for position, clock in enumerate(clocks):
            for target in clock.targets:
                for name in goes_on(clock, clocks, graph.clocks[target]):
                    lasting[name].append((position, target))
        for position, clock in enumerate(clocks):
            is_rate = clock.law.constant_rate and clock.probability is None and not callable(clock.shares)
            if not is_rate or clock.name in aged:
                key = clock.name or (state, position)
                places[key].append(_Listed(state, position))
                courses[key].append((state, clock.speed, *lasting[clock.name]))
    dials: dict[Hashable, list[list[_Listed]]] = defaultdict(list)
    for listed, course in zip(places.values(), courses.values(), strict=True):
        dials[tuple(course)].append(listed)
    return list(dials.values())


def _dial(graph: Graph, members: list[list[_Listed]]) -> tuple[Dial, dict[_Listed, int]]:
    """The dial of these clocks, and the cause of each transition. Branches by age have the next ones too."""
    causes: dict[Cause, int] = {}
    first_causes = {}
    bare, names = [], []
    for number, places in enumerate(members):
        listed = [graph.clocks[state][position] for state, position in places]
        for place, clock in zip(places, listed, strict=True):
            shares = clock.shares if callable(clock.shares) else None
            for branch in range(len(clock.targets) if shares else 1):
                causes.setdefault(Cause(number, shares, branch), len(causes))
            first_causes[place] = causes[Cause(number, shares)]
        breaks = tuple(sorted({age for clock in listed for age in clock.breaks}))
        may_hide = any(clock.may_hide_breaks for clock in listed)
        bare.append(
            Clock(listed[0].law, (), (), listed[0].probability, breaks=breaks, may_hide_breaks=may_hide)
        )
        names += [listed[0].name] if listed[0].name else []
    return Dial(Race(tuple(bare), tuple(causes)), tuple(names)), first_causes
