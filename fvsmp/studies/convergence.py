"""Refine a fixed grid, or raise the order along named clocks, and watch the error fall.

With e the error on cells of width h, the observed order between two grids is
log(e_coarse / e_fine) / log(h_coarse / h_fine). With the order, the error falls faster than any power.
"""

import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fvsmp import limits
from fvsmp.asked import Measure, coordinates
from fvsmp.case import Case
from fvsmp.errors import InputError, OutOfReach, positive, whole
from fvsmp.estimate import Estimate
from fvsmp.measures.questions import question
from fvsmp.model.model import Model
from fvsmp.model.one_age import with_one_age
from fvsmp.model.plant.system import System
from fvsmp.model.subject import Subject
from fvsmp.progress import step
from fvsmp.settings import Settings
from fvsmp.solution import Solution
from fvsmp.studies.levels import Convergence, Level, OrderLevel, Series, Yardstick
from fvsmp.values import filled

_REFERENCE_TOLERANCE = 1e-11
_ROUGHEST_REFERENCE, _REFERENCE_SHARE = 1e-6, 0.01
"""With several ages each digit is costly, so the tolerance is this share of what the last order changed."""
_SCHEMES, _DEGREES = ("upwind", "moment"), (0, 1, 2, 3)
_COARSEST = {"moment": 5, "upwind": 100}
_MOST_ALIGNED = 64
_CURVE_TIMES = 11
"""Times of a curve that the case does not ask for: few, so that all lie on the edges of coarse cells."""
_QUICK = 0.02
"""A solve of fewer seconds is timed three times, and the best counts."""
_MOST_LEVELS = 8


def converge(
    case: Case[Any] | Subject,
    measure: Measure | None = None,
    *,
    schemes: Sequence[str] = _SCHEMES,
    degrees: Sequence[int] = _DEGREES,
    steps: Sequence[int] | None = None,
    orders: Sequence[int] | None = None,
    exact: Any = None,
    budget: float = 1.0,
) -> Convergence:
    """Solve for one measure on finer and finer grids, with each scheme and, for "moment", each degree.

    The measure is by default the case's first that depends on the time grid, or else the unavailability.
    Errors are taken against `exact`, or against a solve to a tolerance of 1e-11. Without `steps`, the
    grid is halved until the error reaches the reference's or a solve would take over `budget` seconds.

    A model with named clocks is solved at higher and higher `orders` instead, for any measure. It has a
    grid only if its clocks amount to one age. So is a system with such a group.

    >>> import fvsmp as fv
    >>> fuse = fv.Model([fv.Transition("up", "down", rate=0.5)], initial="up", down=["down"])
    >>> study = fv.converge(fuse, fv.Measure("availability", t=1), schemes=["upwind"], steps=[100, 200])
    >>> round(study.series[0].order, 2)
    1.0
    """
    case = case if isinstance(case, Case) else Case(case, [measure] if measure else [])
    if case.model.time == "discrete":
        raise InputError("discrete time is solved exactly on its lattice, so there is no grid to refine")
    budget = positive("budget", budget)
    asks_for_grid = steps is not None or schemes is not _SCHEMES or degrees is not _DEGREES
    if orders is not None:
        orders = _checked_orders(case.model, orders, asks_for_grid)
    has_ages = _has_several_ages(case.model) if isinstance(case.model, System) else bool(case.model.clocks)
    if (orders or has_ages) and not asks_for_grid:
        try:
            return _over_orders(case, measure, orders, exact, budget)
        except OutOfReach as reason:
            if orders or not _has_one_age(case.model):
                raise InputError(
                    f"there is no order to study: the solver cannot answer, since {reason}"
                ) from None
    elif isinstance(case.model, System):
        _check_has_grid(case.model)
    elif case.model.clocks and not _has_one_age(case.model):
        raise InputError(
            "schemes, degrees and steps belong to one age, and these clocks have several; "
            "give orders, or leave all of them out"
        )
    return _over_grids(case, measure, schemes, degrees, steps, exact, budget)


def _has_one_age(model: Subject) -> bool:
    return isinstance(model, Model) and with_one_age(model) is not None


def _has_several_ages(system: System) -> bool:
    """Whether some group has, or is too large to tell."""
    joints = [system.joints.get(" + ".join(group)) for group in system.groups]
    return any(joint is None or not _has_one_age(joint.model) for joint in joints)


