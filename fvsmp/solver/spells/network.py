"""A network of spells: the form to which every model is reduced.

A node is a spell: one for each state that is entered at age 0, and one for each part of the start that
is not. The exits of all nodes are numbered through, and each branches into nodes in fixed shares.
"""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from fvsmp.engine import Mode, Query
from fvsmp.model.graph import Ages, fresh
from fvsmp.piecewise import MOST_PANELS, Array, Indices, Mask, Table
from fvsmp.solver.kernels.layout import Links, PackedNetwork, Terms, pack
from fvsmp.solver.spells.cohorts import Cohort, Inflow
from fvsmp.solver.spells.discount import SINK, discounted, discounted_memoryless
from fvsmp.solver.spells.integrals import integrated
from fvsmp.solver.spells.precision import Precision
from fvsmp.solver.spells.reduction import Reduction
from fvsmp.solver.spells.spell import Memoryless, Spell, unit_exponential
from fvsmp.solver.spells.starts import first_spells
from fvsmp.solver.spells.terms import RowIndex


class AgedEntry(NamedTuple):
    """A target that is a state at a given age. The k-th has the number len(states) + k."""

    state: int
    age: float


class Summary(NamedTuple):
    """These fields of each node's `Spell`."""

    lost: Array
    displaced: Array
    typical: Array


