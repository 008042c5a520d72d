"""The densities over each named clock and over any two, from the tensors at some times.

The error is what `reading` counts for the clocks that changed their speed, and

    max(c · d₁, share · d₂),      or SAFETY · c · d₁ if there is no third order,

where d₁ and d₂ are the most by which the last order differs from the two before it, on the probability below
any edges of cells. Two orders may agree by chance. Beside a heavy tail the error falls only as 1 / order, and
c is the factor which that needs, but at least SAFETY.
All orders leave alike of their Krylov steps. So no error is stated below a share of the aim, or of what is
spread over the cells if that is less.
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
"""Cost: from this order on, there is a next only if it has left less than this share of d₁."""
ENOUGH = 8e-4
"""Cost: the probability that a density may misplace. If only its state is asked for, the share of that."""
_EARLY, _EARLY_SHARE = 24, 0.7
"""Error: up to this order the third is very rough, and has this share. From then on the share is SAFETY."""
_OF_THE_AIM, _OF_THE_SPREAD, _OF_THE_STATE = 1 / 4, 1e-3, 1e-6
"""Error: those two shares, and that of the state's probability in any case."""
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
        solved, worst = [self._at_order(rough_order, times, window)], math.inf
        for order in orders:
            solved = [self._at_order(order, times, window), *solved[:2]]
            errors = [self._error(order, *own) for own in zip(*solved, strict=True)]
            if all((error <= self._allowed(own)).all() for own, error in zip(solved[0], errors, strict=True)):
                break
            before, worst = worst, max(own.max() for own in map(distance, *solved[:2]))
            if order >= _LAST_USUAL and worst > _HELPED * before:
                break
        pairs = zip(solved[0], errors, strict=True)
        return [own._replace(error=np.fmin(own.error + error, 1)) for own, error in pairs]

    def _error(self, order: int, fine: Marginal, rough: Marginal, rougher: Marginal | None = None) -> Array:
        before = _ORDERS[_ORDERS.index(order) - 1]
        near = max(SAFETY, before / (order - before)) * distance(fine, rough)
        share = _EARLY_SHARE if order <= _EARLY else SAFETY
        far = SAFETY * near if rougher is None else share * distance(fine, rougher)
        spread = fine.probability - fine.atom_mass
        least = np.minimum(_OF_THE_AIM * self._aim(fine), _OF_THE_SPREAD * spread)
        return np.max([near, far, least, _OF_THE_STATE * fine.probability], axis=0)

    def _aim(self, marginal: Marginal) -> Array:
        return ENOUGH * (np.ones(len(marginal.error)) if self._all_states else marginal.probability)

    def _allowed(self, marginal: Marginal) -> Array:
        """No order is raised for an error below that of the clocks which changed their speed."""
        return np.maximum(self._aim(marginal), marginal.error)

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
