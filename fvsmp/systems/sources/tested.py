"""A unit with proof tests, as a source. `findings` has its curves, and `sawtooth` its long run."""

import math

import numpy as np

from fvsmp.approximation import Approximation
from fvsmp.engine import Query
from fvsmp.errors import OutOfReach
from fvsmp.model.plant.component import Component
from fvsmp.piecewise import Array
from fvsmp.systems.sampling import Sampled
from fvsmp.systems.sources.findings import Findings
from fvsmp.systems.sources.sawtooth import Sawtooth, keeps_longer_rhythm, sawtooth_of
from fvsmp.systems.sources.source import Aim, Regime, Source, unit_weights, weighted

_MOST_DATES = 200_000
"""Cost: the landmarks of one integral."""


def suits(component: Component) -> bool:
    life = component.life
    if life is None or component.test is None or component.service_age is not None:
        return False
    return not len(life.atoms(math.inf)[0])


class InspectedSource(Source):
    def __init__(self, component: Component) -> None:
        self._component, self._cost = component, component.repair_cost or 0.0
        self._findings: dict[float, Findings] = {}
        self._sawteeth: dict[float, Sawtooth] = {}

    def _to(self, tolerance: float) -> Findings:
        if tolerance not in self._findings:
            self._findings[tolerance] = Findings(self._component, tolerance)
        return self._findings[tolerance]

    def _sawtooth(self, tolerance: float) -> Sawtooth:
        if tolerance not in self._sawteeth:
            self._sawteeth[tolerance] = sawtooth_of(self._to(tolerance))
        return self._sawteeth[tolerance]

    @property
    def period(self) -> float:
        return self._component.test or 0.0

    def sums(self, query: Query) -> bool:
        return query.upkeep or (query.states is None and query.mode == "total" and not query.discount)

    def landmarks(self, horizon: float) -> Array:
        unit = self._to(1.0)
        count = float(unit.schedule.tests_by(np.array(horizon)))
        if count * len(unit.phases) > _MOST_DATES:
            raise OutOfReach(f"there are {count:,.0f} tests to integrate over")
        return np.add.outer(unit.schedule.date(np.arange(count)), unit.phases).ravel()

    def curve(self, query: Query, times: Array, aim: Aim) -> Approximation:
        unit = self._to(aim.tolerance)
        if query.upkeep:
            return unit.found_by(times, query.discount).scaled(np.array([[self._cost]]))
        return weighted(unit_weights(query), unit.rows(times, is_total=query.mode == "total"))

    def conditions(self, times: Array, tolerance: float) -> Array:
        """The probabilities [3, time] to be working, failed unseen, and in repair."""
        unit = self._to(tolerance)
        working, down, _, _ = unit.rows(times, is_total=False).value
        in_repair = unit.found_by(times, 0.0).value - unit.rows(times, is_total=True).value[-1]
        in_repair = np.clip(in_repair, 0, down * (unit.repair.end > 0))
        return np.array([working, down - in_repair, in_repair])

    def limit(self, query: Query, tolerance: float) -> Approximation:
        curves, rate = self._sawtooth(tolerance)
        value, error, _ = curves.totals().scaled(1 / self.period)
        value[2:], error[2:] = rate.value, rate.error  # which hold the point masses too
        weights = np.array([[0, 0, self._cost, 0]]) if query.upkeep else unit_weights(query)
        mean = weighted(weights, Approximation(value, error)).part(0)
        return mean if query.mode == "now" else Approximation.exact(math.inf if mean.value else 0.0)

    def regime(self, query: Query, aim: Aim) -> Regime:
        unit, weights = self._to(aim.tolerance), unit_weights(query)
        if keeps_longer_rhythm(unit):
            raise OutOfReach("a tested unit fails only in certain intervals, which makes a rhythm of its own")
        values, errors = self._sawtooth(aim.tolerance).curves
        curves = Sampled(values.combined(weights), errors.combined(np.abs(weights)))
        return Regime(curves, unit.schedule.first)
