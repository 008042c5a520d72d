"""The cells in which densities over named clocks are given, and sums of probability in them."""

from collections.abc import Iterator, Sequence
from itertools import chain, combinations
from typing import Any, NamedTuple

import numpy as np

from fvsmp.model.graph import Clock, Graph
from fvsmp.piecewise import Array, Indices
from fvsmp.solver.densities.snapshots import Marginal

_EQUAL_CELLS, _TAIL_CELLS, _JOINED = 200, 12, 4
"""Cost: the cells of one clock, as a history has them, and how many of them make one beside another clock."""
_USUAL, _OLDEST = 11.5, 25.0
"""Cost: the cumulative hazards at which the equal cells and the others end."""
_FARTHEST, _STEPS = 1e9, 32
"""Cost: no cell lies beyond this many typical ages. An end is placed to one of so many steps of an octave."""
_APART = 2.0
"""Error: two marginals that differ by this many times their errors cannot both be right."""
_SAME_AGE = 1e-9
"""Range: ages that differ by this share are the same."""


class ClockCells(NamedTuple):
    """Those of one clock. The last of them takes all older ages."""

    edges: Array
    first_age: float
    first_speed: float
    """Its age and speed at the start. It has a point mass for as long as it has kept that speed."""

    @property
    def joint_edges(self) -> Array:
        return self.edges[::_JOINED]

    def age_since_start(self, times: Array) -> Array:
        return self.first_age + self.first_speed * times

    def is_since_start(self, ages: Array, times: Array) -> Array:
        return np.abs(ages - self.age_since_start(times)) <= _SAME_AGE * ages

    def cell_of(self, ages: Array) -> Indices:
        return self.edges[1:-1].searchsorted(ages, "right")

    def joint_cell_of(self, ages: Array) -> Indices:
        return self.cell_of(ages) // _JOINED


def joined(by_cell: Array) -> Array:
    """From values [cell, ...] to their sums over the cells that a clock has beside another."""
    return by_cell.reshape(-1, _JOINED, *by_cell.shape[1:]).sum(axis=1)


def clock_cells(graph: Graph, latest: float) -> dict[str, ClockCells]:
    """Equal cells over the usual ages of each clock up to this time, then wider ones for the tail."""
    listed: dict[str, list[Clock]] = {}
    for clock in chain.from_iterable(graph.clocks):
        if clock.name:
            listed.setdefault(clock.name, []).append(clock)
    starting = [clock for part in graph.start or () for clock in graph.clocks[part.state]]
    cells = {}
    for name, clocks in listed.items():
        age, law = graph.named[name], clocks[0].law
        reach = age + latest * max(clock.speed for clock in clocks) if graph.start else np.inf
        usual, oldest = (_age_after(clocks[0], age, gain, reach) or law.typical for gain in (_USUAL, _OLDEST))
        edges = np.linspace(0, usual, _EQUAL_CELLS + 1)
        if oldest > usual * (1 + _SAME_AGE):
            edges = np.append(edges, np.geomspace(usual, oldest, _TAIL_CELLS + 1)[1:])
        speed = next((clock.speed for clock in starting if clock.name == name), np.nan)
        cells[name] = ClockCells(edges, age, speed)
    return cells


def _age_after(clock: Clock, age: float, gain: float, reach: float) -> float:
    """About the age by which the cumulative hazard has gained so much, or else the `reach`."""
    law = clock.law
    reach = min(reach, law.end, age + _FARTHEST * law.typical)
    level, older = law.cumulative_hazard(age) + gain, age + law.typical / _STEPS
    while older < reach and law.cumulative_hazard(older) < level:
        older *= 2
    ages = np.linspace(older / 2, min(older, reach), _STEPS) if older / 2 < reach else np.array([reach])
    return float(ages[min(law.cumulative_hazard(ages).searchsorted(level), len(ages) - 1)])


def subsets(graph: Graph, state: int) -> Iterator[tuple[str, ...]]:
    """Each named clock of a state, and any two."""
    names = [clock.name for clock in graph.clocks[state] if clock.name]
    for count in (1, 2):
        yield from combinations(names, count)


def empty_marginal(state: int, clocks: Sequence[str], cells: dict[str, ClockCells], times: Array) -> Marginal:
    own = [cells[name] for name in clocks]
    edges = (own[0].edges,) if len(own) == 1 else tuple(each.joint_edges for each in own)
    masses = np.zeros((len(times), *(len(each) - 1 for each in edges)))
    error, atom_age, atom_mass, age_sum = np.zeros((4, len(times)))
    if len(own) == 1:
        atom_age += np.nan_to_num(own[0].age_since_start(times))
    return Marginal(state, tuple(clocks), edges, masses, error, atom_age, atom_mass, age_sum)


def one_after_another(parts: Sequence[Marginal]) -> Marginal:
    """The same marginal at the times of all these."""
    by_time: dict[str, Any] = {
        name: np.concatenate([getattr(own, name) for own in parts])
        for name in ("masses", "error", "atom_age", "atom_mass", "age_sum")
    }
    return parts[0]._replace(**by_time)


def distance(one: Marginal, other: Marginal) -> Array:
    """At each time, the most by which they differ on the probability below any edges."""
    gaps = one.masses - other.masses
    for axis in range(1, gaps.ndim):
        gaps = gaps.cumsum(axis=axis)
    return np.abs(gaps).reshape(len(gaps), -1).max(axis=1) + np.abs(one.atom_mass - other.atom_mass)


def best_of(one: Marginal, other: Marginal) -> Marginal:
    """At each time, the one with the smaller error. If they cannot both be right, it is the `other`."""
    chosen = (other.error < one.error) | ~(distance(one, other) <= _APART * (one.error + other.error))

    def merged(own: Array, others: Array) -> Array:
        return np.where(chosen.reshape(-1, *[1] * (own.ndim - 1)), others, own)

    return one._replace(
        masses=merged(one.masses, other.masses),
        error=merged(one.error, other.error),
        atom_mass=merged(one.atom_mass, other.atom_mass),
        age_sum=merged(one.age_sum, other.age_sum),
    )
