"""A case that is solved at round after round of points, with an account of what went wrong."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from inspect import Parameter, signature
from numbers import Real
from typing import Any, NamedTuple
from warnings import warn

import numpy as np

from fvsmp.analyses.fallback import is_simulated
from fvsmp.approximation import LEAST_SHARE
from fvsmp.asked import Measure, measure_keys, unit_of
from fvsmp.case import Case, standard_measures
from fvsmp.digits import point_text
from fvsmp.errors import InputError, counted, excerpt, located, unknown
from fvsmp.estimate import Estimate
from fvsmp.files.atomic import PathLike
from fvsmp.files.cases.reading import CaseSource
from fvsmp.measures.catalogue import MEASURES
from fvsmp.measures.questions import question
from fvsmp.results import Result
from fvsmp.solution import Solution
from fvsmp.studies import pool
from fvsmp.studies.evaluation import Evaluation, Evaluator, evaluate_all, source_of
from fvsmp.studies.failure import Progress, as_error
from fvsmp.values import filled

CaseLike = PathLike | CaseSource | Callable[..., Case[Any]]
Values = Mapping[str, Any]

_FINE = 1e-8
"""Differences between nearby solves need more digits than a single value does."""


class Asking(NamedTuple):
    """Which measures to solve for. The case's own go by position, as their times may be parameters."""

    picks: tuple[int | Measure, ...]
    tolerance: float | None = None

    def case_at(self, case_at: Callable[[Values], Case[Any]], point: Values) -> Case[Any]:
        case = case_at(point)
        if any(isinstance(pick, int) and pick >= len(case.measures) for pick in self.picks):
            raise InputError("the case has fewer measures here than at its own parameters")
        measures = [case.measures[pick] if isinstance(pick, int) else pick for pick in self.picks]
        return case._asking(measures, self.tolerance)


