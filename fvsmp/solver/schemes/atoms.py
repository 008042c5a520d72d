"""Point masses in time. The start is one, and fixed delays pass it on.

These are followed exactly, apart from the cells. Times are added as whole numbers of a small unit, so that
long sums gather no round-off. If that unit can be a step which all delays share, the sums are few, however
many paths lead to each.
"""

import heapq
import math
from functools import cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import BRIEF, SAME_TIME
from fvsmp.piecewise import Array, Indices, sums_by
from fvsmp.solver.kernels.lattice import StepDelays, hand_on
from fvsmp.solver.kernels.layout import PointEntries
from fvsmp.solver.schemes.common_step import common_step
from fvsmp.solver.schemes.jump_chain import JumpChain
from fvsmp.solver.spells.network import Network

_MOST_JUMPS = 1_500_000
"""Cost: the work of following point masses, in jumps. What is left goes into the cells and the error."""
_FEW_JUMPS = 20_000
"""Cost: if more are needed, the delays' common step is looked for."""
_MOST_STEPS, _MOST_STEP_JUMPS, _SLICE = 1e7, 2e9, 1e8
"""Cost: with such a step: nodes × steps, delays × steps, and how many of those are taken before Ctrl-C."""
_INSTANT_WORK, _NODES_PER_JUMP = 10, 20
"""Cost: solving for the jumps that take no time costs this much, and one more for so many nodes."""
_UNIT_BITS = 54
"""Error: the unit of time lies this many bits below the shortest delay, so that every delay is exact."""
_SAME_BITS = 51
"""Error: sums of delays that agree in this many bits are the same. So 0.1 + 0.2 is 0.3."""


class Delay(NamedTuple):
    """A point mass in a spell's exits."""

    age: float
    target: int
    probability: float


Delays = list[list[Delay]]
"""For each node, in the order of their ages."""


class Spilled(NamedTuple):
    """The lighter and later point masses, if there are too many to follow."""

    nodes: Indices
    times: Array
    masses: Array


class PointMasses(NamedTuple):
    followed: PointEntries
    spilled: Spilled = Spilled(np.empty(0, np.int64), np.empty(0), np.empty(0))
    dropped: float = 0.0
    """The probability of those that were too light to matter."""

    @property
    def nodes(self) -> Indices:
        """The node that each of the `followed` enters."""
        starts = self.followed.starts
        return np.arange(len(starts) - 1).repeat(starts[1:] - starts[:-1])


def delays_of(network: Network) -> Delays:
    delays: Delays = [[] for _ in network.spells]
    for own, spell in zip(delays, network.spells, strict=True):
        if spell.rate or not spell.outlets or not np.count_nonzero(spell.table.atoms):
            continue
        for outlet, atoms in zip(spell.exits, spell.table.atoms[spell.exit_rows], strict=True):
            panels = np.flatnonzero(atoms)
            branches = [
                (network.node_of[to], share) for to, share in zip(outlet.targets, outlet.shares, strict=True)
            ]
            for age, mass in zip(spell.table.edges[panels].tolist(), atoms[panels].tolist(), strict=True):
                own += [Delay(age, node, mass * share) for node, share in branches]
        own.sort()
    return delays


def staying(network: Network, delays: Delays) -> Array:
    """For each node, the probability that its spell takes any time."""
    chances = np.ones(len(delays))
    for node, own in enumerate(delays):
        if own and own[0].age == 0:
            survival = network.spells[node].table(np.zeros(1))[0, 0]
            chances[node] = max(survival, 0.0)
    return chances


def point_masses(
    network: Network, delays: Delays, stay: Array, horizon: float, most_jumps: int = _MOST_JUMPS
) -> PointMasses:
    """Those up to `horizon`. `stay` is the probability that each node's spell takes any time."""
    if any(delays):
        few = _Follower(network, delays, stay, horizon, min(most_jumps, _FEW_JUMPS)).follow()
        if not len(few.spilled.masses):
            return few
        on_steps = _on_common_steps(network, delays, stay, horizon)
        return on_steps or _Follower(network, delays, stay, horizon, most_jumps).follow()
    masses = [mass for _, mass in sorted(network.initial.items())]
    starts = np.array([0, *accumulate(node in network.initial for node in range(len(delays)))])
    return PointMasses(PointEntries(starts, np.zeros(len(masses)), np.array(masses)))


