"""`optimise`: the best values of some parameters, within constraints."""

import math
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fvsmp.errors import InputError, located, whole
from fvsmp.estimate import Estimate
from fvsmp.frames import Columns, Labelled, Tabular, Variable, WithAxes, of_rows
from fvsmp.piecewise import Array
from fvsmp.studies.decisions.criteria import constraint, criterion
from fvsmp.studies.decisions.judge import Judge, Verdict
from fvsmp.studies.decisions.optimiser import Optimiser
from fvsmp.studies.decisions.ranges import read_ranges
from fvsmp.studies.decisions.study import CaseLike, ParameterStudy
from fvsmp.studies.failure import Progress

SCAN_POINTS = 25


@dataclass(frozen=True, eq=False)
class Profile(WithAxes):
    """The `objective` at some `values` of one parameter, and whether the constraints are met there.

    Along an interval, the other parameters are held at their best. For a choice, they are the best
    that were found with it.

    >>> import fvsmp as fv
    >>> def fuse(rate=1.0):
    ...     return fv.Case(fv.Model([fv.Transition("up", "down", rate=rate)], "up", ["down"]))
    >>> best = fv.optimise(fuse, {"rate": [1, 2, 4]}, minimise="mttf + rate / 4")
    >>> best.profiles["rate"].objective
    array([1.25, 1.  , 1.25])
    """

    values: Array
    objective: Array
    errors: Array
    feasible: Array
    constraints: Mapping[str, Array]
    """The left side of each."""

    def _labelled(self) -> Labelled:
        found = {
            "objective": self.objective,
            "error": self.errors,
            **self.constraints,
            "feasible": self.feasible,
        }
        along = ("parameter",)
        variables = {name: Variable(along, own) for name, own in found.items()}
        return Labelled({"parameter": Variable(along, self.values)}, variables)


@dataclass(frozen=True, eq=False)
class Optimum(Tabular):
    """The best `parameters`, with the `value` of the `objective` there and its `error`.

    If nothing meets the constraints, all three are None, and `nearest` is the point that breaks them least.
    `constraints` has the left side of each at that point or the best. `near` has each parameter's range
    in which the objective stays within 1% of the best. `standing` is the objective of the case as it is.
    `units` are those of its measures and parameters. As a table, it is every point that was tried.

    >>> import fvsmp as fv
    >>> def fuse(rate=1.0):
    ...     return fv.Case(fv.Model([fv.Transition("up", "down", rate=rate)], "up", ["down"]))
    >>> best = fv.optimise(fuse, {"rate": (0.1, 100)}, minimise="mttf + rate / 4")
    >>> round(best.value, 6), [round(end, 2) for end in best.near["rate"]], round(best.standing, 6)
    (1.0, [1.74, 2.3], 1.25)
    """

    objective: str
    parameters: Mapping[str, float] | None
    value: float | None
    error: float | None
    near: Mapping[str, tuple[float, float]]
    constraints: Mapping[str, Estimate] = field(repr=False)
    nearest: Mapping[str, float] | None = field(repr=False)
    standing: float | None = field(repr=False)
    profiles: Mapping[str, Profile] = field(repr=False)
    solves: int = field(repr=False)
    warnings: tuple[str, ...] = field(repr=False)
    _verdicts: Sequence[Verdict] = field(repr=False)
    _sign: int = field(repr=False)
    _digits: int = field(repr=False)
    _limits: Mapping[str, tuple[str, float]] = field(repr=False)
    """For each constraint, what its left side is called, and the value of its right."""
    units: Mapping[str, str] = field(default_factory=dict, repr=False)

    def _columns(self) -> Columns:
        names, rows = list(self.profiles), []
        for own in sorted(self._verdicts, key=lambda own: [own.point[name] for name in names]):
            numbers = [self._sign * own.cost, own.error, *(left.value for left, _ in own.sides)]
            cells = [math.nan] * (2 + len(self.constraints)) if own.failure else numbers
            note = f"failed: {own.failure.message}" if own.failure else ""
            rows.append([*(own.point[name] for name in names), *cells, own.is_feasible, note])
        return of_rows([*names, "objective", "error", *self.constraints, "feasible", "note"], rows)


