"""A model on the engine with one age. Two errors lie outside a single solve, and each takes a second one:

a computed start      SAFETY · |value from the start − value from its rough partner|
continuous states     |value − value with fewer nodes|
"""

from dataclasses import replace

import numpy as np

from fvsmp import limits
from fvsmp.analyses.base import Analysis
from fvsmp.approximation import SAFETY, Approximation, Goal, relative
from fvsmp.engine import Ask
from fvsmp.errors import InputError
from fvsmp.model.graph import Graph
from fvsmp.model.model import Model
from fvsmp.model.start import StateLaw
from fvsmp.piecewise import Array
from fvsmp.settings import Settings
from fvsmp.solver import embedded
from fvsmp.solver.core import Solver
from fvsmp.solver.densities.history import History
from fvsmp.solver.engine import OneAgeEngine
from fvsmp.solver.restarts import steady_starts

_LEVELS = 6
"""Cost: how often continuous states are split more finely, at most."""
_DENSITY_SHARE = 1e-2
"""Cost: the densities of a state below this share of the likeliest get no more digits than that."""
_LAW_SHARPENING = 10
"""Cost: a law that is handed out is this much more accurate than the tolerance."""


class OneAgeAnalysis(Analysis):
    subject: Model

    def __init__(self, model: Model, settings: Settings) -> None:
        super().__init__(model, settings)
        self.fixed_grid = settings.fixes_grid(model.time == "discrete")
        self._level = 0
        """The finest splitting of continuous states that a question has needed."""
        self._solvers: dict[tuple[int, bool], list[Solver]] = {}

    def solvers(self, level: int = 0, on_grid: bool = False) -> list[Solver]:
        """The solver, and if the start is not exact a second one, from its rough partner."""
        on_grid = on_grid and self.fixed_grid
        if (level, on_grid) not in self._solvers:
            model, settings = self.subject, self.settings
            graph, rough_start = model.graph(level), _rough_start(model)
            if self.fixed_grid and not on_grid:
                settings = Settings(settings.horizon, settings.tolerance)
            if rough_start or graph.start is None or not model.exact:
                settings = settings.to_tolerance(settings.tolerance / 2)  # the rest is for the second solve
            graphs: list[Graph] = [graph]
            if graph.start is None:
                graphs = [graph._replace(start=law) for law in steady_starts(graph, settings)]
            elif rough_start:
                graphs.append(model.replace(initial=rough_start).graph(level))
            self._solvers[level, on_grid] = [Solver(own, settings) for own in graphs]
        return self._solvers[level, on_grid]

    def approximate(self, ask: Ask, goal: Goal, on_grid: bool) -> Approximation:
        """Continuous states are split more finely until that no longer changes the value."""
        coarser = result = self._at_level(ask, 0, on_grid)
        for level in range(1, 0 if self.subject.exact else _LEVELS):
            finer = self._at_level(ask, level, on_grid)
            result = finer.beside(coarser)
            self._level = max(self._level, level)
            if not (result.error > np.maximum(goal(finer.value), 2 * finer.error)).any():
                break
            coarser = finer
        return result

    def _at_level(self, ask: Ask, level: int, on_grid: bool) -> Approximation:
        fine, *rough = [ask(OneAgeEngine(solver)) for solver in self.solvers(level, on_grid)]
        return fine.beside(rough[0], SAFETY) if rough else fine

    def natural_horizon(self) -> float:
        return embedded.natural_horizon(self.solvers()[0])

    def history(self, times: Array, state: int | None = None) -> History:
        if not self.subject.exact:
            self.probabilities(times[-1:])  # which finds the level
        solver = self.solvers(self._level, on_grid=True)[0]
        goal = relative(solver.tolerance, share=_DENSITY_SHARE)
        densities = solver.densities(times, goal)
        answer = densities.answer
        if state is not None and answer.lost > solver.tolerance * answer.result.value[state, 0]:
            densities = solver.deep.densities(times, goal)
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
        laws = [solver.deep.ages(t, goal) for solver in self.solvers()]
        states = self.subject.states
        return StateLaw(states, laws[0].fine, rough=StateLaw(states, laws[-1].rough))

    def embedded_chain(self) -> embedded.EmbeddedChain:
        self._check_finite("embedded_chain")
        return embedded.embedded_chain(self.solvers()[0])

    def _check_finite(self, name: str) -> None:
        if not self.subject.exact:
            raise InputError(f"{name} needs finitely many states, so no Continuum and no given_previous")


def _rough_start(model: Model) -> StateLaw | None:
    """It may have a trace of probability in states that this model has no use for, which is left out."""
    rough = model.initial.rough if isinstance(model.initial, StateLaw) else None
    if rough is None:
        return None
    return replace(rough, ages=tuple(part for part in rough.ages if rough.states[part.state] in model.states))
