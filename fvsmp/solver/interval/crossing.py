"""Kept ages that cross between up and down.

A spell must move along one axis only, so it is cut where it crosses. The rest of it depends on the age x
at the cut, and is interpolated from spells that begin at a few ages x_k: the jump branches into these aged
entries with the Lagrange weights ℓ_k(x). An age that carries a point mass gets an entry of its own.
"""

from collections.abc import Sequence

import numpy as np

from fvsmp.errors import InputError
from fvsmp.model.dependent import Family, rerouted
from fvsmp.model.graph import Ages, Clock
from fvsmp.model.interpolation import Nodes
from fvsmp.piecewise import Array, Mask, merged
from fvsmp.solver.kernels.layout import MODES
from fvsmp.solver.spells.network import AgedEntry, Network
from fvsmp.solver.spells.precision import Precision
from fvsmp.solver.spells.reduction import Reduction

_MOST_EXACT = 400
_MOST_ENTRIES, _MOST_MUTUAL_ENTRIES = 2000, 130
"""Cost: the aged entries for point masses, in all, and if they lead to each other, which is far dearer."""
_SURVEY = Precision(relative=1e-4, floor=1e-16)
_WEIGHTLESS = 1e-17
"""Error: ages that a spell or a start holds less often than these floors are taken not to cross."""
_GRADING = 4.0
"""Cost: the ratio of the panels of age, towards 0."""
_NARROWEST = 1e-9
"""Range: the least width of such a panel, relative to where it lies."""


class Crossings:
    """Makes the networks of a graph in which every node is wholly up or wholly down."""

    def __init__(self, reduction: Reduction, start: Sequence[Ages], horizon: float) -> None:
        graph = reduction.graph
        self._reduction = reduction
        self._start = start
        self._horizon = horizon
        self._cuts = [
            (state, clock)
            for state, clocks in enumerate(graph.clocks if reduction.keeps_ages else ())
            for clock in clocks
            if self._crossed(state, clock)
        ]
        self._targets = sorted({target for cut in self._cuts for target in self._crossed(*cut)})
        members = {member for target in self._targets for member in reduction.members(target)}
        self._risks = [reduction.risks(member) for member in sorted(members)]
        self._oldest = self._oldest_crossing() if self._cuts else 0.0
        self._mutual = len({bool(graph.down[state]) for state, _ in self._cuts}) > 1
        ageing = any(not reduction.ageless(target) for target in self._targets)
        self.interpolates = ageing and any(clock.law.has_density for _, clock in self._cuts)

    def _crossed(self, state: int, clock: Clock) -> list[int]:
        """The targets on the other side to which a clock hands the age."""
        down = self._reduction.graph.down
        return [target for target in clock.targets if clock.keep_age and down[target] != down[state]]

    def _oldest_crossing(self) -> float:
        """The age beyond which nothing crosses, or too little to matter."""
        sources = {state for state, _ in self._cuts}
        whole = Network(self._reduction, self._start, _SURVEY._replace(reach=self._horizon))
        lengths = [spell.table.last_start for spell in whole.spells if sources.intersection(spell.states)]
        reached = max(map(_oldest_age, self._start)) + min(max(lengths, default=0.0), self._horizon)
        return min(reached, max(self._reduction.risks(state).oldest for state in sources))

    def network(
        self, precision: Precision, level: int, order: int, edges: Sequence[Array]
    ) -> tuple[Network, Mask]:
        """The network, and the nodes that stand for a continuum of ages.

        There are `order` aged entries on each panel of age, and more panels at each `level`. `edges` are
        the cells of the two axes.
        """
        if not self._cuts:
            network = Network(self._reduction, self._start, precision)
            return network, np.zeros(len(network), bool)
        graph = self._reduction.graph
        families: dict[int, Family] = {}
        copies: dict[int, tuple[int, ...]] = {}
        entries: list[AgedEntry] = []
        interpolated: list[int] = []
        for target in self._targets:
            family = families[target] = self._family(target, level, order, edges[int(graph.down[target])])
            first = len(graph.clocks) + len(entries)
            copies[target] = tuple(range(first, first + len(family.ages)))
            entries += [AgedEntry(target, age) for age in family.ages.tolist()]
            interpolated += copies[target][len(family.exact) :]

        def cut(state: int, clock: Clock) -> Clock:
            crossed = self._crossed(state, clock)
            if not crossed:
                return clock
            branching = rerouted(
                clock, {to: families[to] for to in crossed}, {to: copies[to] for to in crossed}
            )
            return branching._replace(keep_age=len(crossed) < len(clock.targets))

        clocks = [[cut(state, clock) for clock in own] for state, own in enumerate(graph.clocks)]
        network = Network(
            Reduction(graph._replace(clocks=clocks)), self._start, precision, aged_entries=entries
        )
        nodes = [network.node_of[target] for target in interpolated if target in network.node_of]
        return network, np.isin(np.arange(len(network)), nodes)

    def _family(self, target: int, level: int, order: int, cell_edges: Array) -> Family:
        """The ages at which `target` is entered."""
        if self._reduction.ageless(target):
            return Family(np.zeros(1), None)
        laws = [clock.law for state, clock in self._cuts if target in self._crossed(state, clock)]
        allowed_age = self._reduction.risks(target).oldest
        oldest = min(self._oldest, allowed_age)
        most = (_MOST_MUTUAL_ENTRIES if self._mutual else _MOST_ENTRIES) // len(self._targets)
        exact = np.unique(np.concatenate([law.atoms(oldest)[0] for law in laws]))
        exact = exact[exact < allowed_age]
        if len(exact) > min(_MOST_EXACT, most):
            raise InputError(
                f'"{self._reduction.graph.names[target]}" is entered from the other side of up and down with '
                f"{len(exact)} distinct kept ages, but an interval can follow {min(_MOST_EXACT, most)}"
            )
        if not any(law.has_density for law in laws) or oldest <= 0:
            return Family(exact if len(exact) else np.zeros(1), None)
        return Family(exact, Nodes(self._panels(oldest, most, level, cell_edges), order), logarithmic=False)

    def _panels(self, oldest: float, most: int, level: int, cell_edges: Array) -> Array:
        """The edges of panels of age, with room for `most` nodes."""
        most_edges = most // MODES
        latest = self._oldest + self._horizon
        breaks = [age for risks in self._risks for age in (*risks.atoms(latest).ages, *risks.breaks)]
        typical = min(clock.law.typical for risks in self._risks for clock in risks.clocks)
        edges = merged(breaks[:most_edges], low=0, high=oldest)
        for depth in range(level + 1):
            graded = min(typical, oldest) * _GRADING ** -np.arange(depth + 1)
            spread = oldest * np.linspace(0, 1, 2**depth + 2) ** 2
            finer = merged(edges, graded, spread, low=0, high=oldest)
            if len(finer) <= most_edges or depth == 0:
                edges = finer
        # What remains until a timer or a break must not straddle a cell's edge within a panel.
        aligned = merged(edges, np.subtract.outer(breaks[:most], cell_edges).ravel(), low=0, high=oldest)
        if len(aligned) <= most_edges:
            edges = aligned
        return edges[np.diff(edges, prepend=-1) > _NARROWEST * edges]


def _oldest_age(part: Ages) -> float:
    oldest = part.atom_age[np.abs(part.atom_mass) > _WEIGHTLESS].max(initial=0)
    if part.density is not None:
        occupied = np.abs(part.density.masses()[0]) > _WEIGHTLESS
        oldest = max(oldest, part.density.edges[1:][occupied].max(initial=0))
    return float(oldest)
