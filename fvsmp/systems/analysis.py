"""A system being solved. What the solver cannot answer to the tolerance, a seeded simulation may."""

import statistics
import warnings
from typing import Any

import numpy as np

from fvsmp.analyses import fallback
from fvsmp.analyses.base import Analysis
from fvsmp.analyses.members import Members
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
from fvsmp.systems.outline import component_landmarks, components_of
from fvsmp.systems.sources.solved import analysis_of, has_grid, without_grid
from fvsmp.values import filled


class SystemAnalysis(Analysis):
    subject: System
    without_one_age = "needs a model of states; the parts of a system have it"

    def __init__(
        self, system: System, settings: Settings, diagrams: dict[int | None, KeptDiagram] | None = None
    ) -> None:
        super().__init__(system, settings)
        self.fixed_grid = has_grid(settings)
        self._joints: dict[object, Joint] = {}
        self._diagrams = {} if diagrams is None else diagrams
        self._kept: dict[Settings, SystemEngine] | None = None

    @property
    def has_several_ages(self) -> bool:
        return any(joint.model.clocks for joint in self.subject.joints.values())

    def keep_engines(self) -> None:
        self._kept = {}

    def for_one_question(self, tolerance: float) -> "SystemAnalysis":
        """It shares the diagrams, which can take seconds to build."""
        other = SystemAnalysis(self.subject, self.settings.to_tolerance(tolerance), self._diagrams)
        other.keep_engines()
        return other

    def _engine(self, settings: Settings) -> SystemEngine:
        engine = SystemEngine(Factors(self.subject, settings, self._joints), self._diagrams)
        return engine if self._kept is None else self._kept.setdefault(settings, engine)

    def members(self, horizon: float) -> Members:
        return components_of(self.subject, self._engine(self.settings), horizon)

    def landmarks(self, horizon: float) -> Array:
        return component_landmarks(self.subject, self._engine(self.settings), horizon)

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
        down = np.broadcast_to(filled(estimate.value), len(times))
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
