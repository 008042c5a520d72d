"""A query at any times. They are split into windows, and each window climbs its own ladder of orders."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import Approximation, Goal
from fvsmp.engine import Query
from fvsmp.errors import OutOfReach
from fvsmp.piecewise import Array, Mask
from fvsmp.settings import Settings
from fvsmp.solver.clocks.generator import Generator
from fvsmp.solver.clocks.ladder import LEAST_ERROR, Attempt, Judge, Ladder, Task, shortfall, solved
from fvsmp.solver.clocks.process import ClockProcess
from fvsmp.solver.clocks.window import USUAL_STEPS, WINDOW, TimeWindow
from fvsmp.solver.clocks.wiring import NO_DIAL, Jump

_SWEEPS = 250
"""Cost: the sweeps that one order is expected to take, until one has."""


class _Climb(NamedTuple):
    window: TimeWindow
    ladder: Ladder


class Curves:
    """It lives for one question. A search for a quantile finds the windows of its earlier rounds here."""

    def __init__(self, process: ClockProcess, settings: Settings) -> None:
        self._process, self._settings = process, settings
        self._climbs: list[_Climb] = []

    def values(self, query: Query, times: Array, goal: Goal) -> Approximation:
        value, error = np.zeros((2, query.output_count, len(times)))
        if not times.all():
            value[:, times == 0], error[:, times == 0], _ = self._at_start(query)

        def allowed() -> Array:
            return goal(np.where(np.isfinite(value), value, 0.0))

        def judge(
            inside: Mask, read: Callable[[Approximation], Approximation], on_grid: Approximation
        ) -> float:
            """Take a window's values, and tell by what factor they miss the goal."""
            own = read(on_grid)
            value[:, inside], error[:, inside], _ = own
            return shortfall(own, allowed()[:, inside])

        ladders: list[tuple[Ladder, Judge]] = []
        left = times > 0
        while left.any():
            inside = left & (times >= times[left].max() / WINDOW)
            left &= ~inside
            window, ladder = self._climb_for(query, times[inside])
            ladders.append((ladder, partial(judge, inside, window.reader(times[inside]))))
        # The goal rests on the largest value, so every window has its first orders before any gets more.
        for ladder, own in ladders:
            ladder.begin(own)
        for ladder, own in ladders:
            ladder.refine(own)
        # A value far below the largest has a wider goal than its own size gives, and has had less care.
        least = LEAST_ERROR * allowed()
        return Approximation(value, np.where(error > 0, np.maximum(error, least), error))

    def _climb_for(self, query: Query, times: Array) -> _Climb:
        for window, ladder in self._climbs:
            if window.query is query and window.earliest <= times.min() and times.max() <= window.latest:
                return _Climb(window, ladder)
        known = (window.process for window, _ in self._climbs if window.query is query)
        process = next(known, None) or self._process.counted(query)
        window = TimeWindow(process, query, times, self._settings.tolerance)
        name = f"up to the time {window.latest:g}"
        task = Task(name, process, window.latest, window.attempt, _SWEEPS, 2 * USUAL_STEPS)
        self._climbs.append(_Climb(window, Ladder(task, self._settings)))
        return self._climbs[-1]

    def _at_start(self, query: Query) -> Approximation:
        """The values [output, 1] at the time 0."""
        process, wiring = self._process, self._process.wiring
        if process.start.parent is None:
            dials = (dial for state in process.start.states for dial in wiring.speeds[state])
            if any(0 in wiring.dials[dial].race.atoms[0] for dial in dials):
                raise OutOfReach("a jump can come at the time 0")
        if query.mode == "total":
            return Approximation.exact(np.zeros((query.output_count, 1)))
        if process.start.parent is None:
            return Approximation.exact(self._at_new_start(query))

        def attempt(order: int, _: Judge) -> Attempt:
            axes = process.axes(order, 0.0)
            earned = Generator(wiring, axes, process.states).earned(process.start.law(axes), query)
            return Attempt(Approximation.exact(earned[:, None]), _SWEEPS)

        return solved(Task("the start", process, 0.0, attempt, _SWEEPS, 2 * USUAL_STEPS), self._settings)

    def _at_new_start(self, query: Query) -> Array:
        """An axis has only about the right flux at the age 0, so this reads the laws themselves."""
        wiring = self._process.wiring

        def flux(jump: Jump) -> float:
            if jump.dial == NO_DIAL:
                return jump.weight
            return jump.weight * float(wiring.dials[jump.dial].race.densities(np.zeros(1))[jump.cause, 0])

        value = np.zeros((query.output_count, 1))
        for part in self._process.graph.start or ():
            earned = 0.0 if query.states is None else float(query.states[part.state])
            if query.jumps and (jumps := wiring.jumps[part.state]):
                targets = np.array([jump.target for jump in jumps])
                gains = query.jumps(np.full(len(jumps), part.state), targets)
                earned += sum(gain * flux(jump) for gain, jump in zip(gains, jumps, strict=True) if gain)
            value[0 if query.outputs is None else query.outputs[part.state]] += part.mass * earned
        return value
