"""A unit that fails and is repaired, and nothing else. A plant has hundreds, so they are solved together.

Where their transforms miss the goal, the general solver answers instead.
"""

from collections.abc import Callable

import numpy as np

from fvsmp.approximation import Approximation
from fvsmp.engine import Query
from fvsmp.laws import Law
from fvsmp.laws.further import Loglogistic
from fvsmp.laws.parametric import Exponential, Gamma, Lognormal, Weibull
from fvsmp.model.plant.component import Component
from fvsmp.model.rhythm import NO_RHYTHM
from fvsmp.piecewise import Array
from fvsmp.settings import Settings
from fvsmp.systems.sources.solved import SolvedSource, Valued
from fvsmp.systems.sources.source import IS_DOWN, NO_TIMES, WORKS, Aim, unit_weights
from fvsmp.systems.sources.transforms import Inversion

_SMOOTH_LAWS = (Exponential, Weibull, Gamma, Lognormal, Loglogistic)
_MOST_TIMES = 50_000
"""Cost: each takes 2 kB of Fourier terms."""


def suits(component: Component) -> bool:
    is_plain = not (component.age or component.test or component.service_age)
    return is_plain and type(component.life) in _SMOOTH_LAWS and type(component.repair) in _SMOOTH_LAWS


class Alternations:
    """The life and the repair of all such `units`, with their curves at the times that were last asked."""

    def __init__(self) -> None:
        self.units: list[tuple[Law, Law]] = []
        self._times = NO_TIMES
        self._curves: dict[tuple[bool, bool, float, int], Approximation] = {}

    def curves(self, is_flux: bool, is_total: bool, times: Array, tolerance: float) -> Approximation:
        """[unit, time]."""
        if times is not self._times:
            self._times, self._curves = times, {}
        key = is_flux, is_total, tolerance, len(self.units)
        if key not in self._curves:
            value, error = np.zeros((2, len(self.units), len(times)))
            later = times > 0
            if later.any():
                found = Inversion(times[later]).curves(self.units, is_flux, is_total, tolerance)
                value[:, later], error[:, later], _ = found
            if is_flux and not (is_total or later.all()):
                value[:, ~later] = [[life.hazard(0.0)] for life, _ in self.units]
            self._curves[key] = Approximation(value, error)
        return self._curves[key]


class AlternatingSource(SolvedSource):
    period, may_return_at_once = NO_RHYTHM, False

    def __init__(
        self, make: Callable[[], Valued], settings: Settings, component: Component, batch: Alternations
    ) -> None:
        super().__init__(make, settings)
        assert component.life and component.repair
        self._batch, self._number = batch, len(batch.units)
        batch.units.append((component.life, component.repair))

    @property
    def jumps(self) -> set[tuple[int, int]]:
        return {(WORKS, IS_DOWN), (IS_DOWN, WORKS)}

    def landmarks(self, horizon: float) -> Array:
        return NO_TIMES

    def curve(self, query: Query, times: Array, aim: Aim) -> Approximation:
        working, down, failing, coming_back = unit_weights(query)[0].tolist()
        is_plain = query.outputs is None and not (query.discount or query.upkeep or coming_back)
        if is_plain and query.mode != "remaining" and len(times) <= _MOST_TIMES:
            is_total = query.mode == "total"
            result = Approximation.exact(working * (times if is_total else np.ones(len(times)))[None])
            for is_flux, weight in ((False, down - working), (True, failing)):
                if weight:
                    curves = self._batch.curves(is_flux, is_total, times, aim.tolerance)
                    result = result.plus(curves.part(self._number).scaled(weight))
            if (result.error <= aim.goal(result.value)).all():
                return result
        return super().curve(query, times, aim)
