"""A model with named clocks. A question goes to each of these in turn, until one meets the tolerance:

the engine with one age       if the clocks amount to one
the engine with several       within its reach
a seeded simulation

Where none does, each value comes from the one that knows it best.
"""

import warnings
from functools import cached_property
from typing import Any

import numpy as np

from fvsmp.analyses import fallback
from fvsmp.analyses.base import Analysis
from fvsmp.analyses.clock_densities import clock_densities
from fvsmp.analyses.one_age import OneAgeAnalysis
from fvsmp.analyses.several_ages import SeveralAgesAnalysis
from fvsmp.approximation import Approximation, Goal, relative
from fvsmp.engine import Ask
from fvsmp.errors import AccuracyWarning, InputError, OutOfReach
from fvsmp.estimate import Estimate
from fvsmp.measures.questions import Question
from fvsmp.model.model import Model
from fvsmp.model.one_age import with_one_age
from fvsmp.piecewise import Array
from fvsmp.settings import Settings
from fvsmp.solver.densities.snapshots import Snapshots


class ClockAnalysis(Analysis):
    subject: Model
    without_history = (
        "a model with named clocks has its densities at given times; ask for density or snapshots"
    )
    without_one_age = "needs a model with one age, so no named clocks"

    def __init__(self, model: Model, settings: Settings) -> None:
        super().__init__(model, settings)
        self._several = SeveralAgesAnalysis(model, settings)
        self.fixed_grid = settings.fixes_grid(discrete=False)
        if self.fixed_grid and len(self._solvers) > 1:
            del self._solvers[1]
        elif self.fixed_grid:
            raise InputError(
                "steps and the upwind scheme belong to one age, and these clocks have several; "
                "give an order, or let the tolerance pick it"
            )

    @cached_property
    def _solvers(self) -> list[Analysis]:
        graph = None if self.settings.order else with_one_age(self.subject)
        if not graph:
            return [self._several]
        return [OneAgeAnalysis(self.subject, self.settings, graph), self._several]

    @property
    def has_several_ages(self) -> bool:
        return self._solvers[0] is self._several

    def keep_engines(self) -> None:
        for solver in self._solvers:
            solver.keep_engines()

    def landmarks(self, horizon: float) -> Array | None:
        return self._solvers[0].landmarks(horizon)

    def approximate(self, ask: Ask, goal: Goal, on_grid: bool) -> Approximation:
        """From the solver that comes nearest to the goal. It may raise `OutOfReach`."""
        results = []
        for solver in self._solvers:
            try:
                results.append(solver.approximate(ask, goal, on_grid))
            except OutOfReach:
                if not results:
                    raise
            if results[-1].meets(goal):
                break
        return min(results, key=lambda result: np.fmin(result.error, np.inf).max())

    def estimate(self, question: Question[Any], with_error: bool) -> Estimate:
        best: Estimate | None = None
        obstacle = ""
        for solver in self._solvers:
            try:
                estimate = solver.estimate(question, with_error)
            except OutOfReach as reason:
                obstacle = str(reason)
                continue
            if estimate.converged or solver.fixed_grid:
                return estimate
            best = estimate if best is None else fallback.nearer(best, estimate)
        return fallback.with_simulation(question, best, obstacle, relative(self.settings.tolerance))

    def probabilities(self, times: Array) -> Array:
        goal = relative(self.settings.tolerance)
        try:
            solved = self.approximate(self._every_state(times, goal), goal, on_grid=True)
        except OutOfReach:
            solved = None
        if solved is None or not solved.meets(goal):
            solved, source = fallback.probabilities(self.subject, times, solved, goal)
            worst = solved.error.max()
            message = f"probabilities: the tolerance was not met; {source} may be off by {worst:.1e}"
            warnings.warn(message, AccuracyWarning, stacklevel=3)
        return np.clip(solved.value.T, 0, 1)

    def natural_horizon(self) -> float:
        return self._several.natural_horizon()

    def snapshots(self, times: Array, state: int | None = None) -> Snapshots:
        return clock_densities(self.subject, times, state)
