"""The densities over each named clock and over any two, from the tensors at some times.

The error is what `reading` counts for the clocks that changed their speed, and

    SAFETY · (the most by which two orders differ on the probability below any edges of cells),

but at least a small share of the probability, for what all orders leave of their residuals.
"""

import math
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from fvsmp.approximation import LEAST_SHARE, SAFETY, relative
from fvsmp.errors import OutOfReach
from fvsmp.model.graph import Graph
from fvsmp.piecewise import Array, Mask
from fvsmp.progress import progress
from fvsmp.solver.clocks.reading import TOLERANCE, MarginalReader, SplitProcess
from fvsmp.solver.clocks.window import WINDOW, TimeWindow, window_of_laws
from fvsmp.solver.densities.age_cells import (
    ClockCells,
    distance,
    empty_marginal,
    one_after_another,
    subsets,
)
from fvsmp.solver.densities.snapshots import Marginal

_ORDERS = (6, 12, 18, 24, 36, 54, 84)
"""Error: each is so far above the last that its error is several times smaller."""
_LAST_USUAL, _HELPED = 54, 0.5
"""Cost: from this order on, there is a next only if it has left less than this share of the error."""
ENOUGH = 8e-4
"""Cost: the probability that a density may misplace. If only its state is asked for, the share of that."""
_LEAST_ERROR = 1e-6
"""Error: that share."""
_OUTLIVED = 9.0
"""Cost: an age is out of reach once the cumulative hazard is this."""
_WORK = 2e7
_WORK_OF_ONE = 4e7
"""Cost: the most products in one sweep of every batch of times, for all states and for only one."""


class Marginals:
    """Those of some `states` of a graph, at these times."""

    def __init__(
        self, graph: Graph, cells: dict[str, ClockCells], times: Array, states: Sequence[int]
    ) -> None:
        self._cells, self._times = cells, times
        self._wanted = [(state, clocks) for state in states for clocks in subsets(graph, state)]
        self._all_states = len(states) > 1
        self._split = SplitProcess(graph, cells)
        self._process, self._is_steady = self._split.process, graph.start is None

    def _batches(self) -> list[Mask]:
        """The times that are solved together.

        No clock is older than its speed times t, and its density has a kink there. While that age can be
        reached, each time gets lines of its own, which end at it.
        """
        times, store = self._times, self._split.store
        if self._is_steady:
            return [np.ones(len(times), bool)]
        smooth = np.ones(len(times), bool)
        for dial in set(self._split.dial_of.values()):
            oldest = times * store.top_speed[dial]
            smooth &= store.wiring.dials[dial].race.cumulative_hazard(oldest) > _OUTLIVED
        batches, left = [], np.ones(len(times), bool)
        while left.any():
            latest = times[left].max()
            batches.append(left & ((times == latest) | (smooth & (times >= latest / WINDOW))))
            left &= ~batches[-1]
        return batches

    @np.errstate(all="ignore")
    def solve(self) -> list[Marginal]:
        """At the highest orders that are needed, or are within reach. It may raise `OutOfReach`."""
        batches = self._batches()
        most = (_WORK if self._all_states else _WORK_OF_ONE) / len(batches)
        parts = [self._converged(self._times[inside], most) for inside in reversed(batches)]
        return [one_after_another(own) for own in zip(*parts, strict=True)]

    def _converged(self, times: Array, most_work: float) -> list[Marginal]:
        process, latest = self._process, float(times.max()) or 1.0
        orders = list(takewhile(lambda k: process.footprint_at(k, latest).work <= most_work, _ORDERS))
        if len(orders) < 2:
            raise OutOfReach("there are too many ages at once")
        rough_order, *orders = orders[1:] if len(orders) > 2 else orders
        moves = times.any() and not self._is_steady
        window = window_of_laws(process, times, TOLERANCE) if moves else None
        fine = self._at_order(rough_order, times, window)
        worst = math.inf
        for order in orders:
            rough, fine = fine, self._at_order(order, times, window)
            errors = [SAFETY * distance(own, other) for own, other in zip(fine, rough, strict=True)]
            if all((error <= self._allowed(own)).all() for own, error in zip(fine, errors, strict=True)):
                break
            before, worst = worst, max(error.max() for error in errors)
            if order >= _LAST_USUAL and worst > _HELPED * before:
                break
        return [
            own._replace(error=np.fmin(own.error + np.maximum(error, _LEAST_ERROR * own.probability), 1))
            for own, error in zip(fine, errors, strict=True)
        ]

    def _allowed(self, marginal: Marginal) -> Array:
        """No order is raised for an error below that of the clocks which changed their speed."""
        sizes = np.ones(len(marginal.error)) if self._all_states else marginal.probability
        return np.maximum(ENOUGH * sizes, marginal.error)

    def _at_order(self, order: int, times: Array, window: TimeWindow | None) -> list[Marginal]:
        process, latest = self._process, float(times.max())
        progress(f"solving the densities up to the time {latest:g} at the order {order}")
        axes = process.axes(order, latest or 1.0)
        goal = relative(ENOUGH, share=1 if self._all_states else LEAST_SHARE)
        laws = window.laws(axes, times, goal) if window else [process.start.law(axes)] * len(times)
        reader = MarginalReader(self._split, axes, times)
        marginals = [empty_marginal(state, clocks, self._cells, times) for state, clocks in self._wanted]
        for now, law in enumerate(laws):
            for marginal in marginals:
                reader.add(marginal, now, law)
        return marginals
