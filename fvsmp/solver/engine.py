"""The solver as the measures see it."""

import numpy as np

from fvsmp.approximation import Approximation, Goal, relative
from fvsmp.doubles import ENDLESS_VALUE, HUGE
from fvsmp.engine import Ask, Query
from fvsmp.piecewise import Array, Indices, Mask
from fvsmp.solver import restarts
from fvsmp.solver.core import Solver


class OneAgeEngine:
    """An `Engine`, which documents these methods. What few questions need is imported only for those."""

    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        self.tolerance = solver.tolerance
        self.discrete = solver.graph.discrete
        self.down = solver.graph.down
        self.label = solver.graph.label

    def may_start_in(self, states: Mask) -> bool:
        return any(states[part.state] for part in self._solver.start)

    def curve(self, query: Query, times: Array, goal: Goal) -> Approximation:
        query = self._without_stages(query)
        if query.mode == "remaining":
            query = self._with_later_spells(query)
        result = self._solver.curve(query, times, goal)
        endless = np.abs(result.value) >= ENDLESS_VALUE
        if not np.count_nonzero(endless):
            return result
        value = np.where(endless, np.copysign(np.inf, result.value), result.value)
        return Approximation(value, np.where(endless, 0.0, result.error))

    def _without_stages(self, query: Query) -> Query:
        """A change of stage earns nothing, though by its labels it looks like a self-loop."""
        sojourn, gains = self._solver.graph.sojourn, query.jumps
        if sojourn is None or gains is None:
            return query

        def on_jumps(sources: Indices, targets: Indices) -> Array:
            return np.where(sojourn[sources] == sojourn[targets], 0.0, gains(sources, targets))

        return query._replace(jumps=on_jumps)

    def _with_later_spells(self, query: Query) -> Query:
        """A scheme sums what remains of the current spell. All later ones are earned on leaving it."""
        assert query.states is not None
        after_entry = self._solver.long_run().remaining(query.states)
        after_entry[after_entry >= ENDLESS_VALUE] = HUGE

        def on_jumps(sources: Indices, targets: Indices) -> Array:
            return after_entry[targets]

        return query._replace(jumps=on_jumps)

    def limit(self, query: Query) -> Approximation:
        return self._solver.limit(self._without_stages(query))

    def stopped(self, states: Mask) -> "OneAgeEngine":
        return OneAgeEngine(self._solver.stopped(states))

    def from_time(self, time: float, ask: Ask) -> Approximation:
        return restarts.from_time(self._solver, time, lambda solver: ask(OneAgeEngine(solver)))

    def up_throughout(self, times: Array, span: float) -> Approximation | None:
        from fvsmp.solver.throughout import Throughout, suits

        return Throughout(self._solver, span).at(times) if suits(self._solver, times, span) else None

    def from_long_run(self, ask: Ask) -> Approximation:
        return restarts.from_long_run(self._solver, lambda solver: ask(OneAgeEngine(solver)))

    def promise(self, kept: bool, lengths: Array, shares: Array) -> Approximation:
        from fvsmp.solver.interval import windows

        return windows.one_window(
            self._solver, kept, windows.thresholds(lengths, shares), relative(self.tolerance)
        )

    def promises(self, kept: bool, windows: Array) -> Approximation:
        from fvsmp.solver.interval.windows import several_windows

        return several_windows(self._solver, kept, windows)

    def downtime_quantile(self, lengths: Array, confidence: Array) -> Approximation:
        from fvsmp.solver.interval.quantile import downtime_quantile

        return downtime_quantile(self._solver, lengths, confidence)