def _check_has_grid(system: System) -> None:
    if _has_several_ages(system):
        raise InputError(
            "a group of this system has several ages, and no grid; give orders, or leave all of them out"
        )
    if all(own.test or own.probability is not None for own in system.components.values()):
        raise InputError(
            "tested units and fixed probabilities are solved on no grid, so there is none to refine"
        )


def _checked_orders(model: Subject, orders: Sequence[int], asks_for_grid: bool) -> list[int]:
    if not model.clocks and not isinstance(model, System):
        raise InputError("orders belong to named clocks, and this model has none; steps fixes its grids")
    if asks_for_grid:
        raise InputError("a study is over orders, or over schemes, degrees and steps; give one of the two")
    if not np.iterable(orders) or not (listed := list(orders)):
        raise InputError(f"orders must be a list of at least one, such as [4, 8, 16]; got {orders!r:.60}")
    return sorted({whole("order", order, low=2, high=limits.ORDER) for order in listed})


def _over_orders(
    case: Case[Any], measure: Measure | None, orders: list[int] | None, exact: Any, budget: float
) -> Convergence:
    """Without a `measure`, it takes the case's first that the solver can answer."""
    from fvsmp.studies.orders import climb  # which a model with one age need not wait for

    candidates = [measure] if measure else [*case.measures, curve_of(case, "unavailability")]
    for chosen in candidates:
        try:
            done = climb(case.model, chosen, orders, budget)
        except OutOfReach:
            if chosen is candidates[-1]:
                raise
            continue
        if np.isfinite(filled(done.rungs[-1].value)).any():
            break
    horizon = max(Solution(case.model, case.settings).horizon, _latest(case.model, chosen))
    tolerance = float(np.clip(_REFERENCE_SHARE * done.last_change, _REFERENCE_TOLERANCE, _ROUGHEST_REFERENCE))
    reference = _reference(case.model, chosen, Settings(horizon, tolerance), exact)
    judge = Yardstick(reference)
    levels = (OrderLevel(order, value, judge.error(value), seconds) for order, value, seconds in done.rungs)
    notes = [done.note] if done.note else []
    if not case.settings.order and _has_one_age(case.model):
        notes.append(
            "these clocks amount to one age, where a run needs no order; a scheme or steps study its grid"
        )
    note = "; ".join(notes)
    return Convergence(chosen, horizon, case.time_unit, reference, judge.floor, (), tuple(levels), note)


def _over_grids(
    case: Case[Any],
    measure: Measure | None,
    schemes: Sequence[str],
    degrees: Sequence[int],
    steps: Sequence[int] | None,
    exact: Any,
    budget: float,
) -> Convergence:
    measure = measure or _default_measure(case)
    if not (latest := _latest(case.model, measure)):
        raise InputError(
            f"{measure.name} does not depend on the time grid here; "
            "choose a measure such as availability, at a time t > 0"
        )
    horizon = max(case.settings.horizon or 0.0, latest)
    schemes = [schemes] if isinstance(schemes, str) else schemes
    pairs = dict.fromkeys(
        (scheme, 0 if scheme == "upwind" else degree) for scheme in schemes for degree in degrees
    )
    unit = _aligned(measure, horizon)
    plans = [list(_grids(horizon, scheme, degree, steps, unit)) for scheme, degree in pairs]
    if not plans or not all(plans):
        raise InputError("a convergence study needs at least one scheme, one degree and one number of steps")

    reference = _reference(case.model, measure, Settings(horizon, _REFERENCE_TOLERANCE), exact)
    judge = Yardstick(reference)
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


def _reference(model: Subject, measure: Measure, settings: Settings, exact: Any) -> Estimate:
    if exact is not None:
        shape = question(model, measure.name, measure.args).shape
        if np.shape(exact) != tuple(shape):
            raise InputError(f"exact has the shape {np.shape(exact)}, but the measure has {tuple(shape)}")
        return Estimate(exact, np.zeros(shape), True)
    with step("solving the reference"):
        return Solution(model, settings).quiet_estimate(measure.name, measure.args)


def _refine(
    model: Subject, measure: Measure, grids: list[Settings], judge: Yardstick, budget: float | None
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
    with step(f"solving on {settings.steps} steps ({settings.scheme}, degree {settings.degree})"):
        start = time.perf_counter()
        value = Solution(model, settings).value(measure.name, measure.args)
        return value, time.perf_counter() - start
