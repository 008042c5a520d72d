"""What the schemes that step the inflows through time have in common, and what their tables' losses can do.

An entry into a node loses the probability `lost` of its spell, and so does one that outlasts the table. Point
masses that are too light to follow are `dropped`. A lost path can earn at most `worth`. An entry also moves
some probability in time, by `displaced` = probability × distance. Seen from the time t, that is as if
displaced / t of it had been lost, and a flow is off by that over t again. So

    error ≤ (Σ_nodes entries · (lost + displaced / t) + dropped) · worth
          + Σ_nodes entries · displaced / t² · (the highest gain of a jump)
          + (the tables' precision) · |value|.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import Approximation, Goal
from fvsmp.doubles import LARGE
from fvsmp.engine import Mode, Query
from fvsmp.piecewise import Array
from fvsmp.solver.kernels.layout import Terms
from fvsmp.solver.schemes.scheme import Answer
from fvsmp.solver.spells.cohorts import Cohort, Inflow
from fvsmp.solver.spells.network import Network

LOSS_SHARE = 0.2
"""Cost: the share of the goal that the tables' losses may take."""
_WORST_LOSS = 1e20
"""Range: keeps the ratio of a loss to its allowance finite."""
_CUTS = 1e3
"""Error: the cut tails of the tables hold at most this times the floor."""
_FAINT_LOSS = 1e-20
"""Error: a value of exactly 0 has met no panel that is merely rough. So if the tables have lost less than
this, only their cut tails count for it."""


class Entries(NamedTuple):
    counts: Array
    """The mean number of entries into each node, up to the horizon."""
    dropped: float = 0.0
    """The probability of the point masses that were too light to follow."""


class InflowScheme(ABC):
    """The inflows into the nodes of a `network`, up to a `horizon`. They give values and densities alike."""

    network: Network
    horizon: float
    fixed: bool
    """Whether the grid was given. Its error is then found by comparison, and not estimated here."""
    resolved = True
    """Whether the cells were fine enough for the last question."""

    @property
    @abstractmethod
    def grid(self) -> Array:
        """The edges of the time cells."""

    @property
    def landmarks(self) -> Array:
        """The times at which an inflow is not smooth."""
        return self.grid

    @abstractmethod
    def covers(self, time: float) -> bool:
        """Whether values at this time can be read."""

    @abstractmethod
    def _evaluate(
        self, query: Query, terms: Terms, times: Array, goal: Goal, pointwise: bool
    ) -> Approximation:
        """The values, with the errors that they would have if the tables were exact."""

    @abstractmethod
    def _entries(self) -> Entries: ...

    @abstractmethod
    def _inflow(self, node: int, rough: bool) -> Inflow: ...

    def answer(self, query: Query, times: Array, goal: Goal, pointwise: bool = False) -> Answer:
        """With `pointwise`, the error is that of the density over the age, and not only of its integral."""
        terms = self.network.terms(query)
        result = self._evaluate(query, terms, times, goal, pointwise)
        if self.fixed or not len(terms.weights):
            return Answer(result)
        lost = self._lost(terms, query.mode, times, result.value)
        allowed = np.maximum(LOSS_SHARE * goal(result.value), result.error)
        excess = float((np.minimum(lost, _WORST_LOSS) / allowed).max())
        error = result.error + lost
        if not self.network.reduction.graph.discrete:
            error += self.network.precision.relative * np.abs(result.value)
        return Answer(Approximation(result.value, error), float(lost.max()), excess)

    def cohorts(self, rough: bool) -> list[Cohort]:
        """All that makes up the densities, in the fine or in the rough solution."""
        return self.network.start_cohorts + self.network.cohorts(lambda node: self._inflow(node, rough))

    def _lost(self, terms: Terms, mode: Mode, times: Array, values: Array) -> Array:
        """The bound at the head of this module."""
        entries, dropped = self._entries()
        summary = self.network.summary
        rates = weights = np.abs(terms.weights)
        highest_jump = 0.0
        if np.count_nonzero(terms.flows):  # a jump earns its weight about once in each duration
            rates = weights / np.where(terms.flows, np.minimum(summary.typical[terms.nodes], LARGE), 1.0)
            highest_jump = (weights * terms.flows).max()
        if mode == "now":
            worth = rates.max()
        elif mode == "total":
            worth = rates.max() * times + highest_jump
        else:  # "remaining"
            worth = min(float((rates * np.minimum(summary.typical[terms.nodes], LARGE)).max()), LARGE)

        lost = entries @ summary.lost + dropped
        if lost < _FAINT_LOSS and np.count_nonzero(values) < values.size:
            cut = _CUTS * entries.sum() * self.network.precision.floor
            lost = np.where(values == 0, min(lost, cut), lost)
        for node in self.network.cut_short:
            lost = lost + entries[node] * self.network.spells[node].beyond_table(times)
        after_start = np.where(times > 0, times, np.inf)
        displaced = entries @ summary.displaced / after_start
        error = (lost * (times > 0) + displaced) * worth
        if mode == "now" and highest_jump:
            # Inside a lumped panel, a flow is off by the panel's mass over the time.
            error = error + displaced * highest_jump / after_start
        return error
