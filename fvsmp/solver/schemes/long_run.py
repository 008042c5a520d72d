"""Long-run averages and totals, from the chain of spells.

In a closed class with the stationary law π, a row of node e is used at the rate π_e ∫ row / Σ π ∫ S.
A transient node is visited v_e times, so its row has the total v_e ∫ row.

Here the rows of all nodes are numbered through.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fvsmp.doubles import HUGE, NEGLIGIBLE
from fvsmp.engine import Query
from fvsmp.errors import Undefined
from fvsmp.model.classes import closed_classes, reachable
from fvsmp.piecewise import Array, Indices, Mask, sums_by
from fvsmp.solver.schemes.jump_chain import JumpChain
from fvsmp.solver.spells.network import Network

UNSETTLED = (
    "the age never restarts, and the rates do not settle as far as they can be followed, "
    "so there is no long run to give; ask for a late time instead"
)
_MASS_NOISE = 1e-9
"""Error: the ways of settling must add up to the start's mass within this."""
_BALANCED = 1e-9
"""Error: a drift below this share of its terms cannot be told from 0."""
_FAR_AGES = np.array([1e-25, 1e-15])
"""Error: where infinite means are compared, as shares of a table's length. The first is a second opinion."""
_LARGEST_DOUBLE = np.finfo(float).max
"""Range: an infinite number of visits times a chance of 0 must be 0."""


class Sum(NamedTuple):
    value: float
    size: float
    """The sum of the absolute terms."""
    unsettled: float = 0.0
    """How far the parts of it that were read from far tails may be from their limits."""


class _Jumps(NamedTuple):
    sources: Indices
    targets: Indices
    chances: Array


class _Fates(NamedTuple):
    classes: Array
    """The probability of ending in each closed class."""
    last_visits: Array
    """The mean number of visits to each transient node whose spell may never end, and 0 for the others."""


class Usage(NamedTuple):
    rows: Array
    """The long-run time average of each row."""
    unsettled: Array
    """How far each may be from its limit."""


