"""One question: it picks the scheme, and tabulates more deeply until the tables do not matter."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import LEAST_SHARE, Approximation, Goal, relative
from fvsmp.engine import Query
from fvsmp.model.graph import Ages
from fvsmp.piecewise import Array, Mask
from fvsmp.solver.densities.streams import Stream, pooled, streams_of
from fvsmp.solver.problem import Problem
from fvsmp.solver.schemes.adaptive import AdaptiveScheme, round_horizon
from fvsmp.solver.schemes.inflows import InflowScheme
from fvsmp.solver.schemes.long_run import LongRun
from fvsmp.solver.schemes.scheme import Answer, Scheme
from fvsmp.solver.spells.precision import Deepening, first_floor

_DEEP_FLOOR = 1e-60
"""Cost: that of a law which is handed out, and may later be asked for rare events."""
_ABOVE_FLOOR = 1e6
"""Cost: a law at some time keeps the digits of the states that are this much likelier than the floor."""
_INFINITY = np.array([np.inf])


class Densities(NamedTuple):
    """Each state's probability, with the error of its density, and the scheme that holds the inflows."""

    answer: Answer
    scheme: InflowScheme

    def streams(self, rough: bool) -> list[Stream]:
        return streams_of(self.scheme.cohorts(rough))


class AgeLaws(NamedTuple):
    """A law of (state, age), and a less accurate one. Solving from both shows the error that is passed on."""

    fine: tuple[Ages, ...]
    rough: tuple[Ages, ...]


class Solver:
    """Answers the queries that make up one question. Each builds on the mesh and the floor of the last.

    Its tables begin no shallower than `floor`.
    """

    def __init__(self, problem: Problem, floor: float = 1.0) -> None:
        self._problem = problem
        self.graph = problem.graph
        self.start = problem.start
        self.settings = problem.settings
        self.tolerance = problem.settings.tolerance
        self.reduction = problem.reduction
        self._floor = min(floor, first_floor(self.tolerance))
        self._inflow_schemes: dict[tuple[float, bool], InflowScheme] = {}
        self._stopped: dict[bytes, Solver] = {}

    @property
    def floor(self) -> float:
        """The probability below which the tables now ignore what happens."""
        return self._floor

    def restarted(
        self, start: tuple[Ages, ...], tolerance: float | None = None, floor: float = 1.0
    ) -> "Solver":
        """The same process from another start, and perhaps to another tolerance or with deeper tables."""
        settings = self.settings.to_tolerance(tolerance) if tolerance else self.settings
        return Solver(
            self._problem.related(self.graph._replace(start=start), settings), min(floor, self._floor)
        )

    def deepened(self) -> "Solver":
        """The same with deeper tables, for a law that is handed out."""
        return Solver(self._problem, min(_DEEP_FLOOR, self._floor))

    def stopped(self, absorbing: Mask) -> "Solver":
        """The same process, held for ever in the first of these states that it reaches."""
        key = absorbing.tobytes()
        if key not in self._stopped:
            self._stopped[key] = Solver(self._problem.stopped(absorbing))
        return self._stopped[key]

    def curve(self, query: Query, times: Array, goal: Goal) -> Approximation:
        """A query's values [output, time]."""
        return self._deep_enough(lambda: self._scheme(query, times).answer(query, times, goal)).result

    def limit(self, query: Query) -> Approximation:
        """A query's one value at an infinite time."""
        value, error, _ = self.curve(query, _INFINITY, relative(self.tolerance))
        return Approximation(value.reshape(()), error.reshape(()))

    def landmarks(self, horizon: float) -> Array:
        """The times at which an inflow has a point mass, a jump or a kink."""
        return self._inflow_scheme(Query(), np.array([horizon])).landmarks

    def long_run(self) -> LongRun:
        """The chain of spells, on the present tables."""
        return self._problem.limit_scheme(self._floor, discount=0.0).long_run

    def densities(self, times: Array, goal: Goal) -> Densities:
        query = Query(np.ones(len(self.graph.clocks)), outputs=self.graph.label)
        answer = self._deep_enough(lambda: self._inflow_scheme(query, times).answer(query, times, goal, True))
        return Densities(answer, self._inflow_scheme(query, times))

    def ages(self, t: float, goal: Goal | None = None) -> AgeLaws:
        """The law of (state, age) at the time t."""
        share = min(_ABOVE_FLOOR * self._floor / self.tolerance, LEAST_SHARE)
        densities = self.densities(np.array([t]), goal or relative(self.tolerance, share=share))
        fine = pooled(stream.ages(t) for stream in densities.streams(rough=False))
        rough = pooled(stream.ages(t) for stream in densities.streams(rough=True))
        return AgeLaws(fine, rough + densities.scheme.network.everywhere(densities.answer.lost))

    def _deep_enough(self, attempt: Callable[[], Answer]) -> Answer:
        """The answer on tables whose losses do not matter to it, or on the deepest that help."""
        deepening = Deepening()
        while True:
            answer = attempt()
            floor = deepening.next_floor(self._floor, answer.lost, answer.excess)
            if floor is None:
                return answer
            self._floor = floor
            self._inflow_schemes.clear()

    def _scheme(self, query: Query, times: Array) -> Scheme:
        if times is _INFINITY:
            return self._problem.limit_scheme(self._floor, query.discount)
        chain = self._problem.uniformisation
        if chain and chain.suits(query, float(times.max()), self.tolerance):
            return chain
        return self._inflow_scheme(query, times)

    def _inflow_scheme(self, query: Query, times: Array) -> InflowScheme:
        problem = self._problem
        whole_spells = query.mode == "remaining" and (self.reduction.keeps_ages or self.graph.discrete)
        key = query.discount, whole_spells
        latest = float(times.max())
        if key in self._inflow_schemes and self._inflow_schemes[key].covers(latest):
            return self._inflow_schemes[key]
        horizon = latest or min(self.settings.horizon or 1.0, 1.0)
        scheme: InflowScheme
        if problem.fixed_grid:
            scheme = problem.on_fixed_grid(self._floor, horizon, query.discount)
        elif self.graph.discrete:
            reach = math.inf if whole_spells else horizon
            scheme = problem.on_steps(problem.network(self._floor, reach, query.discount, horizon), horizon)
        else:
            horizon = round_horizon(horizon)
            network = problem.network(self._floor, math.inf if whole_spells else horizon, query.discount)
            scheme = AdaptiveScheme(network, horizon, times, self.tolerance)
        self._inflow_schemes[key] = scheme
        return scheme
