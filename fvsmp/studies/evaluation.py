"""Solve one case at many points of its parameters. Every study of parameters is built on this."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from inspect import Parameter, signature
from typing import Any

from fvsmp.asked import Measure
from fvsmp.case import Case
from fvsmp.errors import InputError, located, unknown
from fvsmp.files.atomic import PathLike
from fvsmp.files.cases.reading import CaseSource, read_case
from fvsmp.frames import Columns, ResultList, led_by, stacked
from fvsmp.measures.arguments import AXES
from fvsmp.results import NO_RESULTS, Result, Results, WithResults
from fvsmp.studies import pool
from fvsmp.studies.failure import Failure, Progress
from fvsmp.values import plain

_LARGEST_CHUNK = 100


@dataclass(frozen=True)
class Evaluation(WithResults):
    """A case at one `point` of its parameters. It has the `results` of its measures, or else a `failure`.

    >>> import fvsmp as fv
    >>> def fuse(rate):
    ...     return fv.Case(fv.Model([fv.Transition("up", "down", rate=rate)], "up", ["down"]))
    >>> (refused,) = fv.evaluate(fuse, [{"rate": -1}])
    >>> refused.point, refused.results, refused.failure.bad_input
    ({'rate': -1}, (), True)
    """

    point: Mapping[str, Any]
    results: Results[Result] = NO_RESULTS
    failure: Failure | None = None

    def _columns(self) -> Columns:
        return led_by(self.point, columns_of(self.results, self.failure))


@dataclass(frozen=True)
class Evaluator:
    """Solves a case at a point. It pickles, with all that a worker needs."""

    case_at: Callable[[Mapping[str, Any]], Case[Any]]
    name: str
    """What messages call the case."""
    parameters: tuple[str, ...] | None
    """None if the case takes any."""
    fixed: Mapping[str, Any]

    @classmethod
    def of(cls, case: CaseSource | Callable[..., Case[Any]], fixed: Mapping[str, Any] | None) -> "Evaluator":
        """With the parameters `fixed` at every point."""
        fixed = dict(fixed or {})
        if isinstance(case, CaseSource):
            return cls(case.case, str(case.path or case.name), tuple(case.parameters), fixed)
        name = getattr(case, "__name__", "the case")
        taken = signature(case).parameters
        takes_any = any(own.kind is Parameter.VAR_KEYWORD for own in taken.values())
        return cls(partial(_called, case, name), name, None if takes_any else tuple(taken), fixed)

    def check(self, varied: Iterable[str]) -> None:
        """Refuse the names that would fail at every point."""
        with located(self.name):
            for name in varied:
                if name in self.fixed:
                    raise InputError(f'"{name}" is both set and varied; choose one')
            for name in (*varied, *self.fixed):
                if self.parameters is not None and name not in self.parameters:
                    raise unknown("parameter", name, self.parameters)

    def __call__(self, point: Mapping[str, Any]) -> Results[Result] | Failure:
        try:
            case = self.case_at({**self.fixed, **point})
            with located(self.name):
                return Results(map(portable, case.run().results))
        except (Exception, SystemExit) as problem:
            return Failure.of(problem, self.name)


def _called(function: Callable[..., Any], name: str, point: Mapping[str, Any]) -> Case[Any]:
    with located(name):
        case = function(**point)
        if not isinstance(case, Case):
            raise InputError(
                f"it must return a Case, such as Case(model, [Measure('mttf')]); got {case!r:.60}"
            )
    return case


def source_of(
    case: PathLike | CaseSource | Callable[..., Case[Any]],
) -> CaseSource | Callable[..., Case[Any]]:
    if not (callable(case) or isinstance(case, (str, os.PathLike, CaseSource))):
        raise InputError(f"give the file of a case, or a function that returns it; got {case!r:.60}")
    return case if callable(case) or isinstance(case, CaseSource) else read_case(case)


def take_notes(source: CaseSource, parameters: Mapping[str, Any]) -> Case[Any] | None:
    """Make the case once in this process, which completes its notes. Python is never run for that alone."""
    if not source.is_python:
        # The study may give the parameters sound values, or will say what is wrong.
        with suppress(InputError):
            return source.case(parameters)
    return None


def portable(result: Result) -> Result:
    """The result without its solution, and with plain arguments: a Python case may pass a function."""
    measure = result.measure
    if not measure.args.keys() <= set(AXES):
        args = {name: given if name in AXES else plain(given) for name, given in measure.args.items()}
        measure = Measure(measure.name, expected=measure.expected, within=measure.within, **args)
    return Result(measure, result.estimate, result.time_unit, result.unit)._with_curve(
        result._curve.as_it_is()
    )


def columns_of(results: Iterable[Result], failure: Failure | None) -> Columns:
    """As in the CSV tables, a failure has a row of its own."""
    tables = [own._columns() for own in results]
    if failure:
        tables.append({"value": [math.nan], "converged": [False], "note": [f"failed: {failure.message}"]})
    return stacked(tables)


def evaluate_each(
    evaluator: Evaluator,
    points: Iterable[Mapping[str, Any]],
    count: int,
    deliver: Callable[[Sequence[tuple[int, Evaluation]]], None],
    workers: int | None,
    executor: Executor | None,
) -> None:
    """Hand the evaluations of `count` points to `deliver` as they come, each with its position."""

    def received(answers: Sequence[tuple[tuple[int, Mapping[str, Any]], Any]]) -> None:
        deliver([(position, _evaluation(point, answer)) for (position, point), answer in answers])

    pool.spread(
        partial(_of_numbered, evaluator),
        enumerate(points),
        count,
        received,
        workers=workers,
        executor=executor,
        largest_chunk=_LARGEST_CHUNK,
    )


def evaluate_all(
    evaluator: Evaluator,
    points: Sequence[Mapping[str, Any]],
    progress: Progress | None,
    workers: int | None,
    executor: Executor | None,
) -> list[Evaluation]:
    """In the order of the points."""
    done: dict[int, Evaluation] = {}

    def deliver(evaluations: Sequence[tuple[int, Evaluation]]) -> None:
        done.update(evaluations)
        if progress:
            progress(len(done), len(points))

    deliver([])
    evaluate_each(evaluator, points, len(points), deliver, workers, executor)
    return [done[position] for position in range(len(points))]


def _of_numbered(evaluator: Evaluator, numbered: tuple[int, Mapping[str, Any]]) -> Results[Result] | Failure:
    _, point = numbered
    return evaluator(point)


def _evaluation(point: Mapping[str, Any], answer: Results[Result] | Failure | pool.Lost) -> Evaluation:
    if isinstance(answer, pool.Lost):
        return Evaluation(point, failure=Failure(answer.reason))
    return Evaluation(point, failure=answer) if isinstance(answer, Failure) else Evaluation(point, answer)


def evaluate(
    case: PathLike | Callable[..., Case[Any]],
    points: Iterable[Mapping[str, Any]],
    *,
    parameters: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> ResultList[Evaluation]:
    """Solve a case at each of `points`, in memory. A point that fails stops no other.

    `case` is a case file, or a function that takes the parameters as keywords and returns a `Case`.
    `parameters` set others to one value. The remaining keywords are those of `run_batch`.

    >>> import fvsmp as fv
    >>> def fuse(rate):
    ...     model = fv.Model([fv.Transition("up", "down", rate=rate)], "up", ["down"])
    ...     return fv.Case(model, [fv.Measure("mttf")])
    >>> [one.results["mttf"].value for one in fv.evaluate(fuse, [{"rate": 0.5}, {"rate": 4}])]
    [2.0, 0.25]
    """
    source = source_of(case)
    evaluator = Evaluator.of(source, parameters)
    listed = _listed(points)
    evaluator.check(dict.fromkeys(name for point in listed for name in point))
    evaluations = evaluate_all(evaluator, listed, progress, pool.checked_workers(workers), executor)
    if isinstance(source, CaseSource) and listed:
        take_notes(source, {**evaluator.fixed, **listed[0]})
        source.warn()
    return ResultList(evaluations)


def _listed(points: Any) -> list[dict[str, Any]]:
    listed = list(points) if isinstance(points, Iterable) else [points]
    for point in listed:
        if not isinstance(point, Mapping):
            raise InputError(
                f'points must be a list such as [{{"life": 500}}, {{"life": 900}}], got {points!r:.60}'
            )
    return [dict(point) for point in listed]
