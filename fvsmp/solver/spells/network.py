"""A network of spells: the form to which every model is reduced.

A node is a spell: one for each state that is entered at age 0, and one for each part of the start that
is not. A channel is an exit of a node, and it branches into nodes in fixed shares.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Literal, NamedTuple

import numpy as np

from fvsmp.model.graph import Ages, fresh
from fvsmp.piecewise import FAR, ONSET, Array, Indices, Mask, Table, merged, sums_by
from fvsmp.solver.densities.streams import Inflow, Stream
from fvsmp.solver.kernels.layout import Packed, pack
from fvsmp.solver.kernels.stepping import Links
from fvsmp.solver.spells.reduction import Reduction
from fvsmp.solver.spells.risks import Outlet
from fvsmp.solver.spells.spell import Memoryless, Precision, Spell, discounted, unit_exponential
from fvsmp.solver.spells.starts import sources, streams_of

Mode = Literal["now", "total", "remaining"]
HUGE = 1e200
"""Stands for infinity where it may be multiplied by 0."""


class Query(NamedTuple):
    """A sum over states and jumps: its rate now, its total so far, or what remains of the current spell.

    `states` is a weight for each state, and `jumps(sources, targets)` one for each jump. With `outputs`,
    there are several sums, and each state counts towards the one that is given for it.
    """

    states: Array | Mask | None = None
    jumps: Callable[[Indices, Indices], Array] | None = None
    mode: Mode = "now"
    outputs: Indices | None = None


class Terms(NamedTuple):
    """A query as a weighted sum of rows. `rows` is [term, (node, row, output)]."""

    rows: Indices
    weights: Array
    flow: Array
    """1 for the flow through an outlet, and 0 for an occupancy."""
    mode: Mode
    outputs: int


class Network:
    """The nodes that can be reached from `start`.

    A jump to the target len(states) + k enters the state and the age `aliases[k]`.
    """

    def __init__(
        self,
        reduction: Reduction,
        start: Sequence[Ages],
        precision: Precision,
        discount: float = 0.0,
        aliases: Sequence[tuple[int, float]] = (),
    ) -> None:
        self.reduction, self.precision, self._aliases = reduction, precision, aliases
        self.spells: list[Spell] = []
        self.initial: dict[int, float] = {}
        self.node_of: dict[int, int] = {}
        self._anchors: dict[int, float] = {}
        self._made: dict[int, Spell] = {}
        self.start_streams: list[Stream] = []
        """Those of the parts of the start that are not at age 0."""
        aged = []
        for part in start:
            if part.density is not None or np.count_nonzero(part.atom_age):
                aged.append(part)
            else:
                node = self._node(part.state)
                self.initial[node] = self.initial.get(node, 0.0) + part.mass
        for source in sources(reduction, aged, precision) if aged else ():
            self.initial[len(self.spells)] = source.mass
            self.spells.append(source.spell)
            self.start_streams += source.streams
        self._link()
        if discount:
            self._discount(discount)
            self._link()
        self.rates = np.array([spell.rate for spell in self.spells])
        self._packed: dict[Mode, Packed] = {}

    def _node(self, target: int) -> int:
        if target not in self.node_of:
            reduction, states = self.reduction, len(self.reduction.graph.clocks)
            state, anchor = (target, 0.0) if target < states else self._aliases[target - states]
            if target not in self._made:
                entries = [state]
                if target < states and not reduction.ageless(state) and reduction.group(state):
                    others = reduction.entered.intersection(reduction.members(state)) - {state, *self._made}
                    entries += [other for other in sorted(others) if not reduction.ageless(other)]
                spells = reduction.spells(entries, anchor, self.precision)
                self._made.update(zip([target, *entries[1:]], spells, strict=True))
            self.node_of[target] = len(self.spells)
            self._anchors[len(self.spells)] = anchor
            self.spells.append(self._made[target])
        return self.node_of[target]

    def _link(self) -> None:
        """Follow every exit, which adds the nodes that it leads to."""
        channels, branches, targets, owners, known = [0], [0], [], [], self.node_of
        nodes: list[int] = []
        shares: list[float] = []
        for node, spell in enumerate(self.spells):
            for outlet in spell.exits:
                targets += [known[to] if to in known else self._node(to) for to in outlet.targets]
                shares += outlet.shares
                owners += [len(nodes)] * len(outlet.targets)
                nodes.append(node)
                branches.append(len(targets))
            channels.append(len(nodes))
        self.channels = np.array(channels)
        """The first channel of each node."""
        self.links: Links = np.array(branches), np.array(targets, np.int64), np.array(shares, np.float64)
        """The first branch of each channel, and the target and the share of each branch."""
        self.channel_nodes, self.branch_channels = np.array(nodes, np.int64), np.array(owners, np.int64)

    def _discount(self, rate: float) -> None:
        """Discounting is a further way to end, into a node that counts for nothing."""
        sink = self.node_of[-1] = len(self.spells)
        for node, spell in enumerate(self.spells):
            if not isinstance(spell, Memoryless) or self.reduction.lattice:
                self.spells[node] = discounted(spell, rate, self.precision, self.reduction.graph.discrete)
                continue
            total = spell.rate + rate
            _, targets, shares, _ = spell.outlets[0] if spell.outlets else (0, (), (), False)
            shares = (*(share * spell.rate / total for share in shares), rate / total)
            outlet = Outlet(spell.states[0], (*targets, -1), shares, False)
            self.spells[node] = Memoryless(spell.states[0], [outlet], total, self.precision.floor)
        self.spells.append(Memoryless(-1, [], 0.0, 0.0))
        vars(self.spells[sink])["states"] = ()

    def __len__(self) -> int:
        return len(self.spells)

    @cached_property
    def successors(self) -> list[list[int]]:
        ends, targets = self.links[0][self.channels].tolist(), self.links[1].tolist()
        return [targets[ends[node] : ends[node + 1]] for node in range(len(self))]

    @cached_property
    def facts(self) -> Array:
        """Each node's defect, blur and typical duration [3, node]."""
        return np.array([(spell.defect, spell.blur, spell.typical) for spell in self.spells]).T

    @cached_property
    def _occupancies(self) -> Indices:
        """[entry, (node, row, state)]"""
        listed = [
            (node, row, state)
            for node, spell in enumerate(self.spells)
            for row, state in enumerate(spell.states, spell.occupancy.start)
        ]
        return np.array(listed, dtype=np.int64).reshape(-1, 3)

    @cached_property
    def _outlets(self) -> tuple[Indices, Indices, Indices, Array]:
        """[outlet, (node, row, source, keeps the age)], and each branch's outlet, target and share."""
        listed = [
            (node, row, outlet)
            for node, s in enumerate(self.spells)
            for row, outlet in enumerate(s.outlets, 1)
        ]
        index = np.array([(n, row, o.source, o.keep_age) for n, row, o in listed], dtype=np.int64).reshape(
            -1, 4
        )
        owner = np.repeat(np.arange(len(listed)), [len(outlet.targets) for _, _, outlet in listed])
        targets = np.array([target for _, _, outlet in listed for target in outlet.targets], dtype=np.int64)
        return index, owner, targets, np.array([share for _, _, outlet in listed for share in outlet.shares])

    def terms(self, query: Query) -> Terms:
        rows, weights = np.empty((0, 3), dtype=np.int64), np.empty(0)
        if query.states is not None:
            rows = self._occupancies[query.states[self._occupancies[:, 2]] != 0]
            weights = query.states[rows[:, 2]].astype(float)
            rows[:, 2] = 0 if query.outputs is None else query.outputs[rows[:, 2]]
        flow = np.zeros(len(rows))
        if query.jumps is not None:
            outlets, owner, targets, shares = self._outlets
            sums = sums_by(
                owner, query.jumps(outlets[owner, 2], targets) * shares * (targets >= 0), len(outlets)
            )
            used = (sums != 0) & ((outlets[:, 3] == 0) | (query.mode != "remaining"))
            rows, weights = (
                np.concatenate((rows, outlets[used, :3] * (1, 1, 0))),
                np.append(weights, sums[used]),
            )
            flow = np.append(flow, np.ones(used.sum()))
        outputs = 1 if query.outputs is None else int(query.outputs.max()) + 1
        return Terms(rows, weights, flow, query.mode, outputs)

    def packed(self, mode: Mode) -> Packed:
        """The tables of all nodes for this mode. Those of memoryless nodes are for the rate 1."""
        if mode not in self._packed:
            unit = unit_exponential(self.precision.floor) if np.count_nonzero(self.rates) else None
            tables = [unit if spell.rate and unit else spell.table for spell in self.spells]
            if mode != "now":
                distinct = {
                    id(table): (table, spell) for table, spell in zip(tables, self.spells, strict=True)
                }
                made = {key: integrated(*pair, mode) for key, pair in distinct.items()}
                tables = [made[id(table)] for table in tables]
            self._packed[mode] = pack(tables)
            self._packed[mode].layout[:, 3] = self.channels
        return self._packed[mode]

    @cached_property
    def row_starts(self) -> Indices:
        """Where each node's rows begin, if the rows of all nodes are numbered through."""
        counts = (1 + len(s.outlets) + len(s.states) * (s.occupancy.start > 0) for s in self.spells)
        return np.array([0, *accumulate(counts)])

    def everywhere(self, mass: float) -> tuple[Ages, ...]:
        """This mass in each state. Added to a start, it shows what a lost probability can do."""
        states = {state for spell in self.spells for state in spell.states} if mass else ()
        return tuple(fresh(state, mass) for state in sorted(states))

    def streams(self, inflow: Callable[[int], Inflow]) -> list[Stream]:
        """With `start_streams`, all that makes up the densities, given the inflow of each node."""
        anchors = self._anchors.items()
        return [own for node, age in anchors for own in streams_of(self.spells[node], age, inflow(node))]