def optimise(
    case: CaseLike,
    vary: Mapping[str, tuple[float, float] | Iterable[float]],
    *,
    minimise: str | int | None = None,
    maximise: str | int | None = None,
    subject_to: str | Iterable[str] = (),
    points: int = SCAN_POINTS,
    parameters: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Optimum:
    """Find the values of the parameters in `vary` that make the objective least or greatest.

    A tuple (low, high) is an interval, and a list or a range holds choices. The objective is a measure's
    name or number, a parameter, or a formula of them. A constraint reads "steady_unavailability <= 1e-3".
    Each interval is first scanned at `points` values. The case and the other keywords are as in `evaluate`.
    Each of the result's `warnings` is also given as a `UserWarning`.

    >>> import fvsmp as fv
    >>> def fuse(rate=1.0):
    ...     return fv.Case(fv.Model([fv.Transition("up", "down", rate=rate)], "up", ["down"]))
    >>> best = fv.optimise(fuse, {"rate": (0.001, 10)}, maximise="rate", subject_to="mttf >= 8")
    >>> round(best.parameters["rate"], 6)
    0.125
    """
    intervals, choices = read_ranges(vary)
    stand_ins = [
        {name: own.at(share) for name, own in intervals.items()}
        | {name: own[round(share * (len(own) - 1))] for name, own in choices.items()}
        for share in (0.5, 0.25, 0.75, 0, 1)
    ]
    study = ParameterStudy(case, parameters, workers, executor, progress, stand_ins)
    best = optimum_of(study, vary, minimise, maximise, subject_to, points)
    study.pass_on(best.warnings)
    return best


def optimum_of(
    study: ParameterStudy,
    vary: Mapping[str, Any],
    minimise: str | int | None,
    maximise: str | int | None,
    subject_to: str | Iterable[str],
    points: int,
) -> Optimum:
    """`optimise`, with its warnings left to the caller."""
    intervals, choices = read_ranges(vary)
    study.evaluator.check(vary)
    goals = [own for own in (minimise, maximise) if own is not None]
    if len(goals) != 1:
        raise InputError("give exactly one of minimise and maximise")
    with located(study.name):
        objective = criterion(study, goals[0], vary)
        limits = [
            constraint(study, own, vary, may_tie=not intervals)
            for own in ([subject_to] if isinstance(subject_to, str) else subject_to)
        ]
        judge = Judge(study, objective, 1 if maximise is None else -1, limits)
    search = Optimiser(judge, intervals, choices, whole("points", points, low=3, high=100_000))
    best, near, curves = search.run()
    point = {name: best.point[name] for name in vary}
    sides = list(zip(limits, best.sides, strict=True))
    return Optimum(
        objective=objective.text,
        parameters=point if best.is_feasible else None,
        value=judge.sign * best.cost if best.is_feasible else None,
        error=best.error if best.is_feasible else None,
        near=near,
        constraints={own.text: Estimate(*left, not study.has_simulated) for own, (left, _) in sides},
        nearest=None if best.is_feasible else point,
        standing=None if judge.standing.failure or study.origin else judge.sign * judge.standing.cost,
        profiles={name: _profile(name, curves[name], judge) for name in vary},
        _digits=search.digits(best),
        solves=study.solves,
        warnings=(*search.doubts(best, curves), *study.doubts()),
        _verdicts=list(judge.verdicts.values()),
        _sign=judge.sign,
        units=study.units,
        _limits={own.text: (own.left.text, right.value) for own, (_, right) in sides},
    )


def _profile(name: str, verdicts: Sequence[Verdict], judge: Judge) -> Profile:
    solved = [own for _, own in sorted({own.point[name]: own for own in verdicts if not own.failure}.items())]
    rows = [(own.point[name], judge.sign * own.cost, own.error, own.is_feasible) for own in solved]
    values, objective, errors, feasible = map(np.array, zip(*rows, strict=True))
    sides = {
        limit.text: np.array([own.sides[k][0].value for own in solved])
        for k, limit in enumerate(judge.constraints)
    }
    return Profile(values, objective, errors, feasible, sides)
