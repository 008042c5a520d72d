"""Laws that depend on the age at which the previous state was left.

A state with such a law is a family of states, one for each previous age u. It is split into copies
at nodes in log u, and the jumps into it branch among the copies by age. A point mass of u gets a
copy of its own.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fvsmp.errors import InputError, located
from fvsmp.laws.foreign import as_law
from fvsmp.model.graph import Clock, Graph, cumulative_hazard, oldest
from fvsmp.model.interpolation import Nodes
from fvsmp.model.transition import GivenPrevious
from fvsmp.piecewise import Array, merged

ORDERS = (2, 3, 5, 7, 10, 14)
_HAZARDS = np.array([1e-13, 1e-8, 1e-5, 1e-3, 0.03, 0.3, 1.5, 5, 12, 32])
"""Panels end where the previous state's cumulative hazard reaches these."""
_MOST_EXACT = 2000


class Family(NamedTuple):
    """The ages that get a copy of a state: first the point masses, then nodes in the age or its logarithm."""

    exact: Array
    nodes: Nodes | None
    logarithmic: bool = True

    def _age(self, index: Array) -> Array:
        return np.exp(index) if self.logarithmic else index

    @property
    def ages(self) -> Array:
        return np.concatenate((self.exact, self._age(self.nodes.points) if self.nodes else ()))

    @property
    def breaks(self) -> list[float]:
        return self._age(self.nodes.edges).tolist() if self.nodes else []

    def weights(self, age: Array) -> Array:
        """The share [copy, *age.shape] of each copy in a jump at this age."""
        if self.nodes is None:
            nearest = np.abs(np.subtract.outer(self.exact, age)).argmin(axis=0)
            return np.equal.outer(np.arange(len(self.exact)), nearest) * 1.0
        hits = np.equal.outer(self.exact, age)
        spread = self.nodes.weights(np.log(np.maximum(age, 1e-300)) if self.logarithmic else age)
        return np.concatenate((hits, spread * ~hits.any(axis=0)))


def expand(graph: Graph, level: int, cells: bool) -> Graph:
    """The graph with each dependent state split. Its own number stays with the first copy."""
    dependent = [state for state, clocks in enumerate(graph.clocks) if _depends(clocks)]
    if any(part.state in dependent for part in graph.start or ()):
        raise InputError("initial: a state whose law is given_previous has no previous age at the start")
    families = {state: _family(graph, state, level, cells) for state in dependent}
    origin = list(range(len(graph.clocks)))
    clocks = list(graph.clocks)
    copies: dict[int, tuple[int, ...]] = {}
    for state, family in families.items():
        first, *others = [_given(graph, state, age) for age in family.ages]
        copies[state] = (state, *range(len(origin), len(origin) + len(others)))
        origin += [state] * len(others)
        clocks[state] = first
        clocks += others
    clocks = [[rerouted(clock, families, copies) for clock in own] for own in clocks]
    names = [graph.names[state] for state in origin]
    return graph._replace(names=names, label=graph.label[origin], down=graph.down[origin], clocks=clocks)


def _depends(clocks: Sequence[Clock]) -> bool:
    return any(isinstance(clock.law, GivenPrevious) for clock in clocks)


def _given(graph: Graph, state: int, age: float) -> list[Clock]:
    def settled(law: Any) -> Any:
        with located(f'state "{graph.names[state]}", after a previous age of {age:.6g}'):
            law = as_law(law.function(float(age))) if isinstance(law, GivenPrevious) else law
            if not law.on_lattice if graph.discrete else law.endless_atoms:
                raise InputError(f"{law!r} does not suit this model's kind of time")
            return law

    return [clock._replace(law=settled(clock.law)) for clock in graph.clocks[state]]


def _family(graph: Graph, state: int, level: int, cells: bool, chain: tuple[int, ...] = ()) -> Family:
    exact, quantiles, breaks = [np.empty(0)], [np.empty(0)], [np.empty(0)]
    for source, clocks in enumerate(graph.clocks):
        leading = [k for k, clock in enumerate(clocks) if state in clock.targets]
        if not leading:
            continue
        if any(clocks[k].keep_age for k in leading) or source in (*chain, state):
            raise InputError(
                f"({graph.names[source]} -> {graph.names[state]}): a state whose law is given_previous "
                "cannot be entered with keep_age, nor in a loop made only of such states"
            )
        variants = [list(clocks)]
        if _depends(clocks):
            earlier = _family(graph, source, 0, False, (*chain, state)).ages
            variants = [_given(graph, source, age) for age in earlier]
        for variant in variants:
            reached = _quantiles(variant)
            exact += [variant[k].law.atoms(reached[-1])[0] for k in leading]
            if any(variant[k].law.has_density for k in leading):
                quantiles.append(reached[reached > 0])
                breaks.append(np.array([age for k in leading for age in variant[k].law.breaks if age > 0]))
    points, spread = np.unique(np.concatenate(exact)), np.log(np.unique(np.concatenate(quantiles)))
    if len(points) > _MOST_EXACT:
        raise InputError(
            f'state "{graph.names[state]}" follows over {_MOST_EXACT} distinct ages; use a coarser law'
        )
    if len(spread) < 2:
        return Family(points if len(points) else np.ones(1), None)
    spread = spread[np.linspace(0, len(spread) - 1, min(len(spread), 16)).round().astype(int)]
    edges = merged(spread, np.log(np.concatenate(breaks)), low=spread[0], high=spread[-1])
    if cells:
        return Family(
            points, Nodes(np.interp(np.arange(0, len(edges) - 0.99, 1 / 48), range(len(edges)), edges), 1)
        )
    return Family(points, Nodes(edges, ORDERS[level]))


def _quantiles(clocks: Sequence[Clock]) -> Array:
    """The ages at which the cumulative hazard reaches each of `_HAZARDS`, by bisection."""
    scale = clocks[0].law.typical
    last = min(oldest(clocks), 1e40 * scale)
    low, high = np.full(len(_HAZARDS), min(1e-40 * scale, last)), np.full(len(_HAZARDS), last)
    with np.errstate(all="ignore"):
        for _ in range(30):
            middle = np.sqrt(low * high)
            below = cumulative_hazard(clocks, middle) < _HAZARDS
            low, high = np.where(below, middle, low), np.where(below, high, middle)
    return high


def rerouted(clock: Clock, families: dict[int, Family], copies: dict[int, tuple[int, ...]]) -> Clock:
    """The clock, branching by age among the `copies` of those of its targets that have a family."""
    entered = [families.get(target) for target in clock.targets]
    if not any(entered):
        return clock
    targets = tuple(copy for target in clock.targets for copy in copies.get(target, (target,)))
    breaks = tuple(age for family in entered if family for age in family.breaks)
    return clock._replace(
        targets=targets, shares=partial(_shares, clock, entered), breaks=clock.breaks + breaks
    )


def _shares(clock: Clock, entered: Sequence[Family | None], age: Array) -> Array:
    shares = clock.shares(age) if callable(clock.shares) else [np.full(age.shape, s) for s in clock.shares]
    pairs = zip(shares, entered, strict=True)
    return np.concatenate([share * family.weights(age) if family else share[None] for share, family in pairs])
