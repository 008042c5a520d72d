"""The engine for several ages as the measures see it."""

import math
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from fvsmp.approximation import Approximation, Goal, relative
from fvsmp.doubles import INVISIBLE
from fvsmp.engine import Ask, Query
from fvsmp.errors import OutOfReach
from fvsmp.piecewise import Array, Mask
from fvsmp.solver.clocks.curves import FIRST_STEPS, Window, gauge_weights
from fvsmp.solver.clocks.delays import check_delays
from fvsmp.solver.clocks.evolution import WINDOW, interpolated
from fvsmp.solver.clocks.generator import Generator, Law
from fvsmp.solver.clocks.ladder import Attempt, Ladder, Task
from fvsmp.solver.clocks.orders import Axes
from fvsmp.solver.clocks.process import ClockProcess, Start
from fvsmp.solver.clocks.wiring import NO_DIAL

_LIMIT_SWEEPS, _CURVE_SWEEPS = 50, 250
"""Cost: the sweeps that one order is expected to take, until one has."""
_CONDITION = 100
"""Error: a limit is taken to be off by this many times the residual of its tensors."""
_FORGOTTEN = 40.0
"""Error: nothing counts once it is discounted by exp(−this)."""


class ClockEngine:
    """An `Engine`, which documents these methods. It lives for one question, and may raise `OutOfReach`.

    With an `order`, it solves at that alone, and its errors leave that of the order out.
    """

    discrete = False

    def __init__(self, process: ClockProcess, tolerance: float, order: int | None = None) -> None:
        self._process, self.tolerance, self._order = process, tolerance, order
        self.down, self.label = process.graph.down, process.graph.label
        self._windows: list[_Curve] = []

    def _on(self, process: ClockProcess) -> "ClockEngine":
        return ClockEngine(process, self.tolerance, self._order)

    def may_start_in(self, states: Mask) -> bool:
        return bool(states[list(self._process.start.states)].any())

    def stopped(self, states: Mask) -> "ClockEngine":
        return self._on(self._process.stopped(states))

    def _check_delays(self, start_matters: bool = True) -> None:
        start = self._process.start
        check_delays(self._process.wiring, start.states, start_matters and start.parent is None)

    def limit(self, query: Query) -> Approximation:
        self._check_delays(start_matters=query.mode != "now")
        process = self._process
        horizon = _FORGOTTEN / query.discount if query.discount else math.inf

        def attempt(order: int) -> Attempt:
            balance = process.balance(process.axes(order, horizon), self.tolerance, query.discount)
            value, error, _ = balance.chain(process.graph).limit(query)
            residual = max(part.residual for part in balance.parts)
            error = error + _CONDITION * residual * np.abs(np.nan_to_num(value, posinf=0, neginf=0))
            sweeps = sum(part.sweeps for part in balance.parts)
            return Attempt(Approximation(value.reshape(1, 1), error.reshape(1, 1)), sweeps)

        task = Task(
            "a limit",
            lambda order: process.footprint(process.axes(order, horizon)),
            attempt,
            _LIMIT_SWEEPS,
            0,
        )
        ladder, goal = Ladder(task, self.tolerance, self._order), relative(self.tolerance / 2.5)
        while (shortfall := _shortfall(ladder.result, goal(ladder.result.value))) > 1 and ladder.climb(
            shortfall
        ):
            pass
        return Approximation(ladder.result.value.reshape(()), ladder.result.error.reshape(()))

    def curve(self, query: Query, times: Array, goal: Goal) -> Approximation:
        if query.mode == "remaining":
            return self._remaining(query, times, goal)
        self._check_delays()
        result = Approximation(*np.zeros((2, query.output_count, len(times))))
        if not times.all():
            value, error, _ = self._at_start(query)
            result.value[:, times == 0], result.error[:, times == 0] = value, error

        def judge(inside: Mask, curve: "_Curve", on_grid: Approximation) -> float:
            """By what factor these times miss the goal. The result takes their values."""
            result.value[:, inside], result.error[:, inside], _ = curve.at(on_grid, times[inside])
            allowed = goal(np.nan_to_num(result.value))[:, inside]
            return _shortfall(Approximation(result.value[:, inside], result.error[:, inside]), allowed)

        parts, left = [], times > 0
        while left.any():
            curve = self._curve_until(query, float(times[left].max()))
            inside = left & (times >= curve.latest / WINDOW)
            left = left & ~inside
            parts.append((inside, curve))
            curve.judged_by(lambda on_grid, inside=inside, curve=curve: judge(inside, curve, on_grid))
        # The goal rests on the largest value, so every window has its first orders before any gets more.
        for _, curve in parts:
            curve.refine()
        return result

    def _curve_until(self, query: Query, latest: float) -> "_Curve":
        """A search, such as that for a quantile, asks the same query again and again."""
        for curve in self._windows:
            if curve.query is query and curve.latest / WINDOW <= latest <= curve.latest:
                return curve
        self._windows.append(_Curve(self._process, query, latest, self.tolerance, self._order))
        return self._windows[-1]

    def _at_start(self, query: Query) -> Approximation:
        """The values [output, 1] at the time 0."""
        process = self._process
        if query.mode == "total":
            if any(self._takes_no_time(state) for state in process.start.states) and query.jumps:
                raise OutOfReach("a jump can come at the time 0")
            return Approximation.exact(np.zeros((query.output_count, 1)))
        if process.start.parent is None:
            return self._at_new_start(query)

        def attempt(order: int) -> Attempt:
            axes = process.axes(order, 0.0)
            generator = Generator(process.wiring, axes, process.states)
            readings = generator.read(generator.vector(process.start.law(axes))[None])
            return Attempt(Approximation.exact((readings @ gauge_weights(generator, query)).T), _CURVE_SWEEPS)

        task = Task(
            "the start", lambda order: process.footprint(process.axes(order, 0.0)), attempt, _CURVE_SWEEPS, 0
        )
        ladder, goal = Ladder(task, self.tolerance, self._order), relative(self.tolerance / 2.5)
        while (shortfall := _shortfall(ladder.result, goal(ladder.result.value))) > 1 and ladder.climb(
            shortfall
        ):
            pass
        return ladder.result

    def _takes_no_time(self, state: int) -> bool:
        wiring = self._process.wiring
        return any(0 in wiring.dials[dial].race.atoms[0] for dial in wiring.speeds[state])

    def _at_new_start(self, query: Query) -> Approximation:
        process, wiring = self._process, self._process.wiring
        value = np.zeros((query.output_count, 1))
        for part in process.graph.start or ():
            if self._takes_no_time(part.state):
                raise OutOfReach("a jump can come at the time 0")
            earned = 0.0 if query.states is None else float(query.states[part.state])
            for jump in wiring.jumps[part.state] if query.jumps else ():
                if gain := float(query.jumps(np.array([jump.source]), np.array([jump.target]))[0]):
                    race = None if jump.dial == NO_DIAL else wiring.dials[jump.dial].race
                    earned += gain * jump.weight * (race.densities(np.zeros(1))[jump.cause, 0] if race else 1)
            value[0 if query.outputs is None else query.outputs[part.state]] += part.mass * earned
        return Approximation.exact(value)

    def _remaining(self, query: Query, times: Array, goal: Goal) -> Approximation:
        """It is the curve from the tensors' totals over all time, which are those of the passing states."""
        assert query.states is not None
        process = self._process
        whole = self.limit(query._replace(mode="total"))
        if not 0 < whole.value < np.inf:
            shape = query.output_count, len(times)
            if whole.value and (times > 0).any():
                raise OutOfReach("the mean time is infinite, at least at the start")
            return Approximation(np.full(shape, whole.value), np.full(shape, whole.error))

        def totals(axes: Axes) -> Law:
            balance = process.balance(axes, self.tolerance)
            assert balance.passing is not None
            generator = Generator(process.wiring, axes, list(balance.passing.law))
            readings = generator.read(generator.vector(balance.passing.law)[None])
            factor = float(balance.chain(process.graph).limit(query._replace(mode="total")).value)
            factor /= float((readings @ gauge_weights(generator, query))[0, 0])
            return {state: factor * tensor for state, tensor in balance.passing.law.items()}

        start = Start(tuple(process.states), totals, math.inf, process)
        return self._on(process.started(start)).curve(query._replace(mode="now"), times, goal)

    def from_time(self, time: float, ask: Ask) -> Approximation:
        if time == 0:
            return ask(self)
        self._check_delays()
        process = self._process

        def law(axes: Axes) -> Law:
            return Window(process, time, self.tolerance).laws(axes, np.array([time]))[0]

        start = Start(tuple(process.states), law, process.start.elapsed + time, process)
        return ask(self._on(process.started(start)))

    def from_long_run(self, ask: Ask) -> Approximation:
        return ask(self._on(self._process.in_long_run(self.tolerance)))

    def promise(self, *_: object) -> NoReturn:
        raise OutOfReach("the solver has interval availability only for one age")

    promises = downtime_quantile = promise


