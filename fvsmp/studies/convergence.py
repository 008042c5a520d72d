"""Refine a fixed grid, and watch the error fall.

With e the error on cells of width h, the observed order between two grids is
log(e_coarse / e_fine) / log(h_coarse / h_fine).
"""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fvsmp import limits
from fvsmp.case import Case, Measure
from fvsmp.errors import InputError, positive, whole
from fvsmp.estimate import Estimate
from fvsmp.files.results.tables import coordinates, filled
from fvsmp.measures.questions import question
from fvsmp.model.subject import Subject
from fvsmp.piecewise import Array
from fvsmp.settings import Settings
from fvsmp.solution import Solution

_REFERENCE_TOLERANCE = 1e-11
_ROUND_OFF = 1e-14
_COARSEST = {"moment": 5, "upwind": 100}
_MOST_ALIGNED = 64
_CURVE_TIMES = 11
"""Times of a curve that the case does not ask for: few, so that all lie on the edges of coarse cells."""
_QUICK = 0.02
"""A solve of fewer seconds is timed three times, and the best counts."""
_MOST_LEVELS = 8


class Level(NamedTuple):
    """One grid. `error` is the largest over the values asked, relative to the largest of them.

    `order` compares with the grid before. It is None on the first grid, and where the error is too
    near that of the reference to tell.

    >>> import fvsmp as fv
    >>> fuse = fv.Model([fv.Transition("up", "down", rate=0.5)], initial="up", down=["down"])
    >>> study = fv.converge(fuse, fv.Measure("availability", t=1), schemes=["upwind"], steps=[100, 200])
    >>> [(level.steps, round(level.error, 4)) for level in study.series[0].levels]
    [(100, 0.0012), (200, 0.0006)]
    """

    steps: int
    step: float
    value: Any
    error: float
    order: float | None
    seconds: float


@dataclass(frozen=True)
class Series:
    """The grids of one scheme and degree, from coarse to fine.

    >>> import fvsmp as fv
    >>> fuse = fv.Model([fv.Transition("up", "down", rate=0.5)], initial="up", down=["down"])
    >>> study = fv.converge(fuse, fv.Measure("availability", t=1), schemes=["upwind"], steps=[100, 200])
    >>> study.series[0].label, len(study.series[0].levels)
    ('upwind', 2)
    """

    scheme: str
    degree: int
    levels: tuple[Level, ...]

    @property
    def label(self) -> str:
        return self.scheme if self.scheme == "upwind" else f"{self.scheme}, degree {self.degree}"

    @property
    def order(self) -> float | None:
        """The observed order on the finest grid that has one."""
        return next((level.order for level in reversed(self.levels) if level.order is not None), None)


@dataclass(frozen=True)
class Convergence:
    """A convergence study. Relative errors below `floor` are lost in that of the `reference`.

    >>> import fvsmp as fv
    >>> fuse = fv.Model([fv.Transition("up", "down", rate=0.5)], initial="up", down=["down"])
    >>> study = fv.converge(fuse, fv.Measure("availability", t=1), schemes=["upwind"], steps=[100, 200])
    >>> round(study.reference.value, 6), len(study.series)
    (0.606531, 1)
    """

    measure: Measure
    horizon: float
    time_unit: str
    reference: Estimate
    floor: float
    series: tuple[Series, ...]


def converge(
    case: Case[Any] | Subject,
    measure: Measure | None = None,
    *,
    schemes: Sequence[str] = ("upwind", "moment"),
    degrees: Sequence[int] = (0, 1, 2, 3),
    steps: Sequence[int] | None = None,
    exact: Any = None,
    budget: float = 1.0,
) -> Convergence:
    """Solve for one measure on finer and finer grids, with each scheme and, for "moment", each degree.

    The measure is by default the case's first that depends on the time grid, or else the unavailability.
    Errors are taken against `exact`, or against a solve to a tolerance of 1e-11. Without `steps`, the
    grid is halved until the error reaches the reference's or a solve would take over `budget` seconds.

    >>> import fvsmp as fv
    >>> fuse = fv.Model([fv.Transition("up", "down", rate=0.5)], initial="up", down=["down"])
    >>> study = fv.converge(fuse, fv.Measure("availability", t=1), schemes=["upwind"], steps=[100, 200])
    >>> round(study.series[0].order, 2)
    1.0
    """
    case = case if isinstance(case, Case) else Case(case, [measure] if measure else [])
    if case.model.time == "discrete":
        raise InputError("discrete time is solved exactly on its lattice, so there is no grid to refine")
    measure = measure or _default_measure(case)
    if not (latest := _latest(case.model, measure)):
        raise InputError(
            f"{measure.name} does not depend on the time grid here; "
            "choose a measure such as availability, at a time t > 0"
        )
    horizon, budget = max(case.settings.horizon or 0.0, latest), positive("budget", budget)
    schemes = [schemes] if isinstance(schemes, str) else schemes
    pairs = dict.fromkeys(
        (scheme, 0 if scheme == "upwind" else degree) for scheme in schemes for degree in degrees
    )
    unit = _aligned(measure, horizon)
    plans = [list(_grids(horizon, scheme, degree, steps, unit)) for scheme, degree in pairs]
    if not plans or not all(plans):
        raise InputError("a convergence study needs at least one scheme, one degree and one number of steps")

    reference = _reference(case.model, measure, horizon, exact)
    judge = _Judge(reference)
    series = [_refine(case.model, measure, plan, judge, budget if steps is None else None) for plan in plans]
    return Convergence(measure, horizon, case.time_unit, reference, judge.floor, tuple(series))


