"""A graph being solved: it picks the scheme, and tabulates more deeply until the tables do not matter."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fvsmp import limits
from fvsmp.approximation import LEAST_SHARE, Approximation, Goal, relative
from fvsmp.engine import Query
from fvsmp.errors import InputError
from fvsmp.model.graph import Ages, Clock, Graph, Rates, fresh
from fvsmp.piecewise import Array, Mask
from fvsmp.settings import Settings
from fvsmp.solver.densities.streams import Stream, pooled, streams_of
from fvsmp.solver.schemes.adaptive import AdaptiveScheme, round_horizon
from fvsmp.solver.schemes.inflows import InflowScheme
from fvsmp.solver.schemes.lattice import LatticeScheme, steps_until
from fvsmp.solver.schemes.limit import LimitScheme
from fvsmp.solver.schemes.long_run import LongRun
from fvsmp.solver.schemes.moment import FixedGridScheme
from fvsmp.solver.schemes.scheme import Answer, Scheme
from fvsmp.solver.schemes.uniformisation import UniformisationScheme
from fvsmp.solver.spells.network import Network
from fvsmp.solver.spells.precision import Deepening, Precision, first_floor, table_precision
from fvsmp.solver.spells.reduction import Reduction

UPWIND_STEPS = 20_000
DEGREE = 3
"""Cost: the defaults on a fixed grid."""
_UPWIND_FLOOR = 1e-40
"""Cost: a fixed grid never deepens its tables, and those of the upwind scheme are cheap."""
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
    """Answers queries about a graph that has a start. What it has solved serves later queries too.

    Its tables begin no shallower than `floor`. They come from `reduction`, if that is given.
    """

    def __init__(
        self, graph: Graph, settings: Settings, *, floor: float = 1.0, reduction: Reduction | None = None
    ) -> None:
        self.graph = graph
        self.start = graph.start or ()
        self.settings = settings
        self.tolerance = settings.tolerance
        self.reduction = reduction or Reduction(graph)
        self._fixed_grid = settings.fixes_grid(graph.discrete)
        self._floor = min(floor, first_floor(settings.tolerance))
        self._networks: dict[tuple[Precision, float], Network] = {}
        self._limit_schemes: dict[float, LimitScheme] = {}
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
        return self._related(self.graph._replace(start=start), settings, min(floor, self._floor))

    @cached_property
    def deep(self) -> "Solver":
        """The same with deeper tables, for a law that is handed out."""
        return self.restarted(self.start, floor=_DEEP_FLOOR)

    def stopped(self, absorbing: Mask) -> "Solver":
        """The same process, held for ever in the first of these states that it reaches."""
        key = absorbing.tobytes()
        if key not in self._stopped:
            self._stopped[key] = self._related(_stopped(self.graph, absorbing), self.settings)
        return self._stopped[key]

    def _related(self, graph: Graph, settings: Settings, floor: float = 1.0) -> "Solver":
        return Solver(graph, settings, floor=floor, reduction=Reduction(graph, related=self.reduction))

    def curve(self, query: Query, times: Array, goal: Goal) -> Approximation:
        """A query's values [output, time]."""
        return self._deep_enough(lambda: self._scheme(query, times).answer(query, times, goal)).result

    def limit(self, query: Query) -> Approximation:
        """A query's one value at an infinite time."""
        value, error, _ = self.curve(query, _INFINITY, relative(self.tolerance))
        return Approximation(value.reshape(()), error.reshape(()))

    def long_run(self) -> LongRun:
        """The chain of spells, on the present tables."""
        return self._limit_scheme(discount=0.0).long_run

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
            self._networks.clear()
            self._limit_schemes.clear()
            self._inflow_schemes.clear()

    def _scheme(self, query: Query, times: Array) -> Scheme:
        if times is _INFINITY:
            return self._limit_scheme(query.discount)
        chain = self._uniformisation
        if chain and chain.suits(query, float(times.max()), self.tolerance):
            return chain
        return self._inflow_scheme(query, times)

    @cached_property
    def _uniformisation(self) -> UniformisationScheme | None:
        return None if self._fixed_grid else UniformisationScheme.of(self.graph)

    def _limit_scheme(self, discount: float) -> LimitScheme:
        if discount not in self._limit_schemes:
            self._limit_schemes[discount] = LimitScheme(self._network(math.inf, discount))
        return self._limit_schemes[discount]

    def _inflow_scheme(self, query: Query, times: Array) -> InflowScheme:
        whole_spells = query.mode == "remaining" and self.reduction.keeps_ages
        key = query.discount, whole_spells
        latest = float(times.max())
        if key in self._inflow_schemes and self._inflow_schemes[key].covers(latest):
            return self._inflow_schemes[key]
        horizon = latest or min(self.settings.horizon or 1.0, 1.0)
        scheme: InflowScheme
        if self._fixed_grid:
            scheme = self._on_fixed_grid(horizon, query.discount)
        elif self.graph.discrete:
            scheme = LatticeScheme(
                self._network(math.inf if whole_spells else horizon, query.discount), horizon
            )
        else:
            horizon = round_horizon(horizon)
            network = self._network(math.inf if whole_spells else horizon, query.discount)
            scheme = AdaptiveScheme(network, horizon, times, self.tolerance)
        self._inflow_schemes[key] = scheme
        return scheme

    def _on_fixed_grid(self, latest: float, discount: float) -> InflowScheme:
        """`steps` cells make up the horizon of the settings. Later times get more of the same."""
        settings = self.settings
        upwind = settings.scheme == "upwind"
        span = settings.horizon or latest
        horizon = max(span, latest)
        step = span / (settings.steps or UPWIND_STEPS)
        steps = steps_until(horizon, step)
        most = limits.LATTICE_STEPS if upwind else limits.MOMENT_STEPS
        if steps > most:
            raise InputError(
                f"the time {latest:g} is {steps:g} steps away, over the limit of {most}; raise horizon"
            )
        if upwind:
            precision = Precision(table_precision(self.tolerance), _UPWIND_FLOOR, reach=step * steps)
            return LatticeScheme(
                Network(Reduction(self.graph, step), self.start, precision, discount), horizon
            )
        degree = DEGREE if settings.degree is None else settings.degree
        return FixedGridScheme(self._network(step * steps, discount), step, steps, degree)

    def _network(self, reach: float, discount: float) -> Network:
        if not (self.reduction.keeps_ages or self.graph.discrete):
            reach = math.inf  # the tables do not depend on it, so all horizons share one network
        precision = Precision(table_precision(self.tolerance), self._floor, reach)
        if (precision, discount) not in self._networks:
            self._networks[precision, discount] = Network(self.reduction, self.start, precision, discount)
        return self._networks[precision, discount]


def _stopped(graph: Graph, absorbing: Mask) -> Graph:
    """The graph with no way out of these states. Ages in them no longer matter, so none is kept for them."""

    def own_clocks(state: int, clocks: Sequence[Clock]) -> Sequence[Clock]:
        if absorbing[state]:
            return ()
        needless = [clock.keep_age and absorbing[list(clock.targets)].all() for clock in clocks]
        if not any(needless):
            return clocks  # the same object, so that its spell is shared
        pairs = zip(clocks, needless, strict=True)
        return [clock._replace(keep_age=False) if restarts else clock for clock, restarts in pairs]

    start = tuple(
        fresh(part.state, part.mass) if absorbing[part.state] else part for part in graph.start or ()
    )
    if isinstance(graph.clocks, Rates):
        return graph._replace(clocks=graph.clocks.without(absorbing), start=start)
    return graph._replace(clocks=[own_clocks(*pair) for pair in enumerate(graph.clocks)], start=start)