class Network:
    """The nodes that can be reached from `start`."""

    def __init__(
        self,
        reduction: Reduction,
        start: Sequence[Ages],
        precision: Precision,
        discount: float = 0.0,
        aged_entries: Sequence[AgedEntry] = (),
    ) -> None:
        self.reduction = reduction
        self.precision = precision
        self.spells: list[Spell] = []
        self.initial: dict[int, float] = {}
        """The probability of starting in each node that has some."""
        self.node_of: dict[int, int] = {}
        """The node that each target enters."""
        self.start_cohorts: list[Cohort] = []
        """Those of the parts of the start that are not at age 0."""
        self._aged_entries = aged_entries
        self._entry_ages: dict[int, float] = {}
        self._made: dict[int, Spell] = {}
        self._packed: dict[Mode, PackedNetwork] = {}

        self._begin(start)
        self._link()
        self.wants_panels = any(spell.wants_panels for spell in self.spells)
        if discount:
            self._discount(discount)
            self._link()
        self.rates = np.array([spell.rate for spell in self.spells])
        self.cut_short = [node for node, spell in enumerate(self.spells) if spell.tail]
        """The nodes whose spell may outlast its table."""

    def __len__(self) -> int:
        return len(self.spells)

    def with_spells(self, spells: list[Spell]) -> "Network":
        """The same nodes, with spells that end in the same ways but have other occupancies."""
        other = copy.copy(self)
        other._replace_spells(spells)
        return other

    def _replace_spells(self, spells: list[Spell]) -> None:
        self.spells, self._packed = spells, {}
        self.summary, self.row_starts = _summary_of(spells), _row_starts_of(spells)
        self._row_index = RowIndex(spells)

    def _begin(self, start: Sequence[Ages]) -> None:
        aged = []
        for part in start:
            if part.density is not None or np.count_nonzero(part.atom_age):
                aged.append(part)
            else:
                node = self._node(part.state)
                self.initial[node] = self.initial.get(node, 0.0) + part.mass
        for first in first_spells(self.reduction, aged, self.precision) if aged else ():
            self.initial[len(self.spells)] = first.mass
            self.spells.append(first.spell)
            self.start_cohorts += first.cohorts

    def _node(self, target: int) -> int:
        """The node of a target, which is added if it is new."""
        if target not in self.node_of:
            states = len(self.reduction.graph.clocks)
            state, age = (target, 0.0) if target < states else self._aged_entries[target - states]
            if target not in self._made:
                others = self._companions(state) if target < states else []
                spells = self.reduction.spells([state, *others], age, self.precision)
                self._made.update(zip([target, *others], spells, strict=True))
            self.node_of[target] = len(self.spells)
            self._entry_ages[len(self.spells)] = age
            self.spells.append(self._made[target])
        return self.node_of[target]

    def _companions(self, state: int) -> list[int]:
        """The other states of its group that will need a spell, since one tabulation gives them all."""
        reduction = self.reduction
        if not reduction.keeps_ages or reduction.ageless(state):
            return []
        others = reduction.restarting.intersection(reduction.members(state)) - {state}
        return [other for other in sorted(others) if other not in self._made and not reduction.ageless(other)]

    def _link(self) -> None:
        """Follow every exit, which adds the nodes that it leads to."""
        first_exit, first_branch = [0], [0]
        exit_nodes: list[int] = []
        branch_exits: list[int] = []
        targets: list[int] = []
        shares: list[float] = []
        known = self.node_of
        for node, spell in enumerate(self.spells):  # the list grows on the way
            for outlet in spell.exits:
                targets += [
                    known[target] if target in known else self._node(target) for target in outlet.targets
                ]
                shares += outlet.shares
                branch_exits += [len(exit_nodes)] * len(outlet.targets)
                exit_nodes.append(node)
                first_branch.append(len(targets))
            first_exit.append(len(exit_nodes))
        self.first_exit = np.array(first_exit)
        self.links = Links(np.array(first_branch), np.array(targets, np.int64), np.array(shares, np.float64))
        self.exit_nodes = np.array(exit_nodes, np.int64)
        """The node that each exit leaves."""
        self.branch_exits = np.array(branch_exits, np.int64)
        """The exit that each branch belongs to."""

    def _discount(self, rate: float) -> None:
        for node, spell in enumerate(self.spells):
            if isinstance(spell, Memoryless) and not self.reduction.lattice:
                self.spells[node] = discounted_memoryless(spell, rate, self.precision.floor)
            else:
                self.spells[node] = discounted(spell, rate, self.precision, self.reduction.graph.discrete)
        self.node_of[SINK] = len(self.spells)
        self.spells.append(Memoryless.absorbing())

    @property
    def branch_sources(self) -> Indices:
        """The node that each branch leaves."""
        return self.exit_nodes[self.branch_exits]

    @property
    def exit_rows(self) -> Indices:
        """The row of each exit in its node's table."""
        return 1 + np.arange(len(self.exit_nodes)) - self.first_exit[self.exit_nodes]

    @cached_property
    def row_starts(self) -> Indices:
        """Where each node's rows begin, if the rows of all nodes are numbered through."""
        return _row_starts_of(self.spells)

    @cached_property
    def successors(self) -> list[list[int]]:
        ends = self.links.starts[self.first_exit].tolist()
        targets = self.links.targets.tolist()
        return [targets[ends[node] : ends[node + 1]] for node in range(len(self))]

    @cached_property
    def entered(self) -> Mask:
        """For each node, whether any branch leads to it."""
        return np.bincount(self.links.targets, minlength=len(self)) > 0

    @property
    def has_many_panels(self) -> bool:
        return self.precision.panels > MOST_PANELS

    @property
    def shortest_density(self) -> float:
        """The least typical duration of a spell that may end by a density."""
        spread = (own for own in self.spells if own.rate or own.table.coef[own.exit_rows].any())
        return min((spell.typical for spell in spread), default=np.inf)

    @cached_property
    def summary(self) -> Summary:
        return _summary_of(self.spells)

    @cached_property
    def _row_index(self) -> RowIndex:
        return RowIndex(self.spells)

    def terms(self, query: Query) -> Terms:
        """A query as a weighted sum of rows."""
        return self._row_index.terms(query)

    def packed(self, mode: Mode) -> PackedNetwork:
        """As the kernels read it, with the rows integrated if the `mode` asks for that."""
        if mode not in self._packed:
            tables = [
                unit_exponential(self.precision.floor) if spell.rate else spell.table for spell in self.spells
            ]
            if mode != "now":
                tables = self._integrated(tables, mode)
            self._packed[mode] = PackedNetwork(
                pack(tables), self.rates, self.first_exit, self.links, self.entered
            )
        return self._packed[mode]

    def _integrated(self, tables: list[Table], mode: Mode) -> list[Table]:
        """A table that many nodes share is integrated once."""
        made: dict[int, Table] = {}
        for table, spell in zip(tables, self.spells, strict=True):
            if id(table) not in made:
                made[id(table)] = integrated(table, spell, mode)
        return [made[id(table)] for table in tables]

    def everywhere(self, mass: float) -> tuple[Ages, ...]:
        """This mass in each state. Added to a start, it shows what a lost probability can do."""
        states = {state for spell in self.spells for state in spell.states} if mass else ()
        return tuple(fresh(state, mass) for state in sorted(states))

    def cohorts(self, inflow: Callable[[int], Inflow]) -> list[Cohort]:
        """With `start_cohorts`, all that makes up the densities, given the inflow of each node."""
        return [Cohort(self.spells[node], age, inflow(node)) for node, age in self._entry_ages.items()]


def _row_starts_of(spells: Sequence[Spell]) -> Indices:
    return np.array([0, *accumulate(spell.row_count for spell in spells)])


def _summary_of(spells: Sequence[Spell]) -> Summary:
    return Summary(*np.array([(spell.lost, spell.displaced, spell.typical) for spell in spells]).T)
