"""Point masses in time, and the times at which an inflow is not smooth.

The start is a point mass, and fixed delays pass it on. These are followed exactly, apart from the
cells. Times are added as whole numbers of a small unit, so that long sums gather no round-off.
"""

import heapq
import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import Array, Indices, sums_by
from fvsmp.solver.kernels.blocks import FUZZ
from fvsmp.solver.schemes.elimination import Chain
from fvsmp.solver.spells.network import Network

_MOST_JUMPS = 1_500_000
MOST_MARKS = 600
_FEW_MARKS = 24
"""Beyond this many marks, the faint ones are left for the refinement to find."""

Delays = list[list[tuple[float, int, float]]]
"""For each node, its fixed delays in order: the age, the target node, and the probability."""


class Points(NamedTuple):
    """The point masses that enter the nodes, by node and then by time. `starts` is each node's first.

    If there are too many, the lighter and later ones are `loose` [point, (node, time, mass)], and go into
    the cells. `dropped` is the probability of those that were too light to matter.
    """

    starts: Indices
    times: Array
    masses: Array
    loose: Array
    dropped: float


def delays(network: Network) -> Delays:
    found: Delays = [[] for _ in network.spells]
    for own, spell in zip(found, network.spells, strict=True):
        if spell.outlets and not spell.rate and np.count_nonzero(spell.table.atoms):
            for outlet, atoms in zip(spell.exits, spell.table.atoms[1:], strict=False):
                where = np.flatnonzero(atoms)
                for age, mass in zip(spell.table.edges[where].tolist(), atoms[where].tolist(), strict=True):
                    branches = zip(outlet.targets, outlet.shares, strict=True)
                    own += [(age, network.node_of[target], mass * share) for target, share in branches]
            own.sort()
    return found


def staying(network: Network, fixed: Delays) -> Array:
    """For each node, the probability that its spell takes any time."""
    chances = np.ones(len(fixed))
    for node, own in enumerate(fixed):
        if own and own[0][0] == 0:
            chances[node] = max(network.spells[node].table(np.zeros(1))[0, 0], 0.0)
    return chances


def follow(network: Network, fixed: Delays, stay: Array, horizon: float, most: int = _MOST_JUMPS) -> Points:
    """The point masses up to `horizon`, as far as `most` jumps lead."""
    if not any(fixed):
        first = [mass for _, mass in sorted(network.initial.items())]
        starts = np.array([0, *accumulate(node in network.initial for node in range(len(fixed)))])
        return Points(starts, np.zeros(len(first)), np.array(first), np.empty((0, 3)), 0.0)
    shortest = min([horizon] + [age for own in fixed for age, _, _ in own if age > 1e-200 * horizon])
    unit = 2.0 ** (math.frexp(shortest)[1] - 54)
    last = int(horizon * (1 + FUZZ) / unit)
    later = [[(max(int(a / unit), 1), to, p) for a, to, p in own if 0 < a <= 2 * horizon] for own in fixed]
    instant = _instant_chain(fixed, stay)
    pending, heap = {0: dict(network.initial)}, [0]
    entered: list[list[float]] = [[] for _ in fixed]
    loose: list[tuple[int, float, float]] = []
    jumps, dropped, followed, floor = 0, 0.0, 1.0, network.precision.floor
    while heap and jumps < most:
        now = heapq.heappop(heap)
        arrivals = pending.pop(now)
        while heap and (heap[0] - now) << 51 <= now:  # 0.1 + 0.2 is 0.3
            for node, mass in pending.pop(heapq.heappop(heap)).items():
                arrivals[node] = arrivals.get(node, 0.0) + mass
        if instant:
            jumps += 10 + len(fixed) // 20
            visits = instant.visits(sums_by(list(arrivals), list(arrivals.values()), len(fixed)))
            arrivals = dict(zip(np.flatnonzero(visits).tolist(), visits[visits != 0].tolist(), strict=True))
        for node, mass in arrivals.items():
            if abs(mass) < floor and now > 0:
                dropped += abs(mass)
                continue
            if 2 * jumps > most and abs(mass) * (most - jumps) < followed * len(later[node]):
                loose.append((node, now * unit, mass))  # what remains of the work is kept for heavier ones
                continue
            followed += abs(mass)
            entered[node] += (now * unit, mass)
            jumps += 2 + len(later[node])
            for age, target, chance in later[node]:
                if (then := now + age) > last:
                    break
                if then not in pending:
                    pending[then] = {}
                    heapq.heappush(heap, then)
                pending[then][target] = pending[then].get(target, 0.0) + mass * chance
    loose += [(node, time * unit, mass) for time, own in pending.items() for node, mass in own.items()]
    times, masses = (np.array([value for own in entered for value in own[k::2]]) for k in (0, 1))
    starts = np.array([0, *accumulate(len(own) // 2 for own in entered)])
    return Points(starts, times, masses, np.array(loose).reshape(-1, 3), dropped)


def _instant_chain(fixed: Delays, stay: Array) -> Chain | None:
    """The jumps that take no time."""
    jumps = [
        (node, target, chance) for node, own in enumerate(fixed) for age, target, chance in own if age == 0
    ]
    if not jumps:
        return None
    sources, targets, chances = map(np.array, zip(*jumps, strict=True))
    return Chain(sources, targets, chances, stay)


def kinks(network: Network) -> list[tuple[float, ...]]:
    """For each node, the ages at which its exit density is not smooth."""
    return [(0.0,) if spell.rate else spell.marks for spell in network.spells]


def marks(
    network: Network, fixed: Delays, ages: list[tuple[float, ...]], points: Points, horizon: float
) -> Array:
    """The times at which an inflow jumps or has a kink, the weightiest first.

    A point mass meets the `ages` at which a density has a kink. A fixed delay moves such a time unchanged,
    and a further density smooths it by one order, which counts as a factor of 1000 in its weight.
    """
    if len(points.times) == len(network.initial) and not any(fixed) and all(len(own) < 2 for own in ages):
        return np.empty(0)
    owners = np.repeat(np.arange(len(network)), np.diff(points.starts))
    heaviest = np.argsort(-np.abs(points.masses), kind="stable")[: 4 * MOST_MARKS]
    heap = [(-abs(points.masses[k]), points.times[k], int(owners[k]), True) for k in heaviest]
    heapq.heapify(heap)
    seen: set[tuple[float, int]] = set()
    found: dict[float, float] = {}
    for _ in range(40 * MOST_MARKS):
        if not heap or len(found) >= MOST_MARKS or len(heap) > 200 * MOST_MARKS:
            break
        weight, time, node, point = heapq.heappop(heap)
        if len(found) >= _FEW_MARKS and -weight < 1e4 * network.precision.relative:
            break
        if not point:
            key = float(f"{time:.12e}")
            if (key, node) in seen:
                continue
            seen.add((key, node))
            found.setdefault(key, time)
        targets = set(network.successors[node])
        later = [(age, target, 1.0 if point else 1e-3) for age in set(ages[node]) for target in targets]
        for age, target, share in later if point else later + fixed[node]:
            if time + age < horizon and -weight * abs(share) > 1e-11:
                heapq.heappush(heap, (weight * abs(share), time + age, target, False))
    return np.array([time for time in found.values() if time > 0])
