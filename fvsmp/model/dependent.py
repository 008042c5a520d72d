"""Laws that depend on the age at which the previous state was left.

A state with such a law is a family of states, one for each previous age u. It is split into copies
at nodes in log u, and the jumps into it branch among the copies by age. A point mass of u gets a
copy of its own. The panels of the nodes end where the law jumps or has a kink in u. They cover more of
the previous state's tail at each level, so that a comparison of levels sees what is cut there too.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fvsmp.errors import InputError, located
from fvsmp.laws.foreign import as_law
from fvsmp.model import checks, smoothness
from fvsmp.model.classes import reachable
from fvsmp.model.graph import Clock, Graph, cumulative_hazard, oldest
from fvsmp.model.interpolation import Nodes
from fvsmp.model.transition import GivenPrevious
from fvsmp.piecewise import Array, merged

ORDERS = (2, 3, 5, 7, 10, 14)
_HAZARDS = (1e-13, 1e-8, 1e-5, 1e-3, 0.03, 0.3, 1.5, 5, 12)
_LAST_HAZARDS = (24, 32, 40, 52, 68, 90)
"""Panels end where the previous state's cumulative hazard reaches the first, and that of the level."""
_MOST_PANELS = 15
"""Of those that come from the quantiles of several previous states."""
_LONGEST_RISE = 4.0
"""Beyond the median, the logarithm of a law's scale changes by at most this across a panel."""
_MOST_EXACT = 2000
_CELLS_IN_PANEL = 48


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
        if self.logarithmic:  # a hazard may be infinite at the age 0, which no negative weight may meet
            spread[:, age == 0] = np.eye(len(spread), 1)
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
            if not checks.suits_time(law, graph.discrete):
                raise InputError(f"{law!r} does not suit this model's kind of time")
            return law

    return [clock._replace(law=settled(clock.law)) for clock in graph.clocks[state]]


def _family(graph: Graph, state: int, level: int, cells: bool, chain: tuple[int, ...] = ()) -> Family:
    hazards = np.array([*_HAZARDS, _LAST_HAZARDS[max(level, 1) if cells else level]])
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
        entry_ages = _entry_ages(graph, source, hazards, level, (*chain, state))
        for variant in _variants(graph, source, level, (*chain, state)):
            reached = _leaving_ages(variant, entry_ages, hazards)
            exact += [variant[k].law.atoms(reached.max())[0] for k in leading]
            if any(variant[k].law.has_density for k in leading):
                quantiles.append(reached[reached > 0])
                breaks.append(np.array([age for k in leading for age in variant[k].law.breaks if age > 0]))
    points, spread = np.unique(np.concatenate(exact)), np.log(np.unique(np.concatenate(quantiles)))
    if len(points) > _MOST_EXACT * max(hazards[-1] / _LAST_HAZARDS[1], 1):
        raise InputError(
            f'state "{graph.names[state]}" follows over {_MOST_EXACT} distinct ages; use a coarser law'
        )
    if len(spread) < 2:
        return Family(points if len(points) else np.ones(1), None)
    kept = np.linspace(0, len(spread) - 1, min(len(spread), _MOST_PANELS + 1)).round().astype(int)
    edges = merged(spread[kept], np.log(np.concatenate(breaks)), low=spread[0], high=spread[-1])
    if (level or cells) and not chain:
        edges = _following_the_laws(graph, state, edges)
    if cells:
        return Family(points, Nodes.between(edges, _CELLS_IN_PANEL, order=1))
    return Family(points, Nodes(edges, ORDERS[0 if chain else level]))


def _following_the_laws(graph: Graph, state: int, edges: Array) -> Array:
    """These edges in log u, with those that the state's own laws ask for."""
    functions = [clock.law.function for clock in graph.clocks[state] if isinstance(clock.law, GivenPrevious)]

    def features(log_age: float) -> list[float]:
        age = math.exp(log_age)
        with located(f'state "{graph.names[state]}", after a previous age of {age:.6g}'):
            return [value for function in functions for value in smoothness.law_features(function(age))]

    # A mean that grows with a long life is large where the life is rare, and needs its digits at both ends.
    late = edges[len(edges) // 2 :]
    rises = np.abs(np.diff([features(edge) for edge in late.tolist()], axis=0)).max(axis=1)
    counts = np.ceil(rises / _LONGEST_RISE).astype(int)
    cuts = [
        np.linspace(low, high, count + 1) for low, high, count in zip(late, late[1:], counts, strict=False)
    ]
    return smoothness.panel_edges(features, merged(edges, *cuts, low=edges[0], high=edges[-1]))


def _variants(graph: Graph, state: int, level: int, chain: tuple[int, ...]) -> list[Sequence[Clock]]:
    """The clocks of a state, for each of some previous ages if they depend on that."""
    if not _depends(graph.clocks[state]):
        return [graph.clocks[state]]
    return [_given(graph, state, age) for age in _family(graph, state, level, False, chain).ages]


def _entry_ages(graph: Graph, state: int, hazards: Array, level: int, chain: tuple[int, ...]) -> Array:
    """Some of the ages above 0 at which a state is entered, with the oldest: from the start, or kept."""
    givers: list[list[int]] = [[] for _ in graph.clocks]
    for source, clocks in enumerate(graph.clocks):
        for target in (target for clock in clocks if clock.keep_age for target in clock.targets):
            givers[target].append(source)
    earlier = set(reachable(givers, givers[state])) if givers[state] else set()
    starts = [part for part in graph.start or () if part.state in {state, *earlier}]
    ages = [part.atom_age.max(initial=0) for part in starts]
    ages += [part.density.edges[-1] for part in starts if part.density is not None]
    started = np.array([age for age in ages if age > 0])
    kept = [
        _leaving_ages(variant, started, hazards)
        for source in sorted(earlier - set(chain))
        for variant in _variants(graph, source, level, chain)
    ]
    return np.concatenate((started, *kept))


def _leaving_ages(clocks: Sequence[Clock], entry_ages: Array, hazards: Array) -> Array:
    """Quantiles of the age at which a state is left: from the age 0, and from the oldest entry."""
    fresh = _quantiles(clocks, hazards)
    entry_ages = entry_ages[entry_ages < oldest(clocks)]
    if not len(entry_ages):
        return fresh
    with np.errstate(all="ignore"):
        at_entry = cumulative_hazard(clocks, entry_ages.max(keepdims=True))
    later = np.concatenate((entry_ages, _quantiles(clocks, at_entry + hazards[-1:])))
    return np.append(fresh, later[later > fresh[-1]])


def _quantiles(clocks: Sequence[Clock], hazards: Array) -> Array:
    """The ages at which the cumulative hazard reaches each of these, by bisection."""
    scale = clocks[0].law.typical
    last = min(oldest(clocks), 1e40 * scale)
    low, high = np.full(len(hazards), min(1e-40 * scale, last)), np.full(len(hazards), last)
    with np.errstate(all="ignore"):
        for _ in range(30):
            middle = np.sqrt(low * high)
            below = cumulative_hazard(clocks, middle) < hazards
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
        targets=targets,
        shares=partial(_shares, clock, entered),
        breaks=clock.breaks + breaks,
        may_hide_breaks=callable(clock.shares),
    )


def _shares(clock: Clock, entered: Sequence[Family | None], age: Array) -> Array:
    shares = clock.shares(age) if callable(clock.shares) else [np.full(age.shape, s) for s in clock.shares]
    pairs = zip(shares, entered, strict=True)
    return np.concatenate([share * family.weights(age) if family else share[None] for share, family in pairs])
