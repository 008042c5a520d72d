"""A source that is a model, on the engines that any model gets."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fvsmp.analyses import Analysis, analyse
from fvsmp.approximation import Approximation, Goal, relative
from fvsmp.engine import Ask, Engine, Query
from fvsmp.errors import InputError
from fvsmp.laws import Law
from fvsmp.measures.arguments import ARGUMENTS
from fvsmp.measures.queries import earnings
from fvsmp.model.model import Model
from fvsmp.model.plant.rules import COST
from fvsmp.model.rhythm import period_of
from fvsmp.piecewise import NODES, Array, Indices, merged
from fvsmp.settings import Settings
from fvsmp.systems.sampling import tabulated
from fvsmp.systems.sources.source import NO_TIMES, Aim, Regime, Source

LONG_RUN = math.inf
_PERIODS = (4, 9, 20, 45, 100, 225, 500)
"""Cost: the periods after which it is asked whether a curve repeats. No two share a long cycle."""
_NEAR = 4
"""Cost: an analysis also serves tolerances up to so many times its own, with the work that it has done."""


class Valued(NamedTuple):
    """A model, and the value that each of its states has."""

    model: Model
    values: Indices


def analysis_of(model: Model, settings: Settings) -> Analysis:
    """With so much of a fixed grid as suits the model: steps for one age, and an order for named clocks."""
    if has_grid(settings) and (model.clocks or not settings.order):
        with suppress(InputError):
            return analyse(model, settings)
    return analyse(model, without_grid(settings))


class SolvedSource(Source):
    """`make` gives its model, once that is needed.

    With `held`, it stays for ever at that value from when it first has it. Its time 0 is then the time
    `opening` of the model, which may be `LONG_RUN`.
    """

    def __init__(
        self, make: Callable[[], Valued], settings: Settings, held: int | None = None, opening: float = 0.0
    ) -> None:
        self._make, self._settings, self._held, self._opening = make, settings, held, opening
        self._analyses: dict[float, Analysis] = {}
        self._finest = 0.0
        """A tolerance that it has missed. No finer one would help."""
        self._translations: dict[tuple[int, int], tuple[Query, Query, Indices]] = {}
        self._limits: dict[tuple[object, ...], Approximation] = {}

    @cached_property
    def valued(self) -> Valued:
        return self._make()

    @property
    def jumps(self) -> set[tuple[int, int]]:
        return self._jumps

    @cached_property
    def _jumps(self) -> set[tuple[int, int]]:
        model, values = self.valued
        graph = model.graph()
        of_state = values[graph.label].tolist()
        return {
            (of_state[state], of_state[target])
            for state, clocks in enumerate(graph.clocks)
            if of_state[state] != self._held
            for clock in clocks
            for target in clock.targets
        }

    def _analysis(self, tolerance: float) -> Analysis:
        tolerance = max(tolerance, self._finest)
        tolerance = max((own for own in self._analyses if own <= tolerance <= _NEAR * own), default=tolerance)
        if tolerance not in self._analyses:
            analysis = analysis_of(self.valued.model, self._settings.to_tolerance(tolerance))
            analysis.keep_engines()
            self._analyses[tolerance] = analysis
        return self._analyses[tolerance]

    def answer(self, ask: Ask, tolerance: float, goal: Goal) -> Approximation:
        """What `ask` gives for the engine of its model, whose states are not its values."""

        def once_open(engine: Engine) -> Approximation:
            is_held = self.valued.values[engine.label] == self._held
            return ask(engine if self._held is None else engine.stopped(is_held))

        def from_start(engine: Engine) -> Approximation:
            if self._opening == LONG_RUN:
                return engine.from_long_run(once_open)
            return engine.from_time(self._opening, once_open)

        result = self._analysis(tolerance).approximate(from_start, goal, on_grid=True)
        if not result.meets(goal):
            self._finest = max(self._finest, tolerance)
        return result

    def _on_states(self, query: Query, engine: Engine) -> Query:
        """The same object each time, by which an engine knows a query that it has worked on."""
        key = id(query), id(engine.label)
        if key not in self._translations:
            self._translations[key] = self._translated(query, engine), query, engine.label
        return self._translations[key][0]

    def _translated(self, query: Query, engine: Engine) -> Query:
        model, values = self.valued.model, self.valued.values[engine.label]
        if query.upkeep:
            gains = ARGUMENTS["reward"].read("reward", COST, model)
            return earnings(engine, gains)._replace(mode=query.mode, discount=query.discount)
        gains_on = query.jumps
        return query._replace(
            states=None if query.states is None else query.states[values],
            outputs=None if query.outputs is None else query.outputs[values],
            jumps=gains_on and (lambda sources, targets: gains_on(values[sources], values[targets])),
        )

    def curve(self, query: Query, times: Array, aim: Aim) -> Approximation:
        def ask(engine: Engine) -> Approximation:
            value, error, _ = engine.curve(self._on_states(query, engine), times, aim.goal)
            unreached = (0, query.output_count - len(value)), (0, 0)
            return Approximation(np.pad(value, unreached), np.pad(error, unreached))

        if query.upkeep and COST not in self.valued.model.rewards:
            return Approximation.exact(np.zeros((1, len(times))))
        return self.answer(ask, *aim)

    def limit(self, query: Query, tolerance: float) -> Approximation:
        if query.upkeep and COST not in self.valued.model.rewards:
            return Approximation.exact(0.0)
        weights = None if query.states is None else query.states.astype(float).tobytes()
        key = query._replace(states=None), weights, max(tolerance, self._finest)
        if key not in self._limits:
            self._limits[key] = self.answer(
                lambda engine: engine.limit(self._translated(query, engine)), tolerance, relative(tolerance)
            )
        return self._limits[key]

    @cached_property
    def _laws(self) -> set[Law]:
        return {clock.law for clocks in self.valued.model.graph().clocks for clock in clocks}

    @property
    def may_return_at_once(self) -> bool:
        return self._held is None and any(law.cdf(0.0) > 0 for law in self._laws)

    @property
    def is_costly_once_down(self) -> bool:
        """With one age, what is held is a sum over the whole past, and a timer cuts that into many cells."""
        has_timer = self._held is not None and not all(law.has_density for law in self._laws)
        return has_timer and not self._any_analysis().has_several_ages

    def _any_analysis(self) -> Analysis:
        return self._analysis(min(self._analyses, default=self._settings.tolerance))

    def may_peak(self, query: Query) -> bool:
        """The chance to be held only rises."""
        return self._held is None or query.jumps is not None

    def landmarks(self, horizon: float) -> Array | None:
        if all(law.constant_rate is not None for law in self._laws):
            return NO_TIMES
        return self._any_analysis().landmarks(horizon)

    @cached_property
    def period(self) -> float:
        return period_of(self.valued.model) if self._held is None else super().period

    def regime(self, query: Query, aim: Aim) -> Regime:
        """It is read ever later, until one period is like the last."""
        period, earlier, change = self.period, None, NO_TIMES
        for count in _PERIODS:
            origin = count * period
            probed = self.curve(query, origin + period * NODES, aim)
            if earlier is not None:
                change = np.abs(probed.value - earlier.value)
                if (change <= aim.goal(probed.value) + probed.error + earlier.error).all():
                    break
            earlier = probed

        def late(phases: Array) -> Approximation:
            return self.curve(query, origin + phases, aim).plus_error(change.max(axis=1, keepdims=True))

        marks = self.landmarks(origin + period)
        edges = merged(NO_TIMES if marks is None else marks - origin, low=0, high=period)
        return Regime(tabulated(late, edges, aim.tolerance))


def has_grid(settings: Settings) -> bool:
    return settings.order is not None or settings.fixes_grid(discrete=False)


def without_grid(settings: Settings) -> Settings:
    return Settings(settings.horizon, settings.tolerance) if has_grid(settings) else settings
