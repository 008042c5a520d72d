"""Kept ages that cross between up and down.

A spell must move along one axis only, so it is cut where it crosses. The rest of it depends on the age x
at the cut, and is interpolated from spells that begin at a few ages x_k: the jump branches into these
aliases with the Lagrange weights ℓ_k(x). An age that carries a point mass gets an alias of its own.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fvsmp.errors import InputError
from fvsmp.model.dependent import Family, rerouted
from fvsmp.model.graph import Ages, Clock
from fvsmp.model.interpolation import Nodes
from fvsmp.piecewise import Array, Mask, merged
from fvsmp.solver.spells.network import Network
from fvsmp.solver.spells.reduction import Reduction
from fvsmp.solver.spells.spell import Precision

_MOST_EXACT = 400
_ALIASES = 2000
_MUTUAL_ALIASES = 130
"""The most aliases in all, and the most if they lead to each other, which costs their number squared."""


class Crossings:
    """Makes the networks of a graph in which every node is wholly up or wholly down."""

    def __init__(self, reduction: Reduction, start: Sequence[Ages], horizon: float) -> None:
        self.reduction, self.start, self.horizon = reduction, start, horizon
        graph = reduction.graph
        self.cuts = [
            (state, clock)
            for state, clocks in enumerate(graph.clocks if reduction.keeps_ages else ())
            for clock in clocks
            if clock.keep_age and self._crossed(state, clock)
        ]
        self.targets = sorted({to for state, clock in self.cuts for to in self._crossed(state, clock)})
        members = {member for target in self.targets for member in reduction.members(target)}
        self._exits = [reduction.exits(member) for member in sorted(members)]
        self.oldest = self._oldest() if self.cuts else 0.0
        ageing = any(not reduction.ageless(target) for target in self.targets)
        self.interpolates = ageing and any(clock.law.has_density for _, clock in self.cuts)
        self._mutual = len({bool(graph.down[state]) for state, _ in self.cuts}) > 1

    def _crossed(self, state: int, clock: Clock) -> list[int]:
        down = self.reduction.graph.down
        return [target for target in clock.targets if down[target] != down[state]]

    def _oldest(self) -> float:
        """The age beyond which nothing crosses, or too little to matter."""
        whole = Network(self.reduction, self.start, Precision(1e-4, 1e-16, self.horizon))
        sources = {state for state, _ in self.cuts}
        ends = [spell.table.edges[-2] for spell in whole.spells if sources.intersection(spell.states)]
        ages = [part.atom_age[np.abs(part.atom_mass) > 1e-17].max(initial=0) for part in self.start]
        for density in (part.density for part in self.start if part.density is not None):
            ages.append(density.edges[1:][np.abs(density.masses()[0]) > 1e-17].max(initial=0))
        limit = max(self.reduction.exits(state).oldest for state in sources)
        return min(min(max(ends, default=0.0), self.horizon) + max(ages), limit)

    def network(
        self, precision: Precision, level: int, order: int, edges: Sequence[Array]
    ) -> tuple[Network, Mask]:
        """The network, and the nodes that stand for a continuum of ages.

        There are `order` aliases on each panel of age, and more panels at each `level`. `edges` are the
        cells of the two axes.
        """
        if not self.cuts:
            network = Network(self.reduction, self.start, precision)
            return network, np.zeros(len(network), bool)
        graph, families, copies = self.reduction.graph, {}, {}
        aliases: list[tuple[int, float]] = []
        blurred: list[int] = []
        for target in self.targets:
            family = families[target] = self._family(target, level, order, edges[int(graph.down[target])])
            first = len(graph.clocks) + len(aliases)
            copies[target] = tuple(range(first, first + len(family.ages)))
            aliases += [(target, age) for age in family.ages.tolist()]
            blurred += copies[target][len(family.exact) :]
        cut = partial(self._cut, families, copies)
        split = graph._replace(
            clocks=[[cut(state, clock) for clock in own] for state, own in enumerate(graph.clocks)]
        )
        network = Network(Reduction(split), self.start, precision, aliases=aliases)
        nodes = [network.node_of[alias] for alias in blurred if alias in network.node_of]
        return network, np.isin(np.arange(len(network)), nodes)

    def _cut(
        self, families: dict[int, Family], copies: dict[int, tuple[int, ...]], state: int, clock: Clock
    ) -> Clock:
        if not any(source == state and own is clock for source, own in self.cuts):
            return clock
        crossed = self._crossed(state, clock)
        cut = rerouted(clock, {to: families[to] for to in crossed}, {to: copies[to] for to in crossed})
        return cut._replace(keep_age=len(crossed) < len(clock.targets))

    def _family(self, target: int, level: int, order: int, edges: Array) -> Family:
        if self.reduction.ageless(target):
            return Family(np.zeros(1), None)
        laws = [clock.law for state, clock in self.cuts if target in self._crossed(state, clock)]
        exits = self.reduction.exits(target)
        oldest = min(self.oldest, exits.oldest)
        most = (_MUTUAL_ALIASES if self._mutual else _ALIASES) // len(self.targets)
        exact = np.unique(np.concatenate([law.atoms(oldest)[0] for law in laws]))
        exact = exact[exact < exits.oldest]
        if len(exact) > min(_MOST_EXACT, most):
            raise InputError(
                f'"{self.reduction.graph.names[target]}" is entered from the other side of up and down with '
                f"{len(exact)} distinct kept ages, but an interval can follow {min(_MOST_EXACT, most)}"
            )
        if not any(law.has_density for law in laws) or oldest <= 0:
            return Family(exact if len(exact) else np.zeros(1), None)
        movers = [own for own in self._exits if own.clocks]
        breaks = [age for own in movers for age in (*own.atoms(self.oldest + self.horizon)[0], *own.breaks)]
        typical = min(clock.law.typical for own in self._exits for clock in own.clocks)
        best = merged(breaks[: most // 8], low=0, high=oldest)
        for depth in range(level + 1):
            graded = min(typical, oldest) * 4.0 ** -np.arange(depth + 1)
            panels = merged(best, graded, oldest * np.linspace(0, 1, 2**depth + 2) ** 2, low=0, high=oldest)
            best = panels if 8 * len(panels) <= most or depth == 0 else best
        # What remains until a timer or a kink must not straddle a cell's edge within a panel.
        aligned = merged(best, np.subtract.outer(breaks[:most], edges).ravel(), low=0, high=oldest)
        best = aligned if 8 * len(aligned) <= most else best
        return Family(exact, Nodes(best[np.diff(best, prepend=-1) > 1e-9 * best], order), logarithmic=False)
