"""A query over one window of time, at one order: how many Krylov steps it takes, and with which shift.

error = |values from all steps − values from three quarters of them|, the largest nearby,
        + the swings that the shift does not see + the residual of the resolvent · |values| + round-off.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np

from fvsmp.approximation import Approximation, Goal
from fvsmp.doubles import EPSILON
from fvsmp.engine import Query
from fvsmp.errors import OutOfReach
from fvsmp.piecewise import Array
from fvsmp.solver.clocks.evolution import Evolution
from fvsmp.solver.clocks.generator import Generator, TensorLaw
from fvsmp.solver.clocks.ladder import MOST_VALUES, Attempt, Judge, distances, nearby, shortfall
from fvsmp.solver.clocks.orders import DialAxes
from fvsmp.solver.clocks.process import ClockProcess
from fvsmp.solver.clocks.stencil import Stencil
from fvsmp.solver.clocks.swings import TRIAL_ORDER, Swing, lasting_swings

WINDOW = 16.0
"""Cost: the latest time of a window over its earliest, at most."""
_SHIFT, _SHIFT_POWER = 15.0, 0.35
"""Cost: the shift times a single time, and the power of a window's ratio by which that grows."""
_STEPS_PER_ROOT, _MORE_STEPS, _MOST_STEPS = 4.5, 1.3, 250
"""Cost: the first steps over the root of that product, the factor by which they grow, and their limit."""
USUAL_STEPS = 40
_FEWER_STEPS = 0.75
"""Error: the share of the steps whose values show the error."""
_KRYLOV_SHARE = 0.3
"""Cost: the share of the goal that this error may take."""
_HOPELESS = 30
"""Error: tensors whose query misses its goal by this factor are not handed on."""
_ROUND_OFF = 100 * EPSILON
"""Error: that of a value, relative to the largest in its window."""
_SEEN, _MARGIN = 2.0, 1.1
"""Error: a shift sees frequencies of up to so many times its size. One set for a swing has this margin."""


class TimeWindow:
    """The times from the earliest of `times` to the latest. It learns from each order what the next needs."""

    def __init__(self, process: ClockProcess, query: Query, times: Array, tolerance: float) -> None:
        self.query = query
        self.earliest, self.latest = float(times.min()), float(times.max())
        self._process, self._tolerance = process, tolerance
        self._wiring = process.wiring.discounted(query.discount) if query.discount else process.wiring
        self._steps = 0
        self._set_shift(_SHIFT * (self.latest / self.earliest) ** _SHIFT_POWER / self.latest)

    def _set_shift(self, shift: float) -> None:
        """A larger one needs more steps to reach the latest time."""
        self._shift = shift
        self._least_steps = math.ceil(_STEPS_PER_ROOT * math.sqrt(shift * self.latest))
        self._steps = max(self._steps, self._least_steps)

    def _evolution(self, axes: DialAxes, shift: float) -> Evolution:
        generator = Generator(self._wiring, axes, self._process.states)
        start = generator.vector(self._process.start.law(axes))
        return Evolution(generator, start, self.latest, shift, self._tolerance)

    @cached_property
    def _swings(self) -> list[Swing]:
        trial = partial(self._evolution, self._process.axes(TRIAL_ORDER, self.latest))
        return lasting_swings(self._process, trial, self.earliest, self.latest)

    def attempt(self, order: int, judge: Judge) -> Attempt:
        """The query on an even grid of times up to the latest."""
        evolution, result = self._solved(self._process.axes(order, self.latest), judge)
        return Attempt(result, evolution.resolvent.sweeps)

    def reader(self, times: Array) -> Callable[[Approximation], Approximation]:
        """From values on the grid to those at these times."""
        stencil = cache(partial(Stencil.at, times / self.latest))
        return lambda on_grid: stencil(on_grid.value.shape[1]).read(on_grid)

    def _solved(self, axes: DialAxes, judge: Judge) -> tuple[Evolution, Approximation]:
        footprint = self._process.footprint(axes)
        most_steps = min(_MOST_STEPS, int((MOST_VALUES - footprint.kept) / footprint.values / 2))
        if most_steps < self._least_steps:
            raise OutOfReach("a regular cycle still swings after more periods than can be followed")
        evolution = self._evolution(axes, self._shift)
        weights = evolution.generator.weights(self.query)
        result = self._grown(evolution, weights, judge, most_steps)

        times = self.latest * np.linspace(0, 1, result.value.shape[1] + 1)[1:]
        unseen = np.zeros(result.value.shape)
        for swing in self._swings:
            if swing.frequency > _SEEN * self._shift:
                unseen += swing.size(weights, times, self.query.mode == "total")
                if judge(Approximation(result.value, unseen)) > _KRYLOV_SHARE:
                    self._set_shift(_MARGIN * swing.frequency / _SEEN)
                    del evolution  # to make room for the next
                    return self._solved(axes, judge)
        sizes = np.abs(np.where(np.isfinite(result.value), result.value, 0.0))
        noise = evolution.resolvent.residual * sizes + _ROUND_OFF * sizes.max(axis=1, keepdims=True)
        return evolution, result.plus_error(unseen + noise)

    def _grown(self, evolution: Evolution, weights: Array, judge: Judge, most_steps: int) -> Approximation:
        """With as many steps as are needed, or as are allowed."""

        def values(steps: int) -> Array:
            sums = evolution.readings[:steps] @ weights
            if self.query.mode == "total":
                return evolution.path(steps, totals=sums)[:, steps:].T
            return (evolution.path(steps) @ sums).T

        while True:
            self._steps = min(self._steps, most_steps)
            evolution.grow(self._steps)
            fine = values(evolution.steps)
            rough = fine if evolution.exhausted else values(int(_FEWER_STEPS * self._steps))
            result = Approximation(fine, nearby(distances(fine, rough)))
            if evolution.exhausted or self._steps == most_steps or judge(result) <= _KRYLOV_SHARE:
                return result
            self._steps = math.ceil(_MORE_STEPS * self._steps)

    def laws(self, axes: DialAxes, times: Array, goal: Goal) -> list[TensorLaw]:
        """The tensors at some times, once the query meets a goal. Their other errors show between orders."""
        self._steps += 1  # so that those of the steps do too
        read = self.reader(times)

        def judge(on_grid: Approximation) -> float:
            result = read(on_grid)
            return shortfall(result, goal(result.value))

        evolution, result = self._solved(axes, judge)
        if not judge(result) < _HOPELESS:
            raise OutOfReach(f"the ages at the time {self.latest:g} are not smooth enough")
        coefficients = read(Approximation.exact(evolution.path(evolution.steps).T)).value
        return [evolution.generator.law(evolution.tensors(own)) for own in coefficients.T]


def window_of_laws(process: ClockProcess, times: Array, tolerance: float) -> TimeWindow:
    """One whose query is the probability of each state."""
    states = np.arange(len(process.wiring.speeds))
    return TimeWindow(process, Query(np.ones(len(states)), outputs=states), times, tolerance)