class _Curve:
    """A query over one window, with its ladder."""

    def __init__(
        self, process: ClockProcess, query: Query, latest: float, tolerance: float, order: int | None
    ) -> None:
        self.query, self.latest = query, latest
        self._process, self._tolerance, self._order = process, tolerance, order
        self._window = Window(process, latest, tolerance, query.discount)
        self._ladder: Ladder | None = None

    def judged_by(self, shortfall: Callable[[Approximation], float]) -> None:
        self._shortfall = shortfall
        if self._ladder is None:
            process = self._process
            task = Task(
                f"up to the time {self.latest:g}",
                lambda order: process.footprint(process.axes(order, self.latest)),
                lambda order: self._window.attempt(order, self.query, self._shortfall),
                _CURVE_SWEEPS,
                2 * FIRST_STEPS,
            )
            self._ladder = Ladder(task, self._tolerance, self._order)
        shortfall(self._ladder.result)

    def refine(self) -> None:
        assert self._ladder is not None
        while (shortfall := self._shortfall(self._ladder.result)) > 1 and self._ladder.climb(shortfall):
            pass

    def at(self, on_grid: Approximation, times: Array) -> Approximation:
        shares, count = times / self.latest, on_grid.value.shape[1]
        nearest = np.clip(np.round(shares * count).astype(int) - 1, 0, count - 1)
        with np.errstate(all="ignore"):
            return Approximation(interpolated(on_grid.value, shares), on_grid.error[:, nearest])


def _shortfall(result: Approximation, allowed: Array) -> float:
    """The factor by which the errors exceed what is allowed."""
    with np.errstate(all="ignore"):
        return float(np.fmin(result.error / np.maximum(allowed, INVISIBLE), np.inf).max())