class LongRun:
    """The limits of a network. The integral of each row is `raised` by so much, to see what that does."""

    def __init__(self, network: Network, raised: Array | float = 0.0) -> None:
        self.network = network
        limits = [spell.limits for spell in network.spells]
        self.totals = np.concatenate([own.totals for own in limits]) + raised
        self.total_errors = np.concatenate([own.total_errors for own in limits])
        self._finals = np.concatenate([own.finals for own in limits])
        self._final_errors = np.concatenate([own.final_errors for own in limits])
        self.survival_rows = network.row_starts[:-1]
        self.node_of_row = np.repeat(np.arange(len(network)), np.diff(network.row_starts))
        self.never_ends = self._finals[self.survival_rows]
        """For each node, the probability that its spell does not end."""

        exit_chances = self.totals[self.survival_rows[network.exit_nodes] + network.exit_rows]
        chances = exit_chances[network.branch_exits] * network.links.shares
        possible = np.abs(chances) > NEGLIGIBLE
        self.jumps = _Jumps(
            network.branch_sources[possible], network.links.targets[possible], chances[possible]
        )

        nowhere = len(network)  # where a spell that never ends leads
        successors: list[list[int]] = [[nowhere] if chance else [] for chance in self.never_ends.tolist()]
        for source, target in zip(self.jumps.sources.tolist(), self.jumps.targets.tolist(), strict=True):
            successors[source].append(target)
        successors.append([])
        reached = set(reachable(successors, network.initial)) - {nowhere}
        self.classes = [np.array(members) for members in closed_classes(successors) if members[0] in reached]
        self.transient = np.zeros(len(network), bool)
        self.transient[list(reached)] = True
        for members in self.classes:
            self.transient[members] = False

    @property
    def mean_durations(self) -> Array:
        return self.totals[self.survival_rows]

    @property
    def _last_nodes(self) -> Indices:
        """The transient nodes in which the process may stay for ever."""
        return np.flatnonzero(self.transient & (self.never_ends != 0))

    @property
    def endings(self) -> int:
        """The number of ways in which the process can settle."""
        return len(self.classes) + len(self._last_nodes)

    def _chain(self, inside: Mask) -> JumpChain:
        """That of some nodes, which ends where it leaves them."""
        sources, targets, chances = self.jumps
        number = inside.cumsum() - 1
        staying = inside[sources] & inside[targets]
        leaving = inside[sources] & ~inside[targets]
        leak = self.never_ends + sums_by(sources, chances * leaving, len(inside))
        return JumpChain(number[sources[staying]], number[targets[staying]], chances[staying], leak[inside])

    @cached_property
    def _transient_chain(self) -> JumpChain:
        return self._chain(self.transient)

    @cached_property
    def visits(self) -> Array:
        """The mean number of visits to each transient node, and of first entries into any other."""
        visits = np.zeros(len(self.network))
        visits[list(self.network.initial)] = list(self.network.initial.values())
        if self.transient.any():
            sources, targets, chances = self.jumps
            visits[self.transient] = self._transient_chain.visits(visits[self.transient])
            settling = self.transient[sources] & ~self.transient[targets]
            arrivals = np.minimum(visits[sources[settling]], _LARGEST_DOUBLE) * chances[settling]
            visits += sums_by(targets[settling], arrivals, len(visits))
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
    def _fates(self) -> _Fates:
        last_nodes = self._last_nodes
        mass = sum(self.network.initial.values())
        last_visits = np.zeros(len(self.network))
        if self.endings == 1:  # certain, even if the number of visits overflows
            last_visits[last_nodes] = mass / self.never_ends[last_nodes]
            return _Fates(np.full(len(self.classes), mass), last_visits)
        last_visits[last_nodes] = self.visits[last_nodes]
        chances = np.array([self.visits[members].sum() for members in self.classes])
        settled = chances.sum() + last_visits[last_nodes] @ self.never_ends[last_nodes]
        if not abs(settled - mass) < _MASS_NOISE:
            raise Undefined("the process takes more jumps to settle than a double can count")
        return _Fates(chances, last_visits)

    @property
    def entry_shares(self) -> Array:
        """The long-run share of each node in the entries. A spell that never ends counts for all."""
        shares = self._fates.last_visits * self.never_ends
        for members, chance in zip(self.classes, self._fates.classes, strict=True):
            shares[members] = chance * self.stationary[members]
        return shares

    @cached_property
    def usage(self) -> Usage:
        last_visits = self._fates.last_visits[self.node_of_row]
        usage, unsettled = _times(last_visits, self._finals), _times(last_visits, self._final_errors)
        durations = self.mean_durations
        entry_rates = np.zeros(len(durations))
        for members, chance in zip(self.classes, self._fates.classes, strict=True):
            endless = members[np.isinf(durations[members])]
            if len(endless):
                shares, gap = self._usage_of_endless(endless)
                usage += chance * shares
                unsettled += chance * gap
            else:
                law = self.stationary[members]
                entry_rates[members] = chance * law / (law @ durations[members])
        return Usage(usage + _times(entry_rates[self.node_of_row], self.totals), unsettled)

    def _usage_of_endless(self, nodes: Indices) -> Usage:
        """Where mean durations are infinite, the time is shared in the proportions of their far tails."""
        spells, starts = self.network.spells, self.network.row_starts
        ages = _FAR_AGES * min(spells[node].table.last_start for node in nodes)
        tails = np.zeros((starts[-1], len(ages)))
        for node in nodes:
            tails[starts[node] : starts[node + 1]] = self.stationary[node] * spells[node].table(ages)
        second_opinion, shares = (tails / tails[starts[nodes]].sum(axis=0)).T * np.isinf(self.totals)
        return Usage(shares, np.abs(shares - second_opinion))

    def _rows(self, query: Query) -> tuple[Indices, Array]:
        """The rows that add up to a query, and their weights."""
        terms = self.network.terms(query)
        return self.survival_rows[terms.nodes] + terms.rows, terms.weights

    def average(self, query: Query) -> Sum:
        """The long-run time average of a query."""
        rows, weights = self._rows(query)
        parts = weights * self.usage.rows[rows]
        unsettled = float(np.abs(weights) @ self.usage.unsettled[rows])
        if math.isinf(unsettled):
            raise Undefined(UNSETTLED)
        return Sum(float(parts.sum()), float(np.abs(parts).sum()), unsettled)

    def total(self, query: Query) -> Sum:
        """The total of a query over all time."""
        rows, weights = self._rows(query)
        visits = np.where(self.transient, self.visits, 0.0)
        for members in self.classes:
            visits[members] = np.inf
        uses, totals = visits[self.node_of_row[rows]], self.totals[rows]
        used = (uses != 0) & (totals != 0)
        with np.errstate(over="ignore"):
            parts = weights[used] * uses[used] * totals[used]
        if np.isposinf(parts).any() and np.isneginf(parts).any():
            drift = self.average(query)
            if abs(drift.value) <= _BALANCED * drift.size:
                raise Undefined("endless gains and endless losses balance, so the total has no limit")
            return Sum(drift.value * np.inf, np.inf)
        return Sum(float(parts.sum()), float(np.abs(parts).sum()))

    def remaining(self, gains: Array | Mask) -> Array:
        """The mean total of these rates of gain, after a fresh entry into each state. `HUGE` is infinite."""
        network = self.network
        rows, weights = self._rows(Query(gains))
        by_node = sums_by(self.node_of_row[rows], weights * np.minimum(self.totals[rows], HUGE), len(network))
        for members in self.classes:
            by_node[members] = HUGE * by_node[members].any()
        if self.transient.any():
            sources, targets, chances = self.jumps
            after_settling = chances * np.where(self.transient[targets], 0, by_node[targets])
            per_visit = by_node + sums_by(sources, after_settling, len(network))
            gathered = self._transient_chain.gathered(per_visit[self.transient])
            by_node[self.transient] = np.minimum(gathered, HUGE)
        by_state = np.zeros(len(gains))
        by_state[list(network.node_of)] = by_node[list(network.node_of.values())]
        return by_state


def _times(uses: Array, values: Array) -> Array:
    """The product, in which no use of an infinite value is 0."""
    return uses * np.where(uses != 0, values, 0)