def integrated(table: Table, spell: Spell, mode: Mode) -> Table:
    """The rows' integrals up to x, or from x on."""
    with np.errstate(over="ignore", invalid="ignore"):
        return _remaining(table, spell) if mode == "remaining" else _so_far(table)


def _remaining(table: Table, spell: Spell) -> Table:
    if spell.endless:  # the last panel only stands for a tail, whose integral is known
        table = table._replace(coef=table.coef.copy())
        table.coef[np.isfinite(spell.limits.totals), -1] = 0
    tail = table.tail()
    if spell.endless:
        tail.coef[:, :-1, 0] += np.clip(spell.limits.totals - table.totals(), 0, HUGE)[:, None]
    return tail._replace(coef=np.clip(np.nan_to_num(tail.coef), -HUGE, HUGE))


def _so_far(table: Table) -> Table:
    """An integral starts from 0 and may grow for ever, so it keeps its digits only on graded panels."""
    finite = table.edges[(table.edges > 1e-200) & (table.edges < FAR)]
    early = finite[0] * 1024.0 ** -np.arange(1, 21) if len(finite) else 1e100 * 1024.0 ** -np.arange(1, 67)
    late = table.edges[-2] * 1024.0 ** np.arange(1, 67 if table.coef[:, -1, 0].any() else 0)
    rows = table.on(merged(table.edges, (ONSET,), early, late[late < 1e105], low=0, high=FAR))
    rows.coef[:, -1] = 0
    sums = rows.cumulative()
    sums.coef[:, 0] = 0
    sums.coef[:, 0, 0] = rows.atoms[:, 0]
    return sums
