"""From a question to its estimate: the errors that lie outside one solve are added here.

They are those of continuous states, of an inherited start, and of a fixed grid. Each is measured as
the distance to a second solve.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fvsmp.approximation import Approximation, Goal, relative
from fvsmp.errors import Undefined
from fvsmp.estimate import Estimate
from fvsmp.measures.catalogue import Question
from fvsmp.measures.registry import MEASURES
from fvsmp.model.model import Model
from fvsmp.model.start import StateLaw
from fvsmp.settings import Settings
from fvsmp.solver.core import Process, steady_start

LEVELS = 6
Solve = Callable[[Process], Approximation]


class Analysis:
    """The processes that stand for one model with one start."""

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.settings = model, settings
        self.fixed_grid = settings.fixes_grid(model.time == "discrete")
        self.level = 0
        """The finest splitting of continuous states that a question has needed."""
        self._processes: dict[tuple[int, bool], list[Process]] = {}

    def processes(self, level: int, on_grid: bool) -> list[Process]:
        """The process, and its twin from a less accurate start if the start is not exact."""
        key = level, on_grid and self.fixed_grid
        if key not in self._processes:
            model, settings = self.model, self.settings
            graph = model.graph(level)
            twin = model.initial.rough if isinstance(model.initial, StateLaw) else None
            if twin:  # it may have a trace of probability in states that this model has no use for
                twin = replace(twin, ages=tuple(p for p in twin.ages if twin.states[p.state] in model.states))
            if self.fixed_grid and not on_grid:
                settings = Settings(settings.horizon, settings.tolerance)
            if twin or graph.start is None or not model.exact:
                settings = settings.to_tolerance(settings.tolerance / 2)
            graphs = [graph, model.replace(initial=twin).graph(level)] if twin else [graph]
            if graph.start is None:
                graphs = [
                    graph._replace(start=steady_start(graph, settings, floor)) for floor in (1e-30, 1e-20)
                ]
            self._processes[key] = [Process(own, settings) for own in graphs]
        return self._processes[key]

    def approximate(self, solve: Solve, on_grid: bool, goal: Goal) -> Approximation:
        """What `solve` gives, with continuous states split until that no longer changes."""
        previous = None
        for level in range(LEVELS):
            first, *twins = map(solve, self.processes(level, on_grid))
            own = first.beside(twins[0], 2) if twins else first
            if self.model.exact:
                return own
            result = own if previous is None else own.beside(previous)
            if previous is not None and not (result.error > np.maximum(goal(own.value), 2 * own.error)).any():
                break
            previous = own
        self.level = max(self.level, level)
        return result

    def estimate(self, question: Question, with_error: bool = True) -> Estimate:
        spec, inputs, goal = MEASURES[question.name], question.inputs(), relative(self.settings.tolerance)

        def solve(process: Process) -> Approximation:
            return spec.function(process, **inputs)

        try:
            result = self.approximate(solve, spec.on_grid, goal)
            warn = True
            if spec.on_grid and self.fixed_grid and with_error:
                reference = self.approximate(solve, False, goal)
                result, warn = result._replace(error=reference.error).beside(reference), False
        except Undefined as reason:
            return Estimate(None, None, True, str(reason))
        low, high = -np.inf if spec.signed else 0.0, 1.0 if spec.probability else np.inf
        return _estimate(result, question.shape, low, high, goal, warn)


def _estimate(
    result: Approximation, shape: tuple[int, ...], low: float, high: float, goal: Goal, warn: bool
) -> Estimate:
    value = np.minimum(np.maximum(result.value, low), high).reshape(shape)
    value = np.where(np.abs(value) < 1e-290, 0.0, value)
    undefined = np.isnan(value)
    why = result.why or "the value could not be computed" * bool(undefined.any())
    if undefined.all():
        return Estimate(None, None, bool(result.why), why)
    error = np.where(undefined, 0.0, np.fmin(result.error.reshape(shape), high - low))
    allowed = np.where(np.isfinite(value), goal(value), 0.0)
    converged = not (error > allowed).any() and why == result.why
    notes = [why] * bool(why)
    if warn and not converged:
        worst = np.argmax(
            np.where(error > allowed, error / np.maximum(allowed, 1e-280 + 1e-290 * error.clip(0, 1e300)), 0)
        )
        notes.append(
            f"the tolerance was not met: the value {value.flat[worst]:.6g} "
            f"may be off by {error.flat[worst]:.1e}"
        )
    if undefined.any():
        value, error = (
            np.ma.masked_array(np.where(undefined, 0.0, own), undefined) for own in (value, error)
        )
    return Estimate(
        value if shape else float(value), error if shape else float(error), converged, "; ".join(notes)
    )