def _latest(model: Subject, measure: Measure) -> float:
    """The last time at which the measure reads the time grid, or 0 if it has no use for one."""
    asked = question(model, measure.name, measure.args)
    return asked.latest if asked.definition.on_grid else 0.0


def _default_measure(case: Case) -> Measure:
    for measure in case.measures:
        if _latest(case.model, measure) > 0:
            return measure
    return curve_of(case, "unavailability")


def curve_of(case: Case, name: str) -> Measure:
    """The measure `name` at evenly spread times up to the case's horizon."""
    return Measure(name, t=Solution(case.model, case.settings).times(_CURVE_TIMES).tolist())


def _aligned(measure: Measure, horizon: float) -> int:
    """The fewest steps that put all times asked on cell edges, where the order is regular; or else 1."""
    shares = np.ravel(coordinates(measure).get("t", 0.0)) / horizon
    shares = shares[np.isfinite(shares)]
    fitting = (
        n for n in range(1, _MOST_ALIGNED + 1) if np.allclose(n * shares, np.rint(n * shares), 0, 1e-9)
    )
    return next(fitting, 1)


def _grids(
    horizon: float, scheme: str, degree: int, steps: Sequence[int] | None, unit: int
) -> Iterator[Settings]:
    Settings(scheme=scheme)
    if steps is None:
        steps = [unit * math.ceil(_COARSEST[scheme] / unit) * 2**level for level in range(_MOST_LEVELS)]
    for count in sorted({whole("steps", count, low=1, high=limits.LONGEST_TIME) for count in steps}):
        yield Settings(horizon, scheme=scheme, steps=count, degree=degree)


def _reference(model: Subject, measure: Measure, horizon: float, exact: Any) -> Estimate:
    if exact is not None:
        shape = question(model, measure.name, measure.args).shape
        if np.shape(exact) != tuple(shape):
            raise InputError(f"exact has the shape {np.shape(exact)}, but the measure has {tuple(shape)}")
        return Estimate(exact, np.zeros(shape), True)
    solution = Solution(model, Settings(horizon, _REFERENCE_TOLERANCE))
    return solution.quiet_estimate(measure.name, measure.args)


class _Judge:
    """Measures values against the reference, wherever that is finite."""

    def __init__(self, reference: Estimate) -> None:
        self._known = np.isfinite(np.ravel(filled(reference.value)))
        if not self._known.any():
            raise InputError(f"this measure has no finite value to converge to. {reference.note}".strip())
        self._truth = self._at_known(reference.value)
        self._size = float(np.abs(self._truth).max()) or 1.0
        self.floor = max(float(self._at_known(reference.error).max()) / self._size, _ROUND_OFF)

    def _at_known(self, values: Any) -> Array:
        return np.broadcast_to(np.ravel(filled(values)), self._known.shape)[self._known]

    def error(self, value: Any) -> float:
        largest = float(np.abs(self._at_known(value) - self._truth).max())
        return math.inf if math.isnan(largest) else largest / self._size

    def resolves(self, error: float) -> bool:
        """Whether the reference is good enough to give this error to a tenth of itself."""
        return 10 * self.floor < error < math.inf


def _refine(
    model: Subject, measure: Measure, grids: list[Settings], judge: _Judge, budget: float | None
) -> Series:
    _timed(model, measure, grids[0])  # so that loading the kernels is not timed
    levels: list[Level] = []
    for settings in grids:
        assert settings.horizon and settings.steps
        value, seconds = _timed(model, measure, settings)
        if seconds < _QUICK:
            seconds = min(seconds, *(_timed(model, measure, settings)[1] for _ in range(2)))
        error, order = judge.error(value), None
        if levels and judge.resolves(error) and judge.resolves(levels[-1].error):
            order = math.log(levels[-1].error / error) / math.log(settings.steps / levels[-1].steps)
        levels.append(Level(settings.steps, settings.horizon / settings.steps, value, error, order, seconds))
        # Twice the steps cost up to four times as much.
        if budget is not None and len(levels) > 1 and (error <= 10 * judge.floor or 4 * seconds > budget):
            break
    return Series(grids[0].scheme, grids[0].degree or 0, tuple(levels))


def _timed(model: Subject, measure: Measure, settings: Settings) -> tuple[Any, float]:
    start = time.perf_counter()
    value = Solution(model, settings).value(measure.name, measure.args)
    return value, time.perf_counter() - start
