"""What one axis must hold exactly: the sums of its fixed delays, and the places where inflows have kinks."""

from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import Array, Mask
from fvsmp.solver.schemes import atoms as points
from fvsmp.solver.spells.network import Network

SAME = 5e-12
"""Two sums of delays this close, relative to their size, are the same."""
_MOST_JUMPS = 200_000
_MOST_MARKS = 120
_PASSED = 0.999
"""Below 1, so that a class that lies wholly on the other axis is no endless loop."""


class Landmarks(NamedTuple):
    atoms: Array
    """The times that can carry a point mass, in order. The first is 0."""
    marks: Array


def landmarks(network: Network, own: Mask, blurred: Mask, end: float, most: int) -> Landmarks:
    """Those of the axis along which the nodes `own` move, with at most `most` atoms up to `end`.

    Seen from this axis, the other nodes take no time. The delays of `blurred` nodes count as a density.
    """
    spells, timed = network.spells, own & ~blurred
    delays = [found if mine else [] for found, mine in zip(points.delays(network), timed, strict=True)]
    kinks = [ages if mine else () for ages, mine in zip(points.kinks(network), timed, strict=True)]
    if end == 0 or not (any(delays) or any(len(ages) > 1 for ages in kinks)):
        return Landmarks(np.zeros(1), np.empty(0))
    staying = points.staying(network, delays)
    for node in np.flatnonzero(~own).tolist():
        table = spells[node].table
        chances = np.abs(table.rows(slice(1, 1 + len(spells[node].exits))).totals())
        branches = [
            (network.node_of[target], chance * abs(share))
            for outlet, chance in zip(spells[node].exits, chances.tolist(), strict=True)
            for target, share in zip(outlet.targets, outlet.shares, strict=True)
        ]
        scale = _PASSED / max(sum(chance for _, chance in branches), 1.0)
        delays[node] = [(0.0, target, scale * chance) for target, chance in branches if chance]
        staying[node] = 1 - sum(chance for _, _, chance in delays[node])
    found = points.follow(network, delays, staying, end * (1 + SAME), _MOST_JUMPS)
    times = np.concatenate(((0.0,), found.times, found.loose[:, 1]))
    masses = np.concatenate(((np.inf,), found.masses, found.loose[:, 2]))
    times, masses = merged_points(times, np.abs(masses))
    heaviest = np.sort(np.argsort(-masses, kind="stable")[:most])
    return Landmarks(times[heaviest], points.marks(network, delays, kinks, found, end)[:_MOST_MARKS])


def merged_points(times: Array, masses: Array) -> tuple[Array, Array]:
    """Point masses in the order of time, with those at the same time added up."""
    order = np.argsort(times, kind="stable")
    firsts = np.flatnonzero(np.diff(times[order], prepend=-1.0) > SAME * times[order])
    return times[order][firsts], np.add.reduceat(masses[order], firsts) if len(times) else masses
