"""A query over one window of time, at one order: how many Krylov steps it takes, and with which shift.

error = |values from all steps − values from three quarters of them|, the largest nearby,
        + the swings that the shift does not see + the residual of the resolvent · |values| + round-off.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import Approximation, Goal
from fvsmp.doubles import EPSILON
from fvsmp.engine import Query
from fvsmp.errors import OutOfReach
from fvsmp.piecewise import Array
from fvsmp.solver.clocks.evolution import Evolution
from fvsmp.solver.clocks.generator import Generator, TensorLaw, gauge_weights
from fvsmp.solver.clocks.ladder import MOST_VALUES, Attempt, Judge, shortfall
from fvsmp.solver.clocks.orders import DialAxes
from fvsmp.solver.clocks.process import ClockProcess
from fvsmp.solver.clocks.projection import Projection
from fvsmp.solver.clocks.swings import TRIAL_ORDER, Swing, lasting_swings
from fvsmp.solver.schemes.stencil import Stencil, distances, nearby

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


class _Arnoldi:
    """A process on some axes, with one shift. It is solved only if its store has no projection as long."""

    def __init__(
        self,
        process: ClockProcess,
        discount: float,
        tolerance: float,
        latest: float,
        axes: DialAxes,
        shift: float,
    ) -> None:
        self._process, self._discount, self._tolerance = process, discount, tolerance
        self._latest, self._axes, self._shift = latest, axes, shift
        setting = discount, tolerance, latest, axes.horizon, axes.order, shift
        self._key = process.key and (process.key, setting)

    @cached_property
    def evolution(self) -> Evolution:
        process = self._process
        generator = Generator(process.wiring.discounted(self._discount), self._axes, process.states)
        start = generator.vector(process.start.law(self._axes))
        return Evolution(generator, start, self._latest, self._shift, self._tolerance)

    def projection(self, steps: int) -> Projection:
        if not self._key:
            return self.evolution.grown(steps)
        if not (projection := self._process.projections.get(self._key, steps)):
            projection = self.evolution.grown(steps)
            self._process.projections.keep(self._key, projection)
        return projection


class _Solved(NamedTuple):
    arnoldi: _Arnoldi
    projection: Projection
    result: Approximation


class TimeWindow:
    """The times from the earliest of `times` to the latest. It learns from each order what the next needs."""

    def __init__(self, process: ClockProcess, query: Query, times: Array, tolerance: float) -> None:
        self.query = query
        self.earliest, self.latest = float(times.min()), float(times.max())
        self.process = process
        self._arnoldi = partial(_Arnoldi, process, query.discount, tolerance, self.latest)
        self._weights = gauge_weights(process.wiring.discounted(query.discount), process.states, query)
        self._steps = 0
        self._set_shift(_SHIFT * (self.latest / self.earliest) ** _SHIFT_POWER / self.latest)

    def _set_shift(self, shift: float) -> None:
        """A larger one needs more steps to reach the latest time."""
        self._shift = shift
        self._least_steps = math.ceil(_STEPS_PER_ROOT * math.sqrt(shift * self.latest))
        self._steps = max(self._steps, self._least_steps)

    @cached_property
    def _swings(self) -> list[Swing]:
        def trial(shift: float, steps: int) -> Projection:
            return self._arnoldi(self.process.axes(TRIAL_ORDER, self.latest), shift).projection(steps)

        return lasting_swings(self.process, trial, self.earliest, self.latest)

    def attempt(self, order: int, judge: Judge) -> Attempt:
        """The query on an even grid of times up to the latest."""
        _, projection, result = self._solved(self.process.axes(order, self.latest), judge)
        return Attempt(result, projection.solves[-1].sweeps)

    def reader(self, times: Array) -> Callable[[Approximation], Approximation]:
        """From values on the grid to those at these times."""
        stencil = cache(partial(Stencil.at, times / self.latest))
        return lambda on_grid: stencil(on_grid.value.shape[1]).read(on_grid)

    def _solved(self, axes: DialAxes, judge: Judge) -> _Solved:
        footprint = self.process.footprint(axes)
        most_steps = min(_MOST_STEPS, int((MOST_VALUES - footprint.kept) / footprint.values / 2))
        if most_steps < self._least_steps:
            raise OutOfReach("a regular cycle still swings after more periods than can be followed")
        arnoldi = self._arnoldi(axes, self._shift)
        projection, result = self._grown(arnoldi, judge, most_steps)

        times = self.latest * np.linspace(0, 1, result.value.shape[1] + 1)[1:]
        unseen = np.zeros(result.value.shape)
        for swing in self._swings:
            if swing.frequency > _SEEN * self._shift:
                unseen += swing.size(self._weights, times, self.query.mode == "total")
                if judge(Approximation(result.value, unseen)) > _KRYLOV_SHARE:
                    self._set_shift(_MARGIN * swing.frequency / _SEEN)
                    del arnoldi  # to make room for the next
                    return self._solved(axes, judge)
        sizes = np.abs(np.where(np.isfinite(result.value), result.value, 0.0))
        noise = projection.solves[-1].residual * sizes + _ROUND_OFF * sizes.max(axis=1, keepdims=True)
        return _Solved(arnoldi, projection, result.plus_error(unseen + noise))

    def _grown(self, arnoldi: _Arnoldi, judge: Judge, most_steps: int) -> tuple[Projection, Approximation]:
        """With as many steps as are needed, or as are allowed."""
        while True:
            self._steps = min(self._steps, most_steps)
            projection = arnoldi.projection(self._steps)
            fine = rough = self._values(projection)
            if not projection.is_exhausted:
                rough = self._values(projection.shortened(int(_FEWER_STEPS * self._steps)))
            result = Approximation(fine, nearby(distances(fine, rough)))
            if projection.is_exhausted or self._steps == most_steps or judge(result) <= _KRYLOV_SHARE:
                return projection, result
            self._steps = math.ceil(_MORE_STEPS * self._steps)

    def _values(self, projection: Projection) -> Array:
        sums = projection.readings @ self._weights
        if self.query.mode == "total":
            return projection.path(totals=sums)[:, projection.steps :].T
        return (projection.path() @ sums).T

    def laws(self, axes: DialAxes, times: Array, goal: Goal) -> list[TensorLaw]:
        """The tensors at some times, once the query meets a goal. Their other errors show between orders."""
        self._steps += 1  # so that those of the steps do too
        read = self.reader(times)

        def judge(on_grid: Approximation) -> float:
            result = read(on_grid)
            return shortfall(result, goal(result.value))

        arnoldi, projection, result = self._solved(axes, judge)
        if not judge(result) < _HOPELESS:
            raise OutOfReach(f"the ages at the time {self.latest:g} are not smooth enough")
        coefficients = read(Approximation.exact(projection.path().T)).value
        evolution = arnoldi.evolution
        evolution.grown(projection.steps)  # since the projection may have come from the store
        return [evolution.generator.law(evolution.tensors(own)) for own in coefficients.T]


def window_of_laws(process: ClockProcess, times: Array, tolerance: float) -> TimeWindow:
    """One whose query is the probability of each state."""
    states = np.arange(len(process.wiring.speeds))
    return TimeWindow(process, Query(np.ones(len(states)), outputs=states), times, tolerance)
