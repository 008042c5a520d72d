"""Long-run averages and totals, from the chain of spells.

In a closed class with the stationary law π, a row of node e is used at the rate π_e ∫ row / Σ π ∫ S.
A node outside those classes is visited v_e times, so its row has the total v_e ∫ row.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fvsmp.errors import Undefined
from fvsmp.model.classes import closed_classes, reachable
from fvsmp.model.graph import Ages
from fvsmp.piecewise import ONSET, Array, Indices, Mask, Table, sums_by
from fvsmp.solver.densities.streams import pooled
from fvsmp.solver.schemes.elimination import Chain
from fvsmp.solver.spells.network import HUGE, Network, Query


class LongRun:
    """The limits of a network. With `shaken`, each integral is raised by its table's defect."""

    def __init__(self, network: Network, shaken: Mask | None = None) -> None:
        self.network = network
        limits = [spell.limits for spell in network.spells]
        self.totals, self.finals, self.tail_doubts = (
            np.concatenate(own) for own in zip(*limits, strict=True)
        )
        starts = network.row_starts
        self.owner = np.repeat(np.arange(len(network)), np.diff(starts))
        if shaken is not None:
            self.totals = self.totals + self.doubts * shaken + self.tail_doubts
        nodes = network.channel_nodes
        rows = starts[nodes] + 1 + np.arange(len(nodes)) - network.channels[nodes]
        chances = self.totals[rows[network.branch_channels]] * network.links[2]
        used = np.abs(chances) > 1e-295
        self.sources, self.targets = nodes[network.branch_channels][used], network.links[1][used]
        self.chances, self.stuck = chances[used], self.finals[starts[:-1]]
        successors: list[list[int]] = [[len(network)] if stuck else [] for stuck in self.stuck.tolist()]
        for source, target in zip(self.sources.tolist(), self.targets.tolist(), strict=True):
            successors[source].append(target)
        successors.append([])
        reached = set(reachable(successors, network.initial)) - {len(network)}
        self.classes = [np.array(members) for members in closed_classes(successors) if members[0] in reached]
        self.passing = np.zeros(len(network), bool)
        self.passing[list(reached)] = True
        for members in self.classes:
            self.passing[members] = False
        self.spread = 0.0
        """How far the shares of states with infinite means are from having settled."""

    @cached_property
    def doubts(self) -> Array:
        """How much of each row's integral its table may have missed."""
        defect, blur, typical = self.network.facts[:, self.owner]
        row = np.arange(len(self.owner)) - self.network.row_starts[self.owner]
        flow = (row > 0) & (
            row <= np.array([len(spell.outlets) for spell in self.network.spells])[self.owner]
        )
        exact = self.network.rates[self.owner] > 0
        return np.where(exact, 0.0, np.where(flow, defect, defect * np.minimum(typical, 1e100) + blur))

    def _chain(self, inside: Mask) -> Chain:
        number = inside.cumsum() - 1
        starting, staying = inside[self.sources], inside[self.sources] & inside[self.targets]
        leak = self.stuck + sums_by(self.sources, self.chances * (starting & ~staying), len(inside))
        return Chain(
            number[self.sources[staying]], number[self.targets[staying]], self.chances[staying], leak[inside]
        )

    @cached_property
    def _passage(self) -> Chain:
        return self._chain(self.passing)

    @cached_property
    def visits(self) -> Array:
        """The mean number of visits to each passing node, and of first entries into any other."""
        visits = np.zeros(len(self.network))
        visits[list(self.network.initial)] = list(self.network.initial.values())
        if self.passing.any():
            visits[self.passing] = self._passage.visits(visits[self.passing])
            ending = self.passing[self.sources] & ~self.passing[self.targets]
            arrivals = np.minimum(visits[self.sources[ending]], 1e308) * self.chances[ending]
            visits += sums_by(self.targets[ending], arrivals, len(visits))
        return visits

    @cached_property
    def stationary(self) -> Array:
        """Within each closed class, the stationary law of the chain."""
        law = np.zeros(len(self.network))
        for members in self.classes:
            inside = np.zeros(len(law), bool)
            inside[members] = True
            law[inside] = self._chain(inside).stationary() if len(members) > 1 else 1.0
        return law

    @cached_property
    def _fates(self) -> tuple[Array, Array]:
        """The probability of ending in each closed class, and the visits to nodes that may never end."""
        ends = np.flatnonzero(self.passing & (self.stuck != 0))
        mass = sum(self.network.initial.values())
        last = np.zeros(len(self.network))
        if len(self.classes) + len(ends) == 1:  # certain, even if the number of visits overflows
            last[ends] = mass / self.stuck[ends]
            return np.full(len(self.classes), mass), last
        last[ends] = self.visits[ends]
        chances = np.array([self.visits[members].sum() for members in self.classes])
        if not abs(chances.sum() + last[ends] @ self.stuck[ends] - mass) < 1e-9:
            raise Undefined("the process takes more jumps to settle than a double can count")
        return chances, last

    @property
    def entry_shares(self) -> Array:
        """The long-run share of each node in the entries. A spell that never ends counts for all."""
        chances, last = self._fates
        shares = last * self.stuck
        for members, chance in zip(self.classes, chances, strict=True):
            shares[members] = chance * self.stationary[members]
        return shares

    @cached_property
    def usage(self) -> Array:
        """The long-run time average of each row."""
        chances, last = self._fates
        usage = last[self.owner] * np.where(last[self.owner] != 0, self.finals, 0)
        means = self.totals[self.network.row_starts[:-1]]
        rates = np.zeros(len(means))
        for members, chance in zip(self.classes, chances, strict=True):
            endless = members[np.isinf(means[members])]
            if len(endless):
                usage += chance * self._shares_of_endless(endless)
            else:
                rates[members] = (
                    chance * self.stationary[members] / (self.stationary[members] @ means[members])
                )
        return usage + rates[self.owner] * np.where(rates[self.owner] != 0, self.totals, 0)

    def _shares_of_endless(self, nodes: Indices) -> Array:
        """Where mean sojourns are infinite, the time is shared in the proportions of their far tails."""
        spells, starts = self.network.spells, self.network.row_starts
        ages = min(spells[node].table.edges[-2] for node in nodes) * np.array([1e-25, 1e-15])
        shares = np.zeros((starts[-1], 2))
        for node in nodes:
            shares[starts[node] : starts[node + 1]] = self.stationary[node] * spells[node].table(ages)
        shares = shares / shares[starts[nodes]].sum(axis=0) * np.isinf(self.totals)[:, None]
        self.spread = max(self.spread, float(np.abs(shares[:, 1] - shares[:, 0]).max()))
        return shares[:, 1]

    def _rows(self, query: Query) -> tuple[Indices, Array]:
        terms = self.network.terms(query)
        return self.network.row_starts[terms.rows[:, 0]] + terms.rows[:, 1], terms.weights

    def average(self, query: Query) -> tuple[float, float]:
        """The long-run time average of a query, and the sum of the sizes of its terms."""
        rows, weights = self._rows(query)
        parts = weights * self.usage[rows]
        return float(parts.sum()), float(np.abs(parts).sum())

    def total(self, query: Query) -> tuple[float, float]:
        """The total of a query over all time, and the sum of the sizes of its terms."""
        rows, weights = self._rows(query)
        visits = np.where(self.passing, self.visits, 0.0)
        for members in self.classes:
            visits[members] = np.inf
        used = (visits[self.owner[rows]] != 0) & (self.totals[rows] != 0)
        with np.errstate(over="ignore"):
            parts = weights[used] * visits[self.owner[rows[used]]] * self.totals[rows[used]]
        if np.isposinf(parts).any() and np.isneginf(parts).any():
            drift, size = self.average(query)
            if abs(drift) <= 1e-9 * size:
                raise Undefined("endless gains and endless losses balance, so the total has no limit")
            return drift * np.inf, np.inf
        return float(parts.sum()), float(np.abs(parts).sum())

    def remaining(self, states: Mask) -> Array:
        """The mean total of these weights after a fresh entry into each state. `HUGE` is infinite."""
        rows, weights = self._rows(Query(states))
        gains = sums_by(self.owner[rows], weights * np.minimum(self.totals[rows], HUGE), len(self.network))
        for members in self.classes:
            gains[members] = HUGE * gains[members].any()
        later = self.chances * np.where(self.passing[self.targets], 0, gains[self.targets])
        if self.passing.any():
            direct = gains + sums_by(self.sources, later, len(gains))
            gains[self.passing] = np.minimum(self._passage.gathered(direct[self.passing]), HUGE)
        by_state = np.zeros(len(states))
        by_state[list(self.network.node_of)] = gains[list(self.network.node_of.values())]
        return by_state

    @property
    def endings(self) -> int:
        """The number of ways in which the process can settle."""
        return len(self.classes) + int((self.passing & (self.stuck != 0)).sum())

    def regime(self) -> tuple[Ages, ...]:
        """The long-run time average of the law of (state, age)."""
        used = np.flatnonzero(self.usage[self.network.row_starts[:-1]]).tolist()
        return pooled(part for node in used for part in self._ages(node))

    def _ages(self, node: int) -> Iterator[Ages]:
        spell, (first, last) = self.network.spells[node], self.network.row_starts[node : node + 2]
        table, none = spell.table.rows(spell.occupancy), np.empty(0)
        if np.isinf(self.totals[first]):  # the age grows without bound, so a very old one serves
            age = np.array([table.edges[-2] * (1e-20 if spell.endless else 1.0)])
            shares = zip(spell.states, self.usage[first:last][spell.occupancy], strict=True)
            yield from (Ages(state, age, np.array([share])) for state, share in shares if share)
            return
        rate = self.usage[first] / self.totals[first]
        edges, onset = table.edges[:-1], int(table.edges[1] <= ONSET)
        for state, coef in zip(spell.states, rate * table.coef[:, onset:-1], strict=True):
            if self.network.reduction.graph.discrete:
                yield Ages(state, edges[:-1], coef[:, 0] * np.diff(edges))
            elif coef.any():
                density = Table(np.append(0, edges[onset + 1 :]), coef[None], np.zeros((1, len(coef))))
                yield Ages(state, none, none, density)
