"""A graph being solved: it picks the scheme, and tabulates more deeply until the tables do not matter."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from fvsmp import limits
from fvsmp.approximation import INVISIBLE, Approximation, Goal, relative
from fvsmp.errors import InputError
from fvsmp.model.graph import Ages, Clock, Graph, Rates, fresh
from fvsmp.piecewise import Array, Mask
from fvsmp.settings import Settings
from fvsmp.solver.densities.streams import Stream, pooled
from fvsmp.solver.schemes.adaptive import Adaptive, Uniform
from fvsmp.solver.schemes.lattice import Lattice
from fvsmp.solver.schemes.long_run import LongRun
from fvsmp.solver.schemes.mesh import rounded_up
from fvsmp.solver.schemes.uniformisation import MarkovChain
from fvsmp.solver.spells.network import Network, Query, Terms
from fvsmp.solver.spells.reduction import Reduction
from fvsmp.solver.spells.spell import DEEPEST, Precision

UPWIND_STEPS = 20_000
DEGREE = 3
Scheme = Adaptive | Lattice


class Solved(NamedTuple):
    """An answer, the scheme that gave it, and the most that the tables' losses can have done to it."""

    result: Approximation
    scheme: Scheme
    lost: float

    def streams(self, rough: bool) -> list[Stream]:
        network = self.scheme.network
        return network.start_streams + network.streams(lambda node: self.scheme.inflow(node, rough))


def table_precision(tolerance: float) -> float:
    return min(max(tolerance / 300, 1e-14), 1e-6)


def lowered(floor: float, factor: float) -> float:
    """The next floor for tables whose losses are too large by this factor."""
    return max(floor * max(min(1e-3 / factor, 1e-6), floor**1.5), DEEPEST)


def steady_start(graph: Graph, settings: Settings, floor: float) -> tuple[Ages, ...]:
    """The start in the long-run regime."""
    process = Process(graph._replace(start=(fresh(0),)), settings)
    chain = process.long_run()
    if chain.endings > 1:
        raise InputError('initial: the model can end in several ways, so "steady" is ambiguous; name a start')
    survivals = chain.network.row_starts[:-1]
    moves = np.array([bool(spell.outlets) for spell in chain.network.spells])
    if (np.isinf(chain.totals[survivals]) & (chain.usage[survivals] != 0) & moves).any():
        raise InputError('initial: the ages grow without bound in the long run, so no "steady" start exists')
    return process.long_run_start(floor)


