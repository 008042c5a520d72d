"""One question: it picks the scheme, and tabulates more deeply until the tables do not matter."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fvsmp.approximation import LEAST_SHARE, Approximation, Goal, relative
from fvsmp.engine import Query
from fvsmp.model.graph import Ages
from fvsmp.piecewise import Array, Mask
from fvsmp.solver.densities.streams import Stream, pooled, streams_of
from fvsmp.solver.problem import Problem
from fvsmp.solver.schemes.adaptive import round_horizon
from fvsmp.solver.schemes.choice import Choice
from fvsmp.solver.schemes.inflows import InflowScheme
from fvsmp.solver.schemes.long_run import LongRun
from fvsmp.solver.schemes.scheme import Answer
from fvsmp.solver.spells.network import Network
from fvsmp.solver.spells.precision import Deepening, first_floor

_DEEP_FLOOR = 1e-60
"""Cost: that of a law which is handed out, and may later be asked for rare events."""
_ABOVE_FLOOR = 1e6
"""Cost: a law at some time keeps the digits of the states that are this much likelier than the floor."""
_KRYLOV_SHARE = 0.7
"""Cost: the share of the goal that Krylov steps may take. The rest is for the states that are left out."""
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
        self._choices: dict[tuple[float, bool], Choice] = {}
        self._latest = 0.0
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
        return self.deep_enough(lambda: self._answer(query, times, goal)).result

    def limit(self, query: Query) -> Approximation:
        """A query's one value at an infinite time."""
        value, error, _ = self.curve(query, _INFINITY, relative(self.tolerance))
        return Approximation(value.reshape(()), error.reshape(()))

    def landmarks(self, horizon: float) -> Array:
        """The times at which an inflow has a point mass, a jump or a kink."""
        return self._choice(Query(), np.array([horizon])).scheme.landmarks

    def network(self, reach: float) -> Network:
        """On the present tables."""
        return self._problem.network(self._floor, reach, discount=0.0)

    def long_run(self) -> LongRun:
        """The chain of spells, on the present tables."""
        return self._problem.limit_scheme(self._floor, discount=0.0).long_run

    def densities(self, times: Array, goal: Goal) -> Densities:
        query = Query(np.ones(len(self.graph.clocks)), outputs=self.graph.label)
        answer = self.deep_enough(lambda: self._choice(query, times).answer(query, times, goal, True))
        return Densities(answer, self._choice(query, times).scheme)

    def ages(self, t: float, goal: Goal | None = None) -> AgeLaws:
        """The law of (state, age) at the time t."""
        share = min(_ABOVE_FLOOR * self._floor / self.tolerance, LEAST_SHARE)
        densities = self.densities(np.array([t]), goal or relative(self.tolerance, share=share))
        fine = pooled(stream.ages(t) for stream in densities.streams(rough=False))
        rough = pooled(stream.ages(t) for stream in densities.streams(rough=True))
        return AgeLaws(fine, rough + densities.scheme.network.everywhere(densities.answer.lost))

    def deep_enough(self, attempt: Callable[[], Answer]) -> Answer:
        """The answer on tables whose losses do not matter to it, or on the deepest that help."""
        deepening = Deepening()
        while True:
            answer = attempt()
            floor = deepening.next_floor(self._floor, answer.lost, answer.excess)
            if floor is None:
                return answer
            self._floor = floor
            self._choices.clear()

    def _answer(self, query: Query, times: Array, goal: Goal) -> Answer:
        if times is _INFINITY:
            return self._problem.limit_scheme(self._floor, query.discount).answer(query, times, goal)
        return self._as_chain(query, times, goal) or self._choice(query, times).answer(query, times, goal)

    def _as_chain(self, query: Query, times: Array, goal: Goal) -> Answer | None:
        """The answer for a large Markov chain, if one of the schemes for those can give it."""
        chain, latest = self._problem.uniformisation, float(times.max())
        if chain is None:
            return None
        if not chain.suits(query, latest, self.tolerance):
            return self._by_krylov(query, times, goal)
        by_krylov = None if chain.is_quick(latest) else self._by_krylov(query, times, goal)
        return by_krylov or chain.answer(query, times, goal)

    def _by_krylov(self, query: Query, times: Array, goal: Goal) -> Answer | None:
        """The answer for a stiff Markov chain, if this way meets the goal."""
        if query.mode == "remaining" or query.discount or not times.any():
            return None
        self._latest = max(self._latest, round_horizon(float(times.max())))
        scheme = self._problem.krylov(self._latest, self._floor)
        if not (scheme and scheme.suits(times)):
            return None
        result = scheme.values(query, times)
        if not (result.error <= _KRYLOV_SHARE * goal(result.value)).all():
            return None
        unlikely = self._problem.unlikely(self._latest, self._floor)
        return unlikely.added_to(Answer(result), query, times, goal) if unlikely else Answer(result)

    def _choice(self, query: Query, times: Array) -> Choice:
        problem = self._problem
        whole_spells = query.mode == "remaining"
        key = query.discount, whole_spells
        latest = float(times.max())
        if key in self._choices and self._choices[key].scheme.covers(latest):
            return self._choices[key]
        horizon = latest or min(self.settings.horizon or 1.0, 1.0)
        if problem.fixed_grid:
            choice = Choice(partial(problem.on_fixed_grid, self._floor, horizon, query.discount))
        elif self.graph.discrete:
            reach = math.inf if whole_spells else horizon
            network = problem.network(self._floor, reach, query.discount, horizon)
            choice = Choice(partial(problem.on_steps, network, horizon))
        else:
            horizon = round_horizon(horizon)
            unlikely = None if whole_spells else problem.unlikely(horizon, self._floor)
            problem = problem.stopped(unlikely.states) if unlikely else problem
            network = problem.network(self._floor, math.inf if whole_spells else horizon, query.discount)
            choice = Choice.in_continuous_time(network, horizon, times, self.tolerance, unlikely)
        self._choices[key] = choice
        return choice