def _on_common_steps(network: Network, delays: Delays, stay: Array, horizon: float) -> PointMasses | None:
    """All point masses, if the delays share a step that is not too short."""
    count, instant = len(delays), _instant_chain(delays, stay)

    @cache
    def entries(node: int) -> list[tuple[int, float]]:
        """The nodes that an arrival in this one enters at once, and how often."""
        if instant is None:
            return [(node, 1.0)]
        visits = instant.visits(sums_by([node], [1.0], count))
        return [(other, visits[other]) for other in np.flatnonzero(visits).tolist()]

    later = [
        (node, age, entered, chance * visits)
        for node, own in enumerate(delays)
        for age, target, chance in own
        if 0 < age <= horizon * (1 + SAME_TIME)
        for entered, visits in entries(target)
    ]
    nodes, ages, targets, chances = np.array(later).reshape(-1, 4).T
    step = common_step(ages, least=horizon * max(count / _MOST_STEPS, len(later) / _MOST_STEP_JUMPS))
    if step is None:
        return None

    steps = int(horizon * (1 + SAME_TIME) / step) + 1
    masses = np.zeros((count, steps))
    for node, mass in network.initial.items():
        for entered, visits in entries(node):
            masses[entered, 0] += mass * visits
    in_steps = StepDelays(
        starts=nodes.searchsorted(np.arange(count + 1)),
        steps=np.round(ages / step).astype(np.int64),
        targets=targets.astype(np.int64),
        chances=chances.copy(),
    )
    stride = 1 + int(_SLICE / len(later))
    dropped = sum(
        hand_on(in_steps, network.precision.floor, masses, start, min(start + stride, steps))
        for start in range(0, steps, stride)
    )
    node_of, step_of = masses.nonzero()
    starts = node_of.searchsorted(np.arange(count + 1))
    return PointMasses(PointEntries(starts, step * step_of, masses[node_of, step_of]), dropped=dropped)


class _Follower:
    """Takes the arrivals in the order of time. Times are counted in ticks of `unit`."""

    def __init__(
        self, network: Network, delays: Delays, stay: Array, horizon: float, most_jumps: int
    ) -> None:
        self._floor = network.precision.floor
        self._most_jumps = most_jumps
        shortest = min([horizon] + [age for own in delays for age, _, _ in own if age > BRIEF * horizon])
        _, exponent = math.frexp(shortest)
        self._unit = 2.0 ** (exponent - _UNIT_BITS)
        self._last = int(horizon * (1 + SAME_TIME) / self._unit)
        self._later = [
            [
                (max(int(age / self._unit), 1), target, chance)
                for age, target, chance in own
                if 0 < age <= 2 * horizon
            ]
            for own in delays
        ]
        self._instant = _instant_chain(delays, stay)
        self._pending = {0: dict(network.initial)}
        """For each tick, the mass that arrives in each node."""
        self._ticks = [0]
        self._jumps = 0

    def follow(self) -> PointMasses:
        times: list[list[float]] = [[] for _ in self._later]
        masses: list[list[float]] = [[] for _ in self._later]
        spilled: list[tuple[int, float, float]] = []
        dropped, followed = 0.0, 1.0
        while self._ticks and self._jumps < self._most_jumps:
            now = self._ticks[0]
            for node, mass in self._next_arrivals().items():
                jumps_left = self._most_jumps - self._jumps
                if abs(mass) < self._floor and now > 0:
                    dropped += abs(mass)
                elif self._jumps > jumps_left and abs(mass) * jumps_left < followed * len(self._later[node]):
                    spilled.append((node, now * self._unit, mass))  # the work is kept for heavier ones
                else:
                    followed += abs(mass)
                    times[node].append(now * self._unit)
                    masses[node].append(mass)
                    self._pass_on(now, node, mass)
        for tick, arrivals in self._pending.items():
            spilled += [(node, tick * self._unit, mass) for node, mass in arrivals.items()]
        spilled_nodes, spilled_times, spilled_masses = np.array(spilled).reshape(-1, 3).T
        starts = np.array([0, *accumulate(map(len, times))])
        return PointMasses(
            PointEntries(starts, np.concatenate(times), np.concatenate(masses)),
            Spilled(spilled_nodes.astype(np.int64), spilled_times, spilled_masses),
            dropped,
        )

    def _next_arrivals(self) -> dict[int, float]:
        """All that enters each node at the next tick, also by jumps that take no time."""
        now = heapq.heappop(self._ticks)
        arrivals = self._pending.pop(now)
        while self._ticks and (self._ticks[0] - now) << _SAME_BITS <= now:
            for node, mass in self._pending.pop(heapq.heappop(self._ticks)).items():
                arrivals[node] = arrivals.get(node, 0.0) + mass
        if self._instant is None:
            return arrivals
        count = len(self._later)
        self._jumps += _INSTANT_WORK + count // _NODES_PER_JUMP
        visits = self._instant.visits(sums_by(list(arrivals), list(arrivals.values()), count))
        return dict(zip(np.flatnonzero(visits).tolist(), visits[visits != 0].tolist(), strict=True))

    def _pass_on(self, now: int, node: int, mass: float) -> None:
        pending = self._pending
        self._jumps += 2 + len(self._later[node])
        for ticks, target, chance in self._later[node]:
            then = now + ticks
            if then > self._last:
                break
            if then not in pending:
                pending[then] = {}
                heapq.heappush(self._ticks, then)
            arrivals = pending[then]
            arrivals[target] = arrivals.get(target, 0.0) + mass * chance


def _instant_chain(delays: Delays, stay: Array) -> JumpChain | None:
    """The jumps that take no time, if there are any."""
    instant = [(node, delay) for node, own in enumerate(delays) for delay in own if delay.age == 0]
    if not instant:
        return None
    sources = np.array([node for node, _ in instant])
    targets = np.array([delay.target for _, delay in instant])
    return JumpChain(sources, targets, np.array([delay.probability for _, delay in instant]), stay)
