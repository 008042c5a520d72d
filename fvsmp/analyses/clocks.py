"""A model with named clocks. Each question goes to the first of these that can answer it:

the engine with one age      if the clocks amount to one
the engine with several      if it meets the tolerance
a seeded simulation          for each value that it knows better
"""

from functools import cached_property
from typing import Any

from fvsmp.analyses.base import Analysis
from fvsmp.approximation import Approximation, Goal
from fvsmp.engine import Ask
from fvsmp.model.aged_clocks import started_at_zero
from fvsmp.model.model import Model
from fvsmp.settings import Settings
from fvsmp.solver.clocks.engine import ClockEngine
from fvsmp.solver.clocks.process import ClockProcess


class ClockAnalysis(Analysis):
    subject: Model

    @cached_property
    def _process(self) -> ClockProcess:
        return ClockProcess.of(started_at_zero(self.subject.graph()))

    def approximate(self, ask: Ask, goal: Goal, on_grid: bool) -> Approximation:
        engine = ClockEngine(self._process, self.settings.tolerance, self.settings.order)
        return ask(engine if self._process.graph.start else engine.in_long_run(only_one=True))

    def natural_horizon(self) -> float:
        return 1.0
