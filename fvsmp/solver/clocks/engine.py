"""The engine for several ages as the measures see it."""

import math
from typing import NoReturn

import numpy as np

from fvsmp.approximation import FORGOTTEN, Approximation, Goal, relative
from fvsmp.engine import Ask, Query
from fvsmp.errors import OutOfReach
from fvsmp.piecewise import Array, Mask
from fvsmp.settings import Settings
from fvsmp.solver.clocks.balance import Balance
from fvsmp.solver.clocks.curves import Curves
from fvsmp.solver.clocks.generator import Generator, TensorLaw
from fvsmp.solver.clocks.ladder import Attempt, Judge, Task, solved
from fvsmp.solver.clocks.orders import DialAxes
from fvsmp.solver.clocks.process import ClockProcess, Start
from fvsmp.solver.clocks.window import window_of_laws

_SWEEPS = 50
"""Cost: the sweeps that one order of a limit is expected to take, until one has."""
_UNRESOLVED = 0.1
"""Error: a limit that is uncertain by this share may rest on a flux that is noise. A long-run average may
then be 0, and a total of any size."""


class ClockEngine:
    """An `Engine`, which documents these methods. It lives for one question, and may raise `OutOfReach`.

    If the settings fix an order, it solves at that alone, and its errors leave that of the order out.
    """

    discrete = False

    def __init__(self, process: ClockProcess, settings: Settings) -> None:
        self._process, self._settings = process, settings
        self._curves = Curves(process, settings)
        self._stopped: dict[bytes, ClockEngine] = {}
        self.tolerance = settings.tolerance
        self.down, self.label = process.graph.down, process.graph.label

    def may_start_in(self, states: Mask) -> bool:
        return bool(states[list(self._process.start.states)].any())

    def stopped(self, states: Mask) -> "ClockEngine":
        key = states.tobytes()
        if key not in self._stopped:
            self._stopped[key] = ClockEngine(self._process.stopped(states), self._settings)
        return self._stopped[key]

    def curve(self, query: Query, times: Array, goal: Goal) -> Approximation:
        if query.mode == "remaining":
            return self._remaining(query._replace(mode="now"), times, goal)
        self._process.check_delays()
        return self._curves.values(query, times, goal)

    def limit(self, query: Query) -> Approximation:
        self._process.check_delays(start_matters=query.mode != "now")
        process = self._process.counted(query)
        horizon = FORGOTTEN / query.discount if query.discount else math.inf

        rougher: list[Balance] = []

        def attempt(order: int, _: Judge) -> Attempt:
            balance = process.balance(process.axes(order, horizon), self.tolerance, query.discount)
            result = balance.chain(process.graph).limit(query)
            if np.isfinite(result.value):
                result = result.plus_error(balance.relative_error * np.abs(result.value))
            if query.mode == "now" and rougher:
                # A transition that always comes too late has noise for its rate. That is enough to decide
                # where the process ends up, and in the same way at every order.
                doubtful = balance.unresolved(rougher[0])
                if process.ends_depend_on(doubtful):
                    result = result.beside(balance.chain(process.graph, without=doubtful).limit(query))
            rougher[:] = [balance]
            return Attempt(Approximation.stacked([result]), balance.sweeps)

        task = Task("a limit", process, horizon, attempt, _SWEEPS, vectors=0)
        value, error, _ = solved(task, self._settings)
        if error > _UNRESOLVED * np.abs(value):
            error = np.maximum(error, np.inf if query.mode == "total" else np.abs(value))
        return Approximation(value.reshape(()), error.reshape(()))

    def _remaining(self, query: Query, times: Array, goal: Goal) -> Approximation:
        """What remains after t is the curve at t of the process that starts from its totals over all time."""
        whole = self.limit(query._replace(mode="total"))
        if not 0 < whole.value < np.inf:  # an infinite total stays infinite after any finite time
            return Approximation(np.full((1, len(times)), whole.value), np.full((1, len(times)), whole.error))

        process = self._process.counted(query)

        def totals(axes: DialAxes) -> TensorLaw:
            balance = process.balance(axes, self.tolerance)
            law = balance.passing
            at_rest = Generator(process.wiring, axes, list(law)).earned(law, query).item()
            factor = balance.chain(process.graph).limit(query._replace(mode="total")).value / at_rest
            return {state: factor * tensor for state, tensor in law.items()}

        from_totals = process.started(Start(tuple(process.states), totals, math.inf, process))
        return ClockEngine(from_totals, self._settings).curve(query, times, goal)

    def from_time(self, time: float, ask: Ask) -> Approximation:
        if time == 0:
            return ask(self)
        process = self._process
        process.check_delays()
        times = np.array([time])
        window = window_of_laws(process, times, self.tolerance)

        def law(axes: DialAxes) -> TensorLaw:
            return window.laws(axes, times, relative(self.tolerance))[0]

        later = process.started(Start(tuple(process.states), law, process.start.elapsed + time, process))
        return ask(ClockEngine(later, self._settings))

    def from_long_run(self, ask: Ask) -> Approximation:
        return ask(ClockEngine(self._process.in_long_run(self.tolerance), self._settings))

    def promise(self, *_: object) -> NoReturn:
        raise OutOfReach("it has interval availability only for one age")

    promises = downtime_quantile = promise
