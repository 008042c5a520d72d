"""A system being solved. What the solver cannot answer to the tolerance, a seeded simulation may."""

import statistics
import warnings
from typing import Any

import numpy as np

from fvsmp.analyses import fallback
from fvsmp.analyses.base import Analysis
from fvsmp.approximation import Approximation, Goal, relative
from fvsmp.engine import Ask
from fvsmp.errors import AccuracyWarning, OutOfReach
from fvsmp.estimate import Estimate
from fvsmp.measures.definition import Definition
from fvsmp.measures.questions import Question, question
from fvsmp.model.plant.component import Component
from fvsmp.model.plant.joint import Joint
from fvsmp.model.plant.system import System
from fvsmp.piecewise import Array
from fvsmp.ranking import Ranking
from fvsmp.settings import Settings
from fvsmp.solver.embedded import horizon_for
from fvsmp.systems import ranking
from fvsmp.systems.engine import KeptDiagram, SystemEngine
from fvsmp.systems.factors import Factors
from fvsmp.systems.sources.solved import analysis_of, has_grid, without_grid


class SystemAnalysis(Analysis):
    subject: System
    without_one_age = "needs a model of states; the parts of a system have it"

    def __init__(self, system: System, settings: Settings) -> None:
        super().__init__(system, settings)
        self.fixed_grid = has_grid(settings)
        self._joints: dict[object, Joint] = {}
        self._diagrams: dict[int | None, KeptDiagram] = {}

    def _engine(self, settings: Settings) -> SystemEngine:
        return SystemEngine(Factors(self.subject, settings, self._joints), self._diagrams)

    def _uses_grid(self, definition: Definition) -> bool:
        return definition.on_grid or self.settings.order is not None

    def approximate(self, ask: Ask, goal: Goal, on_grid: bool) -> Approximation:
        """It may raise `OutOfReach`."""
        return ask(self._engine(self.settings if on_grid else without_grid(self.settings)))

    def solver_estimate(self, question: Question[Any], with_error: bool) -> Estimate:
        """With no simulation, so it may raise `OutOfReach`."""
        return super().estimate(question, with_error)

    def estimate(self, question: Question[Any], with_error: bool) -> Estimate:
        goal = relative(self.settings.tolerance)
        try:
            estimate = self.solver_estimate(question, with_error)
        except OutOfReach as reason:
            return fallback.with_simulation(question, None, str(reason), goal)
        if estimate.converged or (self.fixed_grid and self._uses_grid(question.definition)):
            return estimate
        return fallback.with_simulation(question, estimate, "", goal)

    def probabilities(self, times: Array) -> Array:
        """It warns if the tolerance was not met. The chance to be up is what that to be down leaves."""
        estimate = self.estimate(question(self.subject, "unavailability", {"t": times}), with_error=False)
        if estimate.note:
            warnings.warn(f"probabilities: {estimate.note}", AccuracyWarning, stacklevel=3)
        down = np.ma.filled(np.full(len(times), np.nan) if estimate.value is None else estimate.value, np.nan)
        return np.column_stack((1 - down, down))

    def natural_horizon(self) -> float:
        """That of the median component."""
        horizons = [_horizon_of(component) for component in self.subject.components.values()]
        return statistics.median_high([own for own in horizons if own] or [1.0])

    def diagram_size(self) -> int:
        """The nodes of its decision diagram. It may raise `OutOfReach`."""
        forest, root, _ = self._engine(self.settings).diagram
        return len(forest.below([root]))

    def ranking(self, t: float | None, horizon: float) -> Ranking:
        when = horizon if t is None and not ranking.lasts(self.subject) else t
        return ranking.ranking_of(self.subject, self._engine(Settings(tolerance=ranking.TOLERANCE)), when)


def _horizon_of(component: Component) -> float:
    if component.model:
        return analysis_of(component.model, Settings()).natural_horizon()
    if component.life is None or component.life.constant_rate == 0:
        return 0.0
    if component.test and component.life.constant_rate:
        return horizon_for(component.test)
    return horizon_for(min(component.life.typical, component.service_age or np.inf))
