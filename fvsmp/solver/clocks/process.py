"""A wiring with a start: what can be solved at any order."""

import math
from collections.abc import Callable, Collection
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fvsmp.engine import Query
from fvsmp.errors import InputError
from fvsmp.model.checks import AMBIGUOUS_REGIME
from fvsmp.model.classes import reachable
from fvsmp.model.graph import Graph
from fvsmp.piecewise import Array, Mask
from fvsmp.solver.clocks.balance import Balance, new_tensor, probability
from fvsmp.solver.clocks.delays import check_delays
from fvsmp.solver.clocks.generator import TensorLaw
from fvsmp.solver.clocks.orders import AxisStore, DialAxes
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


class ClockProcess:
    """It never changes, so all questions and threads may share it."""

    def __init__(self, graph: Graph, wiring: Wiring, store: AxisStore, start: Start) -> None:
        self.graph, self.wiring, self.store, self.start = graph, wiring, store, start

    @classmethod
    def of(cls, graph: Graph, wiring: Wiring | None = None, store: AxisStore | None = None) -> "ClockProcess":
        """With every clock at the age 0. A graph with no start begins in its first state."""
        own = wiring or wire(graph)
        masses = {part.state: part.mass for part in graph.start} if graph.start else {0: 1.0}

        def law(axes: DialAxes) -> TensorLaw:
            return {state: mass * new_tensor(own, axes, state) for state, mass in masses.items()}

        return cls(graph, own, store or AxisStore(own), Start(tuple(masses), law))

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
        """A start that was itself solved for has been checked already."""
        check_delays(self.wiring, self.start.states, start_matters and self.start.parent is None)

    def ends_depend_on(self, jumps: Collection[Jump]) -> bool:
        """Whether these may never happen, and the process would then end up in other closed classes."""
        if not jumps or all(dial.race.end == math.inf for dial in self.wiring.dials):
            return False
        fewer = self.wiring._replace(
            jumps=[[jump for jump in own if jump not in jumps] for own in self.wiring.jumps]
        )
        ends, others = (own.ends(self.start.states) for own in (self.wiring, fewer))
        return len(ends) != len(others) or not all(any(own <= end for end in ends) for own in others)

    def balance(self, axes: DialAxes, tolerance: float, discount: float = 0.0) -> Balance:
        wiring = self.wiring.discounted(discount) if discount else self.wiring
        return Balance(wiring, axes, self.start.law(axes), tolerance)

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

    def started(self, start: Start) -> "ClockProcess":
        return ClockProcess(self.graph, self.wiring, self.store, start)

    def stopped(self, states: Mask) -> "ClockProcess":
        """The same, held for ever in the first of these states that it reaches."""

        def law(axes: DialAxes) -> TensorLaw:
            return {
                state: np.array(probability(self.wiring, axes, state, tensor), complex)
                if states[state]
                else tensor
                for state, tensor in self.start.law(axes).items()
            }

        return ClockProcess(self.graph, self.wiring.stopped(states), self.store, self.start._replace(law=law))