class Process:
    """Answers queries about a graph that has a start. What it has solved serves later queries too."""

    def __init__(self, graph: Graph, settings: Settings, related: "Process | None" = None) -> None:
        self.graph, self.settings, self.tolerance = graph, settings, settings.tolerance
        self.start = graph.start or ()
        self.fixed_grid = settings.fixes_grid(graph.discrete)
        self.reduction: Reduction = Reduction(graph, related=related.reduction if related else None)
        self.floor = 1e-12 * min(self.tolerance, 1e-3)
        self._networks: dict[tuple[Precision, float], Network] = {}
        self._long_runs: dict[int, LongRun] = {}
        self._schemes: dict[tuple[float, bool], Scheme] = {}
        self._stopped: dict[bytes, Process] = {}

    def restarted(self, start: tuple[Ages, ...], tolerance: float | None = None) -> "Process":
        """The same process from another start, and perhaps to another tolerance."""
        settings = self.settings.to_tolerance(tolerance) if tolerance else self.settings
        process = Process(self.graph._replace(start=start), settings, self)
        process.floor = min(process.floor, self.floor)
        return process

    @cached_property
    def deep(self) -> "Process":
        """The same with deeper tables, for a law that is handed out and may be asked for rare events."""
        process = self.restarted(self.start)
        process.floor = min(process.floor, 1e-60)
        return process

    def stopped(self, absorbing: Mask) -> "Process":
        """The same process, held for ever in the first of these states that it reaches."""

        def exits(state: int, clocks: Sequence[Clock]) -> Sequence[Clock]:
            if absorbing[state]:
                return ()
            ending = [clock.keep_age and absorbing[list(clock.targets)].all() for clock in clocks]
            if not any(ending):
                return clocks
            return [
                clock._replace(keep_age=False) if ends else clock
                for clock, ends in zip(clocks, ending, strict=True)
            ]

        key = absorbing.tobytes()
        if key not in self._stopped:
            clocks = self.graph.clocks
            clocks = (
                clocks.without(absorbing) if isinstance(clocks, Rates) else list(map(exits, count(), clocks))
            )
            start = tuple(fresh(p.state, p.mass) if absorbing[p.state] else p for p in self.start)
            self._stopped[key] = Process(self.graph._replace(clocks=clocks, start=start), self.settings, self)
        return self._stopped[key]

    def network(self, reach: float = math.inf, discount: float = 0.0) -> Network:
        if not (self.reduction.keeps_ages or self.graph.discrete):
            reach = math.inf
        key = Precision(table_precision(self.tolerance), self.floor, reach), discount
        if key not in self._networks:
            self._networks[key] = Network(self.reduction, self.start, *key)
        return self._networks[key]

    def deepen(self, factor: float) -> bool:
        """Lower the floor of the tables, if it can be. The factor says by how much it is too high."""
        if self.floor <= DEEPEST:
            return False
        self.floor = lowered(self.floor, factor)
        self._networks.clear()
        self._long_runs.clear()
        self._schemes.clear()
        return True

    def long_run(self, discount: float = 0.0) -> LongRun:
        network = self.network(discount=discount)
        if id(network) not in self._long_runs:
            self._long_runs[id(network)] = LongRun(network)
        return self._long_runs[id(network)]

    def long_run_start(self, floor: float) -> tuple[Ages, ...]:
        """The long-run law of (state, age), for the ages that have a survival above `floor`."""
        precision = Precision(table_precision(self.tolerance / 10), floor)
        return LongRun(Network(self.reduction, self.start, precision)).regime()

    def limit(self, read: Callable[[LongRun], tuple[float, float]], discount: float = 0.0) -> Approximation:
        """What `read` finds in the long run. It returns a value, and the size of its terms."""
        previous = math.inf
        while True:
            chain = self.long_run(discount)
            value, size = read(chain)
            precision = chain.network.precision.relative
            exact = self.graph.discrete or all(
                spell.rate or not spell.outlets for spell in chain.network.spells
            )
            noise = (
                1e-15 * math.sqrt(len(chain.network) + 16) + chain.spread + (0 if exact else 3 * precision)
            )
            result = Approximation(np.array(value), np.array(noise * size if math.isfinite(size) else 0.0))
            doubt = float(chain.doubts.max())
            # A flow that is still 0 at the lowest floor, or whose doubt does not fall with it, is taken as 0.
            final = self.floor <= DEEPEST or doubt > 0.01 * previous
            shaken = (chain.doubts > 0.01 * precision * np.abs(chain.totals)) & (
                (chain.totals != 0) | (not final)
            )
            if shaken.any() or chain.tail_doubts.any():
                result = result.beside(
                    Approximation(np.array(read(LongRun(chain.network, shaken))[0]), result.error), 2
                )
            allowed = 0.3 * self.tolerance * (size if math.isfinite(size) else 0.0) + INVISIBLE
            if result.error <= allowed or final or not self.deepen(float(result.error) / allowed):
                return result
            previous = doubt

    @cached_property
    def _markov_chain(self) -> MarkovChain | None:
        return None if self.fixed_grid else MarkovChain.of(self.graph)

    def curve(self, query: Query, times: Array, goal: Goal, discount: float = 0.0) -> Approximation:
        """A query's values [output, time]."""
        chain = self._markov_chain
        if chain and query.mode != "remaining" and chain.suits(float(times.max()), self.tolerance):
            return chain.values(query, times, goal, discount)
        return self._solved(query, times, goal, discount, pointwise=False).result

    def _solved(self, query: Query, times: Array, goal: Goal, discount: float, pointwise: bool) -> Solved:
        previous, unlimited = math.inf, query.mode == "remaining" and self.reduction.keeps_ages
        while True:
            scheme = self._scheme(float(times.max()), discount, unlimited)
            terms = scheme.network.terms(query)
            result = scheme.evaluate(terms, times, goal, pointwise)
            if self.fixed_grid or not len(terms.weights):
                return Solved(result, scheme, 0.0)
            lost = _table_error(scheme, terms, times, result.value)
            allowed = np.maximum(0.2 * goal(result.value), result.error)
            factor, most = float((np.minimum(lost, 1e20) / allowed).max()), float(lost.max())
            if factor <= 1 or most > max(0.01 * previous, self.floor) or not self.deepen(factor):
                noise = 0 if self.graph.discrete else scheme.network.precision.relative * np.abs(result.value)
                return Solved(Approximation(result.value, result.error + lost + noise), scheme, most)
            previous = most

    def _scheme(self, horizon: float, discount: float, unlimited: bool) -> Scheme:
        known = self._schemes.get((discount, unlimited))
        margin = 0 if self.fixed_grid or self.graph.discrete else 1e-14
        if known is not None and horizon <= known.horizon * (1 - margin):
            return known
        horizon = horizon or min(self.settings.horizon or 1.0, 1.0)
        scheme: Scheme
        if self.fixed_grid:
            scheme = self._on_fixed_grid(horizon, discount)
        elif self.graph.discrete:
            scheme = Lattice(self.network(math.inf if unlimited else horizon, discount), horizon)
        else:
            network = self.network(math.inf if unlimited else rounded_up(horizon, 6), discount)
            scheme = Adaptive(network, horizon, self.tolerance)
        self._schemes[discount, unlimited] = scheme
        return scheme

    def _on_fixed_grid(self, horizon: float, discount: float) -> Scheme:
        """`steps` cells make up the horizon of the settings. Later times get more of the same."""
        settings = self.settings
        span = settings.horizon or horizon
        step = span / (settings.steps or UPWIND_STEPS)
        steps = math.ceil(max(span, horizon) / step - 1e-9)
        most = limits.LATTICE_STEPS if settings.scheme == "upwind" else limits.MOMENT_STEPS
        if steps > most:
            raise InputError(
                f"the time {horizon:g} is {steps:g} steps away, over the limit of {most}; raise horizon"
            )
        if settings.scheme == "upwind":
            precision = Precision(table_precision(self.tolerance), 1e-40, step * steps)
            return Lattice(
                Network(Reduction(self.graph, step), self.start, precision, discount), max(span, horizon)
            )
        degree = DEGREE if settings.degree is None else settings.degree
        return Uniform(self.network(step * steps, discount), step, steps, degree)

    def densities(self, times: Array, goal: Goal) -> Solved:
        """Each state's probability, with the error of its density over the age."""
        query = Query(np.ones(len(self.graph.clocks)), outputs=self.graph.label)
        return self._solved(query, times, goal, 0.0, pointwise=True)

    def ages(self, t: float, goal: Goal | None = None) -> tuple[tuple[Ages, ...], tuple[Ages, ...]]:
        """The law of (state, age) at the time t, and a less accurate twin."""
        solved = self.densities(
            np.array([t]),
            goal or relative(self.tolerance, share=min(1e6 * self.floor / self.tolerance, 1e-6)),
        )
        fine, rough = (pooled(stream.ages(t) for stream in solved.streams(own)) for own in (False, True))
        return fine, rough + solved.scheme.network.everywhere(solved.lost)


def _table_error(scheme: Scheme, terms: Terms, times: Array, values: Array) -> Array:
    """What the probability that the tables have lost or blurred can do to a query."""
    (entries, dropped), flows = scheme.entries(), np.count_nonzero(terms.flow)
    defect, blur, typical = scheme.network.facts
    durations, weights = np.minimum(typical[terms.rows[:, 0]], 1e100), np.abs(terms.weights)
    rates = weights / durations**terms.flow
    if terms.mode == "remaining":
        worth = min(float((rates * durations).max()), 1e100)
    else:
        worth = rates.max() if terms.mode == "now" else rates.max() * times + (weights * terms.flow).max()
    later = np.where(times > 0, times, np.inf)
    blurred = entries @ blur / later
    # Inside a blurred panel, a flow is off by the panel's mass over the time.
    pace = (weights * terms.flow).max() / later if flows and terms.mode == "now" else 0.0
    lost = entries @ defect + dropped
    if lost < 1e-20 and not values.all():
        # A value of exactly 0 has met no panel that is merely rough. Only a cut tail could have hidden it.
        lost = np.where(values == 0, min(lost, 1e3 * entries.sum() * scheme.network.precision.floor), lost)
    return (lost * (times > 0) + blurred) * worth + blurred * pace
