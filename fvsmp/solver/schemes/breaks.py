"""The times at which an inflow jumps or has a kink, so that the cells can be cut there from the outset.

A point mass meets the ages at which a spell's density has a break. A fixed delay moves such a time on
unchanged, and a further density smooths it by one order. Refinement finds whatever is missed here.
"""

import heapq
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import TINY
from fvsmp.piecewise import Array
from fvsmp.solver.schemes.atoms import Delay, Delays, PointMasses
from fvsmp.solver.spells.network import Network

_MOST_BREAKS = 600
_MOST_SEEDS = 4 * _MOST_BREAKS
_MOST_STEPS = 40 * _MOST_BREAKS
_MOST_WAITING = 200 * _MOST_BREAKS
"""Cost: the size of the search."""
FEW_BREAKS, _FAINT = 24, 1e4
"""Cost: beyond so many breaks, those that weigh less than this times the tables' precision are left out."""
_SMOOTHING = 1e-3
"""Cost: the factor in a break's weight for each order by which it is smoothed."""
_WEIGHTLESS = 1e-11
"""Cost: a lighter break is not followed."""


class _Event(NamedTuple):
    """A point mass or a break in the inflow of a node. Events sort with the weightiest first."""

    negative_weight: float
    time: float
    node: int
    is_point_mass: bool


def break_ages(network: Network) -> list[tuple[float, ...]]:
    """For each node, the ages at which its exit density is not smooth."""
    return [(0.0,) if spell.rate else spell.breaks for spell in network.spells]


def break_times(
    network: Network, delays: Delays, ages: list[tuple[float, ...]], points: PointMasses, horizon: float
) -> Array:
    """The weightiest first."""
    _, times, masses = points.followed
    if len(times) == len(network.initial) and not any(delays) and all(len(own) < 2 for own in ages):
        return np.empty(0)
    nodes = points.nodes
    in_node = np.full(len(delays), TINY)
    np.maximum.at(in_node, nodes, np.abs(masses))
    weights = np.abs(masses) / in_node[nodes]  # a rare node may be all that is asked about
    heaviest = np.argsort(-weights, kind="stable")[:_MOST_SEEDS]
    heap = [_Event(-weights[k], times[k], int(nodes[k]), is_point_mass=True) for k in heaviest]
    heapq.heapify(heap)
    seen: set[tuple[float, int]] = set()
    found: dict[float, float] = {}
    for _ in range(_MOST_STEPS):
        if not heap or len(found) >= _MOST_BREAKS or len(heap) > _MOST_WAITING:
            break
        event = heapq.heappop(heap)
        weight = -event.negative_weight
        if len(found) >= FEW_BREAKS and weight < _FAINT * network.precision.relative:
            break
        if not event.is_point_mass:
            rounded = float(f"{event.time:.12e}")
            if (rounded, event.node) in seen:
                continue
            seen.add((rounded, event.node))
            found.setdefault(rounded, event.time)
        targets = set(network.successors[event.node])
        share = 1.0 if event.is_point_mass else _SMOOTHING
        onward = [Delay(age, target, share) for age in set(ages[event.node]) for target in targets]
        if not event.is_point_mass:
            onward += delays[event.node]
        for age, target, share in onward:
            if event.time + age < horizon and weight * abs(share) > _WEIGHTLESS:
                heapq.heappush(heap, _Event(-weight * abs(share), event.time + age, target, False))
    return np.array([time for time in found.values() if time > 0])
