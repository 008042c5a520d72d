"""The scheme for an infinite time: `long_run` gives the value, and this its error.

No step of the long run subtracts, so relative errors only add up. What the tables have lost is not relative.
It is added to the integral of each row that it may belong to, and the chain is solved again:

    error = (round-off · √nodes + 3 · precision) · (the size of the terms)
          + (how far the limits of far tails are from having settled)
          + SAFETY · |value − value with the losses added|.
"""

import math
from functools import cached_property

import numpy as np

from fvsmp.approximation import SAFETY, Approximation, Goal
from fvsmp.doubles import INVISIBLE, LARGE
from fvsmp.engine import Query
from fvsmp.piecewise import Array, Mask
from fvsmp.solver.schemes.lattice import stepped_precision
from fvsmp.solver.schemes.long_run import LongRun, Sum
from fvsmp.solver.schemes.scheme import Answer
from fvsmp.solver.spells.network import Network

_ROUND_OFF, _SET_UP_NODES = 1e-15, 16
"""Error: the round-off of each node, which adds in squares. The tables count as so many more nodes."""
_TABLES = 3
"""Error: a value is a chance times a duration over a duration, each as precise as the tables."""
_COVERED = 0.01
"""Error: a loss below this share of a row's precision is covered by that precision."""
_GOAL_SHARE = 0.3
"""Cost: the share of the goal that one limit may take, since a mean time is a quotient of two."""


class LimitScheme:
    def __init__(self, network: Network) -> None:
        self.long_run = LongRun(network)

    def answer(self, query: Query, times: Array, goal: Goal) -> Answer:
        """For the one time infinity."""
        long_run = self.long_run
        precision = long_run.network.precision.relative
        value, size, unsettled = _read(long_run, query)
        size = size if math.isfinite(size) else 0.0
        round_off = _ROUND_OFF * math.sqrt(len(long_run.network) + _SET_UP_NODES)
        noise = (
            round_off + stepped_precision(long_run.network) + (0 if self._is_exact else _TABLES * precision)
        )
        unsettled += self._unsettled_steps(query)
        plain = Approximation(np.array([[value]]), np.array([[noise * size + unsettled]]))

        suspect = self._losses > _COVERED * precision * np.abs(long_run.totals)
        result = self._with_losses(plain, query, suspect)
        allowed = _GOAL_SHARE * float(goal(np.array(size))) + INVISIBLE
        if result.error.item() > allowed:  # deeper tables do nothing for a tail that is extrapolated
            incurable = self._with_losses(plain, query, np.zeros_like(suspect))
            allowed = max(allowed, 2 * incurable.error.item())
        excess = result.error.item() / allowed if allowed < math.inf else 0.0
        nothing = suspect & (long_run.totals == 0)
        if excess > 1 and nothing.any():
            # If deeper tables do not help, a flow that is still exactly 0 is taken to be impossible.
            result = self._with_losses(plain, query, suspect & ~nothing)
        return Answer(result, float(self._losses.max()), excess)

    def _unsettled_steps(self, query: Query) -> float:
        """A spell of discrete time that never ends may have lost some probability from its limits too."""
        network = self.long_run.network
        endless = zip(network.spells, self.long_run.never_ends, strict=True)
        lost = max((spell.lost for spell, chance in endless if chance and spell.listing), default=0.0)
        if lost <= network.precision.relative:
            return 0.0
        return lost * float(np.abs(network.terms(query).weights).max(initial=0))

    def _with_losses(self, plain: Approximation, query: Query, rows: Mask) -> Approximation:
        long_run = self.long_run
        if not rows.any() and not long_run.total_errors.any():
            return plain
        raised = LongRun(long_run.network, raised=self._losses * rows + long_run.total_errors)
        return plain.beside(Approximation.exact(_read(raised, query).value), SAFETY)

    @cached_property
    def _is_exact(self) -> bool:
        """Whether no table has been interpolated."""
        network = self.long_run.network
        return network.reduction.graph.discrete or all(
            spell.rate or not spell.outlets for spell in network.spells
        )

    @cached_property
    def _losses(self) -> Array:
        """What each row's integral may lack: the lost probability, and in an occupancy times a duration."""
        network, nodes = self.long_run.network, self.long_run.node_of_row
        lost, displaced, typical = (field[nodes] for field in network.summary)
        outlets = np.array([len(spell.outlets) for spell in network.spells])
        row = np.arange(len(nodes)) - network.row_starts[nodes]
        is_flow = (row > 0) & (row <= outlets[nodes])
        losses = np.where(is_flow, lost, lost * np.minimum(typical, LARGE) + displaced)
        return np.where(network.rates[nodes] > 0, 0.0, losses)  # a memoryless spell has exact integrals


def _read(long_run: LongRun, query: Query) -> Sum:
    return long_run.total(query) if query.mode == "total" else long_run.average(query)
