"""A model on the engine with one age. Two errors lie outside a single solve, and each takes a second one:

a computed start      SAFETY · |value from the start − value from its rough partner|
continuous states     |value − value with fewer nodes|
"""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fvsmp import limits
from fvsmp.analyses.base import Analysis
from fvsmp.approximation import SAFETY, Approximation, Goal, relative
from fvsmp.engine import Ask
from fvsmp.errors import InputError
from fvsmp.model.graph import Graph
from fvsmp.model.model import Model
from fvsmp.model.start import STEADY, StateLaw
from fvsmp.piecewise import Array
from fvsmp.settings import Settings
from fvsmp.solver import embedded
from fvsmp.solver.core import Solver
from fvsmp.solver.densities.history import History
from fvsmp.solver.engine import OneAgeEngine
from fvsmp.solver.problem import Problem
from fvsmp.solver.restarts import (
    REGIME_FLOORS,
    FineAndRough,
    deep_enough_regime,
    shortened_start,
    steady_starts,
)

_LEVELS = 6
"""Cost: how often continuous states are split more finely, at most."""
_DENSITY_SHARE = 1e-2
"""Cost: the densities of a state below this share of the likeliest get no more digits than that."""
_LAW_SHARPENING = 10
"""Cost: a law that is handed out is this much more accurate than the tolerance."""


class _Refined(NamedTuple):
    result: Approximation
    level: int
    """How often the continuous states were split more finely for it."""


class OneAgeAnalysis(Analysis):
    """A model with named clocks comes with the `graph` of one age that they amount to."""

    subject: Model

    def __init__(self, model: Model, settings: Settings, graph: Graph | None = None) -> None:
        super().__init__(model, settings)
        if settings.order is not None:
            raise InputError("order belongs to named clocks, and this model has none; steps fixes its grid")
        self._graph = graph
        self.fixed_grid = settings.fixes_grid(model.time == "discrete")
        self._problems: dict[tuple[int, bool, float], list[Problem]] = {}
        self._kept: dict[tuple[int, bool, float], list[Solver]] | None = None

    def keep_engines(self) -> None:
        self._kept = {}

    def for_one_question(self, tolerance: float) -> Analysis:
        """Discrete time is solved exactly whatever the tolerance, so what has been solved serves again."""
        if self.subject.time != "discrete":
            return super().for_one_question(tolerance)
        other = copy.copy(self)
        other.keep_engines()
        return other

    def landmarks(self, horizon: float) -> Array:
        return self._solvers()[0].landmarks(horizon)

    def _solvers(
        self, level: int = 0, on_grid: bool = False, floor: float = REGIME_FLOORS[0]
    ) -> list[Solver]:
        """A new solver, and if the start is not exact a second one, from its rough partner."""
        key = level, on_grid and self.fixed_grid, floor
        if key not in self._problems:
            self._problems[key] = self._posed(*key)
        solvers = [Solver(problem) for problem in self._problems[key]]
        return solvers if self._kept is None else self._kept.setdefault(key, solvers)

    def _posed(self, level: int, on_grid: bool, floor: float) -> list[Problem]:
        """`floor` is that of a steady start."""
        model, settings = self.subject, self.settings
        graph, rough_start = self._graph or model.graph(level), _rough_start(model)
        if self.fixed_grid and not on_grid:
            settings = Settings(settings.horizon, settings.tolerance)
        shortened = None if rough_start else shortened_start(graph.start or ())
        if rough_start or shortened or graph.start is None or not model.exact:
            settings = settings.to_tolerance(settings.tolerance / 2)  # the rest is for the second solve
        graphs: list[Graph] = [graph]
        if graph.start is None:
            graphs = [graph._replace(start=law) for law in steady_starts(graph, settings, floor)]
        elif rough_start:
            graphs.append(model.replace(initial=rough_start).graph(level))
        elif shortened:
            graphs.append(graph._replace(start=shortened))
        return [Problem(own, settings) for own in graphs]

    def approximate(self, ask: Ask, goal: Goal, on_grid: bool) -> Approximation:
        return self._refined(ask, goal, on_grid).result

    def _refined(self, ask: Ask, goal: Goal, on_grid: bool) -> _Refined:
        """Continuous states are split more finely until that no longer changes the value."""
        coarser = self._at_level(ask, goal, 0, on_grid)
        refined = _Refined(coarser, level=0)
        for level in range(1, 0 if self.subject.exact else _LEVELS):
            finer = self._at_level(ask, goal, level, on_grid)
            refined = _Refined(finer.beside(coarser), level)
            if not (refined.result.error > np.maximum(goal(finer.value), 2 * finer.error)).any():
                break
            coarser = finer
        return refined

    def _at_level(self, ask: Ask, goal: Goal, level: int, on_grid: bool) -> Approximation:
        def answers(floor: float) -> list[Approximation]:
            return [ask(OneAgeEngine(solver)) for solver in self._solvers(level, on_grid, floor)]

        if self.subject.initial == STEADY and STEADY not in self.subject.states:
            return deep_enough_regime(lambda floor: FineAndRough(*answers(floor)), goal)
        fine, *rough = answers(REGIME_FLOORS[0])
        return fine.beside(rough[0], SAFETY) if rough else fine

    def natural_horizon(self) -> float:
        return embedded.natural_horizon(self._solvers()[0])

    def history(self, times: Array, state: int | None = None) -> History:
        level = 0
        if not self.subject.exact:
            goal = relative(self.settings.tolerance)
            level = self._refined(self._every_state(times[-1:], goal), goal, on_grid=True).level
        solver = self._solvers(level, on_grid=True)[0]
        goal = relative(solver.tolerance, share=_DENSITY_SHARE)
        densities = solver.densities(times, goal)
        answer = densities.answer
        if state is not None and answer.lost > solver.tolerance * answer.result.value[state, 0]:
            densities = solver.deepened().densities(times, goal)
        label = solver.graph.label
        return History(
            self.subject.states,
            horizon=float(times[-1]),
            grid=densities.scheme.grid,
            streams=[own._replace(state=int(label[own.state])) for own in densities.streams(rough=False)],
            error=float(densities.answer.result.error.max()),
            discrete=solver.graph.discrete,
        )

    def state_law(self, t: float) -> StateLaw:
        self._check_finite("state_law")
        goal = relative(max(self.settings.tolerance / _LAW_SHARPENING, limits.FINEST_TOLERANCE))
        laws = [solver.deepened().ages(t, goal) for solver in self._solvers()]
        states = self.subject.states
        return StateLaw(states, laws[0].fine, rough=StateLaw(states, laws[-1].rough))

    def embedded_chain(self) -> embedded.EmbeddedChain:
        self._check_finite("embedded_chain")
        return embedded.embedded_chain(self._solvers()[0])

    def _check_finite(self, name: str) -> None:
        if not self.subject.exact:
            raise InputError(f"{name} needs finitely many states, so no Continuum and no given_previous")


def _rough_start(model: Model) -> StateLaw | None:
    """It may have a trace of probability in states that this model has no use for, which is left out."""
    rough = model.initial.rough if isinstance(model.initial, StateLaw) else None
    if rough is None:
        return None
    return replace(rough, ages=tuple(part for part in rough.ages if rough.states[part.state] in model.states))