class ParameterStudy:
    """`base` is the case as it stands, and `values` are its parameters.

    A function's arguments that have no default come from the first of the `stand_ins` that makes a case.
    """

    def __init__(
        self,
        case: CaseLike,
        parameters: Values | None,
        workers: int | None,
        executor: Executor | None,
        progress: Progress | None,
        stand_ins: Sequence[Values] = ({},),
    ) -> None:
        self.source = source_of(case)
        self.evaluator = Evaluator.of(self.source, parameters)
        self.evaluator.check(stand_ins[0])
        self._where, self._progress = (pool.checked_workers(workers), executor), progress
        given = {**_defaults(self.source), **self.evaluator.fixed}
        unset = self._unset(given, stand_ins[0])
        self.origin, self.base = self._first_case([{name: own[name] for name in unset} for own in stand_ins])
        # A case that is read from a file knows its parameters, with their formulas worked out.
        self.values = {**self.base.parameters, **(given | self.origin if callable(self.source) else {})}
        solution = Solution(self.base.model, self.base.settings)
        self.measures = self.base.measures or tuple(standard_measures(solution))
        self.solves = self._counted = 0
        self.has_simulated = self._is_sharpened = False
        self.failures: list[Evaluation] = []
        self._notes: dict[str, list[str]] = {}

    def _unset(self, given: Values, varied: Values) -> list[str]:
        """The arguments of a function that have no value. They have to be among those `varied`."""
        for name, value in given.items():
            if value is Parameter.empty and name not in varied:
                raise InputError(f'{self.name}: "{name}" has no default; give its value in parameters')
        unset = [name for name in varied if given.get(name, Parameter.empty) is Parameter.empty]
        return unset if callable(self.source) else []

    def _first_case(self, points: list[dict[str, Any]]) -> tuple[dict[str, Any], Case[Any]]:
        for point in filter(None, points[:-1]):
            with suppress(InputError):
                return point, self.case_at(point)
        return points[-1], self.case_at(points[-1])

    @property
    def name(self) -> str:
        return self.evaluator.name

    @property
    def units(self) -> dict[str, str]:
        """Those of its parameters, and of its measures by their keys."""
        keys, case = measure_keys(own.name for own in self.measures), self.base
        of_parameters = {name: unit for name, unit in case.units.items() if name in case.parameters}
        of_measures = [unit_of(own, case.time_unit, case.units) for own in self.measures]
        return of_parameters | dict(zip(keys, of_measures, strict=True))

    @property
    def numbers(self) -> dict[str, float]:
        """The parameters that are finite numbers."""
        are_real = {
            name: own
            for name, own in self.values.items()
            if isinstance(own, Real) and not isinstance(own, bool)
        }
        return {name: float(own) for name, own in are_real.items() if np.isfinite(float(own))}

    def case_at(self, point: Values) -> Case[Any]:
        return self.evaluator.case_at({**self.evaluator.fixed, **point})

    def pick(self, word: str | int) -> int | Measure:
        """A measure by its number from 1, or its name. Of several of one name, the second is NAME_2."""
        names, text = [own.name for own in self.measures], str(word).strip()
        numbered = {f"{name}_{names[: k + 1].count(name)}": k for k, name in enumerate(names)}
        if re.fullmatch(r"[0-9]{1,9}", text):
            if not 1 <= int(text) <= len(names):
                raise InputError(f"there is no measure {text}; the case has {counted(len(names), 'measure')}")
            return self._at(int(text) - 1)
        if names.count(text) > 1:
            numbers = ", ".join(str(k) for k, name in enumerate(names, 1) if name == text)
            raise InputError(
                f"the measures {numbers} are all {text}; give a number, or {text}_1, {text}_2, ..."
            )
        if text in names or text in numbered:
            return self._at(names.index(text) if text in names else numbered[text])
        if text not in MEASURES:
            raise unknown("measure", text, dict.fromkeys([*names, *MEASURES]))
        with located(f"the case has no measure {text} of its own"):
            question(self.base.model, text, {})
        return Measure(text)

    def _at(self, position: int) -> int | Measure:
        return position if self.base.measures else self.measures[position]

    def measure(self, pick: int | Measure) -> Measure:
        return self.measures[pick] if isinstance(pick, int) else pick

    def asking(self, words: str | int | Sequence[str | int] | None) -> Asking:
        """For these measures, or else for all."""
        if words is None:
            return Asking(tuple(map(self._at, range(len(self.measures)))))
        with located(self.name):
            return Asking(tuple(map(self.pick, [words] if isinstance(words, (str, int)) else words)))

    def solve(self, points: Sequence[Values], asking: Asking, is_trial: bool = False) -> list[Evaluation]:
        """In their order. What goes wrong in a trial is left out of the account."""
        evaluator = replace(self.evaluator, case_at=partial(asking.case_at, self.evaluator.case_at))

        def progress(done: int, total: int) -> None:
            if self._progress:
                self._progress(self.solves + done, self.solves + total)

        evaluations = evaluate_all(evaluator, points, progress, *self._where)
        self.solves += len(points)
        for evaluation in () if is_trial else evaluations:
            self.account_for(evaluation)
        return evaluations

    def account_for(self, evaluation: Evaluation) -> None:
        self._counted += 1
        if evaluation.failure:
            self.failures.append(evaluation)
        for result in evaluation.results:
            self.has_simulated |= is_simulated(result.estimate)
            if result.estimate.note and not self._is_good_enough(result.estimate):
                self._notes.setdefault(result.measure.name, []).append(result.estimate.note)

    def _is_good_enough(self, estimate: Estimate) -> bool:
        """It may have missed only the finer tolerance, which the user never asked for."""
        is_own = not (estimate.converged or is_simulated(estimate)) and self._is_sharpened
        return is_own and _is_within(estimate, self.base.settings.tolerance)

    def as_it_stands(self, asking: Asking, is_trial: bool = False) -> tuple[Result, ...]:
        (evaluation,) = self.solve([self.origin], asking, is_trial)
        if evaluation.failure:
            raise as_error(evaluation.failure)
        return evaluation.results

    def sharpened(self, asking: Asking, results: Sequence[Result]) -> tuple[Asking, Sequence[Result]]:
        """With a finer tolerance if these `results` need one, and the solver can meet it."""
        estimates = [own.estimate for own in results if own.estimate.value is not None]
        can_improve = self.base.settings.tolerance > _FINE and all(own.converged for own in estimates)
        if not can_improve or all(_is_within(own, 2 * _FINE) for own in estimates):
            return asking, results
        finer = asking._replace(tolerance=_FINE)
        (evaluation,) = self.solve([self.origin], finer, is_trial=True)
        met = [own.estimate.converged for own in evaluation.results if own.estimate.value is not None]
        self._is_sharpened = bool(met) and all(met)
        return (finer, evaluation.results) if self._is_sharpened else (asking, results)

    def doubts(self) -> Iterator[str]:
        """The points that failed, and the solver's own warnings, each kind once."""
        if self.failures and (failure := self.failures[0].failure):
            first = point_text(self.failures[0].point)
            yield (
                f"{len(self.failures):,} of {counted(self._counted, 'point')} failed. At {first}: "
                f"{failure.message}"
            )
        for name, notes in self._notes.items():
            yield f"{name}, at {len(notes):,} of {counted(self._counted, 'point')}: {notes[0]}"

    def pass_on(self, warnings: Sequence[str]) -> None:
        """To the caller of a public function, with those of the case's file."""
        notes = self.source.notes if isinstance(self.source, CaseSource) else []
        for text in [*(note.text for note in notes if note.is_warning), *warnings]:
            warn(text, stacklevel=3)

    def check_numeric(self, name: str) -> None:
        if name not in self.values:
            raise unknown("parameter", name, self.values)
        if name not in self.numbers:
            raise InputError(f"the parameter {excerpt(name)} is {self.values[name]!s:.60}, and not a number")


def _is_within(estimate: Estimate, tolerance: float) -> bool:
    sizes = np.abs(filled(estimate.value))
    return bool(np.all(filled(estimate.error) <= tolerance * np.fmax(sizes, LEAST_SHARE * sizes.max())))


def _defaults(source: CaseSource | Callable[..., Any]) -> dict[str, Any]:
    arguments = signature(source).parameters if callable(source) else {}
    named = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)
    return {name: own.default for name, own in arguments.items() if own.kind in named}


def shown_value(values: Any) -> int:
    """Which value of a curve ranks the parameters, and is shown: the last that is finite and not 0."""
    flat = np.ravel(filled(values))
    return int(np.flatnonzero(np.isfinite(flat) & (flat != 0)).max(initial=0))
