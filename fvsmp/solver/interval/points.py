"""What one axis must hold exactly: the sums of its fixed delays, and the breaks of its inflows."""

import math
from typing import NamedTuple

import numpy as np

from fvsmp.piecewise import Array, Mask
from fvsmp.solver.schemes.atoms import Delay, delays_of, point_masses, staying
from fvsmp.solver.schemes.breaks import break_ages, break_times
from fvsmp.solver.schemes.common_step import common_step
from fvsmp.solver.spells.network import Network

SAME = 5e-12
"""Error: two sums of delays this close, relative to their size, are the same."""
_MOST_JUMPS, _MOST_BREAKS = 200_000, 120
"""Cost: a point mass that is not found spills into the cells and the error, and refinement finds a break."""
_PASSED = 0.999
"""Range: below 1, so that a class that lies wholly on the other axis is no endless loop."""


class AxisPoints(NamedTuple):
    atoms: Array
    """The times that can carry a point mass, in order. The first is 0."""
    breaks: Array
    step: float = 0.0
    """If all that moves along the axis does so in steps, their length. It then needs no more."""

    @classmethod
    def in_steps(cls, step: float) -> "AxisPoints":
        return cls(np.empty(0), np.empty(0), step)


def axis_points(network: Network, own: Mask, interpolated: Mask, end: float, most_atoms: int) -> AxisPoints:
    """Those up to `end` of the axis along which the nodes `own` move.

    Seen from this axis, the other nodes take no time. The delays of `interpolated` nodes count as a density.
    """
    timed = own & ~interpolated
    delays = [found if is_timed else [] for found, is_timed in zip(delays_of(network), timed, strict=True)]
    ages = [found if is_timed else () for found, is_timed in zip(break_ages(network), timed, strict=True)]
    if end == 0 or not (any(delays) or any(len(found) > 1 for found in ages)):
        return AxisPoints(np.zeros(1), np.empty(0))
    stay = staying(network, delays)
    for node in np.flatnonzero(~own).tolist():
        delays[node] = _at_once(network, node)
        stay[node] = 1 - sum(delay.probability for delay in delays[node])
    points = point_masses(network, delays, stay, end * (1 + SAME), _MOST_JUMPS)
    times = np.concatenate(((0.0,), points.followed.times, points.spilled.times))
    masses = np.concatenate(((np.inf,), points.followed.masses, points.spilled.masses))
    times, masses = merged_points(times, np.abs(masses))
    heaviest = np.sort(np.argsort(-masses, kind="stable")[:most_atoms])
    return AxisPoints(times[heaviest], break_times(network, delays, ages, points, end)[:_MOST_BREAKS])


def step_of(network: Network, own: Mask, end: float, most_work: float) -> float | None:
    """The common step of the nodes `own`, if they have only fixed delays.

    Each step up to `end` meets every step of the longest delay, and that may make only `most_work` pairs.
    """
    spells = [spell for spell, is_own in zip(network.spells, own, strict=True) if is_own]
    if any(spell.table.coef[spell.exit_rows].any() for spell in spells):
        return None
    delays = [
        delay for found, is_own in zip(delays_of(network), own, strict=True) if is_own for delay in found
    ]
    ages = np.unique([delay.age for delay in delays if delay.age > 0])
    return common_step(ages, least=math.sqrt(end * min(ages[-1], end) / most_work))


def _at_once(network: Network, node: int) -> list[Delay]:
    """The exits of a node, as if they took no time."""
    spell = network.spells[node]
    chances = np.abs(spell.table.rows(spell.exit_rows).totals()).tolist()
    branches = [
        (network.node_of[target], chance * abs(share))
        for outlet, chance in zip(spell.exits, chances, strict=True)
        for target, share in zip(outlet.targets, outlet.shares, strict=True)
    ]
    scale = _PASSED / max(sum(chance for _, chance in branches), 1.0)
    return [Delay(0.0, target, scale * chance) for target, chance in branches if chance]


def merged_points(times: Array, masses: Array) -> tuple[Array, Array]:
    """Point masses in the order of time, with those at the same time added up."""
    if not len(times):
        return times, masses
    order = np.argsort(times, kind="stable")
    times, masses = times[order], masses[order]
    firsts = np.flatnonzero(np.diff(times, prepend=-1.0) > SAME * times)
    return times[firsts], np.add.reduceat(masses, firsts)
