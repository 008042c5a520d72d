"""A wiring with a start: what can be solved at any order."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fvsmp.engine import Query
from fvsmp.errors import InputError
from fvsmp.model.checks import AMBIGUOUS_REGIME
from fvsmp.model.classes import reachable
from fvsmp.model.graph import Graph, fresh
from fvsmp.piecewise import Array, Mask
from fvsmp.solver.clocks.balance import Balance, new_tensor, probability
from fvsmp.solver.clocks.delays import check_delays
from fvsmp.solver.clocks.generator import TensorLaw
from fvsmp.solver.clocks.lumping import lumped
from fvsmp.solver.clocks.orders import AxisStore, DialAxes
from fvsmp.solver.clocks.projection import ProjectionStore
from fvsmp.solver.clocks.resolvent import Footprint, footprint
from fvsmp.solver.clocks.wiring import Jump, Wiring, wire


class Start(NamedTuple):
    """A law over these `states`, on any axes that reach `elapsed` beyond what is asked of it."""

    states: tuple[int, ...]
    law: Callable[[DialAxes], TensorLaw]
    elapsed: float = 0.0
    """The oldest that a clock of speed 1 can be."""
    parent: "ClockProcess | None" = None
    """The process that is solved for it, if any is."""


@dataclass(frozen=True, eq=False)
class ClockProcess:
    """It never changes, so all questions and threads may share it. Those made from it share its stores."""

    graph: Graph
    wiring: Wiring
    start: Start
    store: AxisStore
    projections: ProjectionStore

    @classmethod
    def of(cls, graph: Graph, store: AxisStore | None = None) -> "ClockProcess":
        """With every clock at the age 0. A graph with no start begins in its first state."""
        store = store or AxisStore(wire(graph))
        return cls(graph, store.wiring, _new_start(graph, store.wiring), store, ProjectionStore())

    @cached_property
    def key(self) -> Hashable | None:
        """What tells it from the others that share its stores. One whose start is solved for has none."""
        if self.start.parent:
            return None
        wiring = self.wiring
        masses = tuple((part.state, part.mass) for part in self.graph.start or ())
        return masses, *((state, tuple(wiring.pools[state]), *wiring.jumps[state]) for state in self.states)

    @cached_property
    def states(self) -> list[int]:
        """Those that can be reached, nearest first."""
        return reachable(self.wiring.successors, self.start.states)

    def axes(self, order: int, horizon: float = math.inf) -> DialAxes:
        return self.store.axes(self.start.elapsed + horizon, order)

    def footprint(self, axes: DialAxes) -> Footprint:
        """The largest among it and those that are solved for its start."""
        own = footprint(self.wiring, axes, self.states)
        return max(own, self.start.parent.footprint(axes)) if self.start.parent else own

    def footprint_at(self, order: int, horizon: float) -> Footprint:
        return self.footprint(self.axes(order, horizon))

    def check_delays(self, start_matters: bool = True) -> None:
        """A start that was itself solved for has been checked already, and so has a wiring that is lumped."""
        if not self.wiring.pooled:
            check_delays(self.wiring, self.start.states, start_matters and self.start.parent is None)

    def ends_depend_on(self, jumps: Collection[Jump]) -> bool:
        """Whether these may never happen, and the process would then end up in other closed classes."""
        if not jumps or all(dial.race.end == math.inf for dial in self.wiring.dials):
            return False
        fewer = self.wiring.without(jumps)
        ends, others = (own.ends(self.start.states) for own in (self.wiring, fewer))
        return len(ends) != len(others) or not all(any(own <= end for end in ends) for own in others)

    def balance(self, axes: DialAxes, tolerance: float, discount: float = 0.0) -> Balance:
        return Balance(self.wiring.discounted(discount), axes, self.start.law(axes), tolerance)

    def in_long_run(self, tolerance: float) -> "ClockProcess":
        """The same from the long-run time average of its law. A graph with no start must have only one."""
        self.check_delays(start_matters=False)
        closed = self.wiring.ends(self.start.states)
        if self.graph.start is None and len(closed) > 1:
            raise InputError(AMBIGUOUS_REGIME)

        def regime(axes: DialAxes) -> TensorLaw:
            balance = self.balance(axes, tolerance)
            if len(balance.classes) == 1:
                return balance.classes[0]
            if self.graph.start is None:
                raise InputError(AMBIGUOUS_REGIME)
            chain = balance.chain(self.graph)
            law: dict[int, Array] = {}
            for rest in balance.classes:
                share = chain.limit(Query(np.isin(np.arange(len(self.graph.down)), list(rest)))).value
                law |= {state: share * tensor for state, tensor in rest.items()}
            return law

        staying = {state for members in closed for state in members}
        return self.started(Start(tuple(k for k in self.states if k in staying), regime, math.inf, self))

    def counted(self, query: Query) -> "ClockProcess":
        """One that gives this query the same values, with equal units only counted where they can be."""
        if self.start.parent or not self.graph.start:
            return self
        lumping = lumped(self.wiring, self.states, self.store.kinds, query)
        if lumping is None:
            return self
        start = tuple(part._replace(state=lumping.representative[part.state]) for part in self.graph.start)
        graph = self.graph._replace(start=start)
        return replace(self, graph=graph, wiring=lumping.wiring, start=_new_start(graph, lumping.wiring))

    def started(self, start: Start) -> "ClockProcess":
        return replace(self, start=start)

    def stopped(self, states: Mask) -> "ClockProcess":
        """The same, held for ever in the first of these states that it reaches."""

        def law(axes: DialAxes) -> TensorLaw:
            tensors = dict(self.start.law(axes))
            for state in filter(states.__getitem__, tensors):
                tensors[state] = np.array(probability(self.wiring, axes, state, tensors[state]), complex)
            return tensors

        return replace(self, wiring=self.wiring.stopped(states), start=self.start._replace(law=law))


def _new_start(graph: Graph, wiring: Wiring) -> Start:
    masses: dict[int, float] = defaultdict(float)
    for part in graph.start or (fresh(0),):
        masses[part.state] += part.mass

    def law(axes: DialAxes) -> TensorLaw:
        return {state: mass * new_tensor(wiring, axes, state) for state, mass in masses.items()}

    return Start(tuple(masses), law)
