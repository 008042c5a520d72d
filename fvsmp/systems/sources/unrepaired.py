"""A unit that stays down once it has failed. Its curves are those of its life."""

import math
from collections.abc import Callable

import numpy as np

from fvsmp.approximation import Approximation
from fvsmp.doubles import SAME_TIME
from fvsmp.engine import Query
from fvsmp.laws import fixed
from fvsmp.laws.composite import Residual
from fvsmp.model.plant.component import Component
from fvsmp.model.rhythm import NO_RHYTHM
from fvsmp.piecewise import Array
from fvsmp.settings import Settings
from fvsmp.systems.sources.solved import SolvedSource, Valued
from fvsmp.systems.sources.source import IS_DOWN, WORKS, Aim, unit_weights, weighted

LAW_PRECISION = 1e-12
"""Error: that of a cumulative hazard, which for a formula is itself an integral."""


def suits(component: Component) -> bool:
    return component.model is None and not (component.comes_back or component.service_age)


class UnrepairedSource(SolvedSource):
    """The general solver is left the sums over time."""

    period, may_return_at_once = NO_RHYTHM, False

    def __init__(self, make: Callable[[], Valued], settings: Settings, component: Component) -> None:
        super().__init__(make, settings)
        life = component.life or fixed(math.inf)
        self._life = Residual(life, component.age) if component.age else life
        self._at_start = component.probability or 0.0

    @property
    def jumps(self) -> set[tuple[int, int]]:
        return set() if self._life.constant_rate == 0 else {(WORKS, IS_DOWN)}

    def landmarks(self, horizon: float) -> Array:
        return np.array([*self._life.breaks, *self._life.atoms(horizon * (1 + SAME_TIME))[0], self._life.end])

    def may_peak(self, query: Query) -> bool:
        return query.jumps is not None

    def curve(self, query: Query, times: Array, aim: Aim) -> Approximation:
        is_count = query.mode == "total" and query.states is None and not query.upkeep
        if query.discount or not (query.mode == "now" or is_count):
            return super().curve(query, times, aim)
        cumulative = self._life.cumulative_hazard(times * (1 + SAME_TIME))
        working, failed = np.exp(-cumulative), -np.expm1(-cumulative)
        failing = failed if is_count else self._life.density(times * (1 + SAME_TIME))
        rows = np.array([(1 - self._at_start) * working, self._at_start + failed, failing, 0 * times])
        shares = LAW_PRECISION * (1 + np.where(working > 0, cumulative, 0))
        errors = np.where(np.isfinite(rows), rows * shares, 0)
        return weighted(unit_weights(query), Approximation(rows, errors))

    def limit(self, query: Query, tolerance: float) -> Approximation:
        if self.jumps or query.mode != "now":
            return super().limit(query, tolerance)
        return self.curve(query, np.zeros(1), Aim.by_row(tolerance, share=0)).part(0, 0)
