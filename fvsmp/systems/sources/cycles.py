"""The cycle of a tested unit: from the test that finds it failed, through its repair, to its next failure."""

from typing import Protocol

import numpy as np

from fvsmp.analyses.one_age import OneAgeAnalysis
from fvsmp.approximation import Approximation
from fvsmp.doubles import EPSILON, SAME_TIME
from fvsmp.engine import Engine, Query
from fvsmp.laws import Law, shifted
from fvsmp.laws.atomic import Fixed
from fvsmp.model.model import Model
from fvsmp.model.transition import Transition
from fvsmp.piecewise import Array, merged, octaves
from fvsmp.settings import Settings
from fvsmp.systems.sampling import Sampled, tabulated
from fvsmp.systems.sources.source import Aim

WORKING, FAILED_SINCE, FAILING, FAILED = range(4)
"""The rows at an age: P(working), P(has failed since an earlier age), the density of that, P(has failed)."""

_ROUNDINGS = 8
"""Error: those in a cumulative hazard or in a table's integral, of which two are subtracted."""
_YOUNGEST = 1 / 64
"""Cost: the first panel of a table, as a share of the shorter law."""
_FAINT = 1e-6
"""Cost: a value below this share of the largest gets no more digits than that."""


class Cycle(Protocol):
    def rows(self, earlier: Array, since: Array) -> Approximation:
        """[row, ...] at the age `earlier` + `since`."""


def cycle_of(life: Law, repair: Law, reach: float, tolerance: float) -> Cycle:
    """For the ages up to `reach`. The life has no point masses."""
    if isinstance(repair, Fixed):
        return Delayed(life, repair.delay)
    return _SolvedCycle(life, repair, reach, tolerance)


class Delayed:
    """After a fixed delay, all follows from the life's own hazards."""

    def __init__(self, life: Law, delay: float = 0.0) -> None:
        self._law, self._delay = shifted(life, delay) if delay else life, delay

    @np.errstate(all="ignore")
    def rows(self, earlier: Array, since: Array) -> Approximation:
        law, age = self._law, earlier + since
        before, now = law.cumulative_hazard(earlier), law.cumulative_hazard(age)
        survival, lasted = np.exp(-now), np.exp(-before)
        gained, rounding = now - before, _ROUNDINGS * EPSILON * np.where(survival > 0, now * lasted, 0)
        if law.constant_rate is not None:
            gained, rounding = law.constant_rate * since, np.zeros(age.shape)
        failed_since = np.where(lasted > 0, -lasted * np.expm1(-gained), 0.0)
        failing = np.where(survival > 0, law.hazard(age) * survival, 0.0)
        working = survival * (age * (1 + SAME_TIME) >= self._delay)
        value = np.stack((working, failed_since, failing, -np.expm1(-now)))
        error = _ROUNDINGS * EPSILON * np.where(np.isfinite(value), value, 0)
        error[FAILED_SINCE] += rounding * (since > 0)
        return Approximation(value, error)


class _SolvedCycle:
    """The general solver gives the chance to be working and the flux out of that, which are tabulated."""

    def __init__(self, life: Law, repair: Law, reach: float, tolerance: float) -> None:
        steps = [Transition("repair", "working", repair), Transition("working", "failed", life)]
        analysis = OneAgeAnalysis(Model(steps, "repair", ["failed"]), Settings().to_tolerance(tolerance))
        analysis.keep_engines()
        goal = Aim.by_row(tolerance, _FAINT).goal
        queries = Query(np.array([0.0, 1.0, 0.0])), Query(jumps=lambda sources, _: (sources == 1) * 1.0)

        def read(ages: Array) -> Approximation:
            def ask(engine: Engine) -> Approximation:
                return Approximation.stacked(engine.curve(query, ages, goal) for query in queries)

            return analysis.approximate(ask, goal, on_grid=False)

        youngest = _YOUNGEST * min(life.typical, repair.typical, reach)
        edges = merged(octaves(youngest, reach), analysis.landmarks(reach), low=0, high=reach)
        self._table = tabulated(read, edges, tolerance)
        self._failed = Sampled(*(own.rows(slice(1, 2)).cumulative() for own in self._table))

    def rows(self, earlier: Array, since: Array) -> Approximation:
        (working, failing), (working_error, failing_error), _ = self._table(earlier + since)
        (before,), (error_before,), _ = self._failed(earlier)
        (failed,), (failed_error,), _ = self._failed(earlier + since)
        since_error = np.abs(failed_error - error_before) + _ROUNDINGS * EPSILON * failed * (since > 0)
        value = np.stack((working, failed - before, failing, failed))
        error = np.stack((working_error, since_error, failing_error, failed_error))
        return Approximation(np.maximum(value, 0), error)
