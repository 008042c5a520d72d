"""A model with named clocks on the engine with several ages. Any of its answers may raise `OutOfReach`."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fvsmp.analyses.base import Analysis
from fvsmp.approximation import Approximation, Goal
from fvsmp.engine import Ask
from fvsmp.errors import OutOfReach
from fvsmp.laws.parametric import Exponential
from fvsmp.measures.definition import Definition
from fvsmp.model.aged_clocks import started_at_zero
from fvsmp.model.graph import Clock, fresh
from fvsmp.model.model import Model
from fvsmp.settings import Settings
from fvsmp.solver import embedded
from fvsmp.solver.clocks.engine import ClockEngine
from fvsmp.solver.clocks.process import ClockProcess
from fvsmp.solver.core import Solver
from fvsmp.solver.problem import Problem

_MOST_STATES = 20_000
"""Cost: each has tensors of its own to be laid out."""


class SeveralAgesAnalysis(Analysis):
    subject: Model

    def __init__(self, model: Model, settings: Settings) -> None:
        super().__init__(model, settings)
        self.fixed_grid = settings.order is not None
        self._kept: dict[bool, ClockEngine] | None = None

    def keep_engines(self) -> None:
        self._kept = {}

    def _uses_grid(self, definition: Definition) -> bool:
        return True

    @cached_property
    def _process(self) -> ClockProcess:
        if len(self.subject.states) > _MOST_STATES:
            raise OutOfReach(f"there are more than {_MOST_STATES:,} states")
        process = ClockProcess.of(started_at_zero(self.subject.graph()))
        return process if process.graph.start else process.in_long_run(self.settings.tolerance)

    @np.errstate(all="ignore")  # what overflows in an order that has failed shows as an infinite error
    def approximate(self, ask: Ask, goal: Goal, on_grid: bool) -> Approximation:
        engine = ClockEngine(self._process, self.settings if on_grid else replace(self.settings, order=None))
        return ask(engine if self._kept is None else self._kept.setdefault(on_grid, engine))

    def natural_horizon(self) -> float:
        """That of the Markov chain in which each clock keeps its typical time."""

        def as_rate(clock: Clock) -> Clock:
            count = len(clock.targets)
            shares = (1 / count,) * count if callable(clock.shares) else clock.shares
            law = Exponential(clock.speed / clock.law.typical)
            return Clock(law, clock.targets, shares, clock.probability)

        graph = self.subject.graph()
        clocks = [[as_rate(clock) for clock in own if clock.speed] for own in graph.clocks]
        chain = graph._replace(clocks=clocks, start=graph.start or (fresh(0),), named={})
        return embedded.natural_horizon(Solver(Problem(chain, Settings())))
